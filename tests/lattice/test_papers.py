"""Every entry of the eight tables of Tavernier et al., J. Phys. Chem. Lett. 11, 7090 (2020) and
its 2021 sequel, and published constants. The tables' entries are cut, not rounded."""

import math

import numpy as np
import pytest

import coulombkit as ck

CUT = 2e-10
# K: plain, Evjen and Clifford sums. The plain sums of CsCl and the tilted cell at even K are
# printed with a minus sign, and are positive.
TABLES = {
    "NaCl": {  # Table I of 2020 and Table 4 of 2021
        40: (-1.7333090325, -1.7475646102, -1.7479830134),
        41: (-1.7614766492, -1.7475645804, -1.7479628535),
        42: (-1.7339798824, -1.7475646075, -1.7479441161),
        43: (-1.7608370145, -1.7475645829, -1.7479266706),
        60: (-1.7380216149, -1.7475645977, -1.7477505682),
        80: (-1.7403925416, -1.7475645956, -1.7476692067),
        100: (-1.7418198158, -1.7475645950, -1.7476315469),
        120: (-1.7427733060, -1.7475645948, -1.7476110895),
    },
    "CsCl": {
        40: (165.1951301706, -3.1228159774, -1.7613129129),
        41: (-172.8428945898, -0.4025235314, -1.7613786888),
        42: (173.4399599212, -3.1228353436, -1.7614398086),
        43: (-181.0877243486, -0.4025055166, -1.7614967019),
        60: (247.6434281092, -3.1229317065, -1.7620703281),
        80: (330.0917264008, -3.1229722138, -1.7623349348),
        100: (412.5400247666, -3.1229909632, -1.7624573245),
        120: (494.9883231553, -3.1230011482, -1.7625237851),
    },
    "ZnS": {
        40: (164.295318, -2.3182037805, -1.6380663149),
        41: (168.405536, -2.3182050224, -1.6380657779),
        42: (172.539858, -2.3182062003, -1.6380652782),
        43: (176.650643, -2.3182072755, -1.6380648124),
        60: (246.741576, -2.3182182423, -1.6380600884),
        80: (329.188848, -2.3182233050, -1.6380578914),
        100: (411.636528, -2.3182256484, -1.6380568714),
        120: (494.084414, -2.3182269215, -1.6380563166),
    },
    "NaCl-2d": {
        100: (-1.6085067818, -1.6155424941, -1.6155983700),
        101: (-1.6085760997, -1.6155424980, -1.6155972717),
        102: (-1.6086440650, -1.6155425017, -1.6155962055),
        103: (-1.6087107169, -1.6155425053, -1.6155951703),
        300: (-1.6131895275, -1.6155426218, -1.6155488207),
        1000: (-1.6148358733, -1.6155426265, -1.6155431841),
    },
    "NaCl-2d-tilted": {
        100: (0.8773253336, -1.6255422934, -1.6154827314),
        101: (-4.1084112340, -1.6056419601, -1.6154839119),
        102: (0.8773266088, -1.6253462342, -1.6154850579),
        103: (-4.1084124722, -1.6058341938, -1.6154861706),
        300: (0.8773546424, -1.6188759477, -1.6155359735),
        1000: (0.8773580008, -1.6165426263, -1.6155420279),
    },
}
CHAIN_ERRORS = {  # Table 1 of 2021: the sums less -2 ln 2
    100: (9.950002e-3, -4.999750e-5, -2.056137e-5),
    101: (-9.851977e-3, 4.901240e-5, -2.015624e-5),
    102: (9.755865e-3, -4.805612e-5, -1.976296e-5),
    103: (-9.661610e-3, 4.712757e-5, -1.938108e-5),
    300: (3.327777e-3, -5.555524e-6, -2.284626e-6),
    1000: (9.995000e-4, -4.999997e-7, -2.056167e-7),
}
METHODS = ("plain", "evjen", "clifford")


def cation(name, **keywords):
    return ck.madelung(name, **keywords).sites[0].madelung


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", TABLES)
def test_finite_sums(name, method):
    printed = [row[METHODS.index(method)] for row in TABLES[name].values()]
    computed = [cation(name, method=method, supercell=size).value for size in TABLES[name]]
    assert computed == pytest.approx(
        printed, abs=2e-6 if (name, method) == ("ZnS", "plain") else CUT
    )


@pytest.mark.parametrize("size", CHAIN_ERRORS)
def test_chain(size):
    errors = [cation("NaCl-1d", method=m, supercell=size).value + math.log(4) for m in METHODS]
    assert errors == pytest.approx(CHAIN_ERRORS[size], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "small", "large", "printed", "within"),
    [
        ("NaCl", 100, 120, -1.74756459533123, CUT),
        ("NaCl", (100, 100, 200), (120, 120, 240), -1.74756459474737, CUT),
        ("NaCl", (100, 200, 400), (120, 240, 480), -1.74756459440130, CUT),
        ("CsCl", 100, 120, -1.7626748322, CUT),
        ("ZnS", 100, 120, -1.6380550555, CUT),
        ("NaCl-2d", 300, 1000, -1.61554262671649, 5e-12),
        ("NaCl-2d-tilted", 300, 1000, -1.61554262673346, 5e-12),
        ("NaCl-1d", 300, 1000, -math.log(4) - 3.288287e-13, 2e-14),
    ],
)
def test_two_point_extrapolation(name, small, large, printed, within):
    found = cation(name, supercell=large, extrapolate_from=small)
    assert found.value == pytest.approx(printed, abs=within)
    assert abs(found.value - cation(name, tolerance=1e-13).value) <= found.error


def test_table_four_of_2020():
    assert cation("h-BN").value == pytest.approx(-1.542219721703, abs=CUT)
    # Printed as Ca's constant, but it is ½ Σ z M over a formula unit, extrapolated as in Table I.
    perovskite = ck.madelung("CaTiO3").madelung_constant.value
    assert perovskite == pytest.approx(49.50987211 / 2, abs=5e-9)
    assert perovskite == pytest.approx(24.7549360589, abs=5e-9)


@pytest.mark.parametrize("method", ["clifford", "ewald", "mesh"])
@pytest.mark.parametrize(
    ("name", "published", "cut"),
    [  # OEIS A085469, A181152, A182566, A088537, A182567, A182565, and independent Ewald sums
        ("NaCl", 1.74756459463318219, 0),
        ("CsCl", 1.76267477307098839, 0),
        ("ZnS", 1.63805505338878942, 0),
        ("NaCl-2d", 1.61554262671282472, 0),
        ("NaCl-2d-tilted", 1.61554262671282472, 0),
        ("NaCl-1d", math.log(4), 0),
        ("fluorite", 5.0387848798, 1e-10),
        ("cuprite", 4.4424752098, 1e-10),
        ("wurtzite", 1.641321627371949, 0),
        ("h-BN", 1.542219721707, 1e-12),
    ],
)
def test_constants_lie_within_their_error(name, published, cut, method):
    result = ck.madelung(name, method=method)
    found = result.madelung_constant
    assert abs(found.value - published) <= found.error + cut
    assert found.error <= 1e-10 * published
    assert (result.method, result.converged, result.warnings) == (method, True, ())


def test_perovskite_potentials():
    found = [2 * site.madelung.value for site in ck.madelung("CaTiO3").sites]  # R0 = a / 2
    assert found == pytest.approx([-5.38720965, -12.37746803, 6.4559088], abs=1e-8)


WIGNER = {
    "bcc": -0.895929255681765,
    "fcc": -0.895873615195108,
    "hcp": -0.895838120459278,
    "sc": -0.880059442111717,
    "triangular": -1.10610258671519,
    "square": -1.10024442047091,
}


@pytest.mark.parametrize("method", ["clifford", "ewald"])
@pytest.mark.parametrize("lattice", WIGNER)
def test_wigner_crystals(lattice, method):
    result = ck.madelung(f"wigner-{lattice}", method=method)
    assert abs(result.wigner_energy.value - WIGNER[lattice]) <= result.wigner_energy.error < 1e-10
    assert result.energy.to("Ha").value / result.n_ions == pytest.approx(WIGNER[lattice], abs=1e-10)
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("lattice", "shape"), [("sc", (1, 1, 1)), ("bcc", (1, 1, 2)), ("triangular", (1, 1))]
)
def test_raw_wigner_sums_are_a_series_in_inverse_squares(lattice, shape):
    sizes = np.array([12, 16, 24, 32, 48])
    raw = [ck.madelung(lattice, supercell=k * np.array(shape)).wigner_energy.value for k in sizes]
    assert np.polyfit(sizes**-2.0, raw, 4)[-1] == pytest.approx(WIGNER[lattice], abs=1e-8)


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("NaCl", "1.74756459463318219063621203554"),
        ("CsCl", "1.76267477307098839793567332064"),
        ("ZnS", "1.63805505338878942375003"),
        ("NaCl-2d", "1.61554262671282472386792"),
        ("NaCl-1d", "1.38629436111989061883446424292"),
    ],
)
def test_thirty_digits(name, published):
    result = ck.madelung(name, digits=30)
    assert result.madelung_constant_digits.startswith(published)
    assert len(result.madelung_constant_digits) == 31
    assert result.sites[0].madelung_digits == "-" + result.madelung_constant_digits


@pytest.mark.parametrize("name", ["wurtzite", "rutile", "wigner-hcp", "wigner-triangular", "h-BN"])
def test_digits_agree_with_doubles_and_with_more_digits(name):
    fewer, more = ck.madelung(name, digits=20), ck.madelung(name, digits=32)
    assert abs(float(fewer.madelung_constant_digits) - fewer.madelung_constant.value) < 1e-10
    as_integers = [int(r.madelung_constant_digits.replace(".", "")) for r in (fewer, more)]
    assert abs(as_integers[0] * 10**12 - as_integers[1]) <= 10**12 / 2


def test_digits_need_an_exact_cell(random_crystal):
    with pytest.raises(ck.InputError, match="given exactly"):
        ck.madelung(random_crystal(1), digits=20)


@pytest.mark.parametrize(
    ("lattice", "published"),
    [
        ("fcc", (14.4539210437, 12.1318801965)),
        ("sc", (8.4019239748, 6.202149045)),
        ("bcc", (12.2536678673, 9.1141832681)),
    ],
)
def test_lennard_jones_sums(lattice, published):
    for power, value in zip((6, 12), published, strict=True):
        found = ck.lattice_sum(lattice, power=power)
        assert found.value == pytest.approx(value, abs=1e-10)
        assert found.error.max() < 1e-10
