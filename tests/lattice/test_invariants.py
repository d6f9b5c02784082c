"""What the answer must not depend on, and derivatives against finite differences."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import coulombkit as ck

few = settings(max_examples=12)
seeds = st.integers(0, 10**6)
methods = st.sampled_from(["auto", "clifford", "ewald", "mesh"])
dimensions = st.sampled_from([3, 3, 2, 1])


def assert_same(first, second, method, order=slice(None)):
    a, b = (ck.madelung(each, method=method).ions.potentials for each in (first, second))
    assert np.abs(a.value[order] - b.value).max() <= a.error + b.error < 1e-7


@few
@given(seeds, dimensions, methods, st.lists(st.floats(-30, 30), min_size=3, max_size=3))
def test_translation(random_crystal, seed, dimensions, method, shift):
    crystal = random_crystal(seed, dimensions=dimensions)
    assert_same(crystal, replace(crystal, fractional=crystal.fractional + shift), method)


@few
@given(seeds, dimensions, methods, st.sampled_from([1, -1]))
def test_rotation_and_reflection(random_crystal, seed, dimensions, method, hand):
    crystal = random_crystal(seed, dimensions=dimensions)
    turn = hand * Rotation.random(random_state=seed).as_matrix()
    assert_same(crystal, replace(crystal, cell=crystal.cell @ turn), method)


@few
@given(seeds, dimensions, methods, st.permutations(range(4)))
def test_reordering(random_crystal, seed, dimensions, method, order):
    crystal = random_crystal(seed, dimensions=dimensions)
    shuffled = replace(
        crystal, fractional=crystal.fractional[order], charges=crystal.charges[order]
    )
    assert_same(crystal, shuffled, method, order)


@few
@given(
    seeds, st.sampled_from([3, 2]), methods, st.lists(st.integers(-4, 4), min_size=4, max_size=4)
)
def test_another_cell(random_crystal, seed, dimensions, method, shears):
    crystal, change = random_crystal(seed, dimensions=dimensions), np.eye(3)
    for row, shear in enumerate(shears):
        change[row % dimensions] += shear * change[(row + 1) % dimensions]
    fractional = crystal.fractional @ np.rint(np.linalg.inv(change))
    assert_same(
        crystal, replace(crystal, cell=change @ crystal.cell, fractional=fractional), method
    )


@few
@given(seeds, dimensions, methods, st.lists(st.integers(1, 2), min_size=3, max_size=3))
def test_supercell(random_crystal, seed, dimensions, method, repeats):
    crystal = random_crystal(seed, dimensions=dimensions)
    repeats = np.where(crystal.pbc, repeats, 1)
    shifts = np.array(list(itertools.product(*map(range, repeats))))
    order = np.tile(np.arange(4), len(shifts))
    larger = ck.Crystal(
        crystal.cell * repeats[:, None],
        crystal.symbols[order],
        ((crystal.fractional + shifts[:, None]) / repeats).reshape(-1, 3),
        charges=crystal.charges[order],
        pbc=crystal.pbc,
    )
    assert_same(crystal, larger, method, order)


def slope(function, step=1e-3):
    """By the five-point rule."""
    return (8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (
        12 * step
    )


def energy(crystal):
    return ck.madelung(crystal, background=True, tolerance=1e-12).energy.value


@few
@given(seeds, st.sampled_from([(3, 0.0), (3, 1.0), (2, 0.0), (1, 0.0)]), methods)
def test_forces_and_stress_match_finite_differences(random_crystal, seed, kind, method):
    crystal = random_crystal(seed, dimensions=kind[0], net=kind[1])
    result = ck.madelung(crystal, forces=True, method=method, background=True)
    rng = np.random.default_rng(seed)
    move, strain = rng.normal(size=(4, 3)), 0.2 * rng.normal(size=(3, 3))
    step = move @ np.linalg.inv(crystal.cell)
    by_moving = slope(lambda t: energy(replace(crystal, fractional=crystal.fractional + t * step)))
    assert -(result.forces.value * move).sum() == pytest.approx(by_moving, abs=1e-6)
    by_straining = slope(
        lambda t: energy(replace(crystal, cell=crystal.cell @ (np.eye(3) + t * strain)))
    )
    basis = crystal.cell[list(crystal.pbc)]
    size = np.sqrt(np.linalg.det(basis @ basis.T))
    assert (result.stress.value * strain).sum() * size == pytest.approx(by_straining, abs=1e-6)
    assert np.abs(result.forces.value.sum(axis=0)).max() <= result.forces.error.sum(axis=0).max()


def test_stress_of_a_charged_layer_in_its_plane():
    result = ck.madelung("wigner-triangular", forces=True)
    area = np.linalg.norm(np.cross(*result.ions.lattice))
    expected = -result.energy.value / 2 * np.diag([1, 1, 0])  # the energy is homogeneous, as 1/r
    assert result.stress.value * area == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("method", ["ewald", "mesh"])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_field_gradient_is_the_change_of_the_force_on_a_probe(random_crystal, dimensions, method):
    crystal, weak = random_crystal(3, dimensions=dimensions), 1e-9
    charges = np.array([weak, 1.0, -2.0, 1.0 - weak])
    crystal = replace(crystal, charges=charges)
    found = ck.madelung(crystal, efg=True, method=method).efg.value[0]

    def field(t, axis):
        fractional = crystal.fractional.copy()
        fractional[0] += t * np.linalg.inv(crystal.cell)[axis]
        moved = ck.madelung(replace(crystal, fractional=fractional), forces=True, tolerance=1e-12)
        return moved.forces.value[0] / weak

    expected = [-slope(lambda t, axis=axis: field(t, axis)) for axis in range(3)]
    assert found == pytest.approx(np.array(expected), abs=1e-6)


def test_field_gradient_vanishes_at_cubic_sites_and_is_traceless_in_a_background():
    for name in ("NaCl", "wigner-bcc"):
        efg = ck.madelung(name, efg=True).efg
        assert np.all(np.abs(efg.value) <= efg.error)


@pytest.mark.parametrize("method", ["ewald", "mesh"])
def test_errors_of_derivatives_hold(random_crystal, method):
    crystal = random_crystal(9, ions=12)
    fine, rough = (
        ck.madelung(crystal, forces=True, efg=True, method=m, tolerance=t)
        for m, t in (("ewald", 1e-13), (method, 1e-4))
    )
    for name in ("forces", "stress", "efg"):
        estimate = getattr(rough, name)
        assert np.all(np.abs(estimate.value - getattr(fine, name).value) <= estimate.error)


def test_potential_at_points(random_crystal, slow_ewald):
    crystal = random_crystal(2)
    points = np.vstack([np.random.default_rng(0).uniform(0, 4, (3, 3)), crystal.positions[:1]])
    result = ck.madelung(crystal, points=points)
    found = result.point_potentials
    assert np.all(np.abs(found.value - slow_ewald(crystal, points)) <= found.error)
    assert result.potential_at(points[0]).value == pytest.approx(found.value[0], abs=1e-8)


def test_potential_far_from_a_polar_slab_is_the_dipole_step():
    crystal = ck.Crystal(
        np.diag([3.0, 3, 1]), ["Na", "Cl"], [[0, 0, 2], [0, 0, 0]], charges=[1, -1], pbc=[1, 1, 0]
    )
    far = ck.madelung(crystal).potential_at([[1, 1, 100], [1, 1, -40]])
    assert far.value == pytest.approx(np.array([1, -1]) * 2 * np.pi * 2 / 9 * 14.3996454687)
