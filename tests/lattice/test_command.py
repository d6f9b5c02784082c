"""`coulombkit madelung`, and what can be done with a result."""

import csv
import runpy
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.fd import calculate_numerical_forces, calculate_numerical_stress
from ase.io.cube import read_cube

import coulombkit as ck


@pytest.mark.filterwarnings("ignore::UserWarning:pymatgen")
def test_json_has_the_agreed_keys(cli, examples):
    from pymatgen.analysis.ewald import EwaldSummation
    from pymatgen.core import Structure

    outcome = cli("madelung", examples / "rutile.cif", "--charges", "Ti=4,O=-2", "--json")
    (found,) = outcome.objects
    peer = Structure.from_file(examples / "rutile.cif").add_oxidation_state_by_element(
        {"Ti": 4, "O": -2}
    )
    assert found["energy"]["value"] == pytest.approx(EwaldSummation(peer).total_energy, rel=1e-8)
    assert (outcome.status, found["warnings"], found["method"]) == (0, [], "clifford")
    assert (found["n_ions"], found["composition"]) == (6, {"Ti": 2, "O": 4})
    titanium, oxygen = found["sites"]
    assert (titanium["label"], titanium["multiplicity"], titanium["charge"]) == ("Ti", 2, 4)
    assert [found["energy"]["unit"], oxygen["potential"]["unit"]] == ["eV", "V"]
    total = sum(site["multiplicity"] * site["energy"]["value"] for site in found["sites"])
    assert total == pytest.approx(found["energy"]["value"])
    assert found["maple"]["value"] == pytest.approx(-total / 2 * 96.485332)
    assert found["reduced_madelung_constant"]["value"] == pytest.approx(
        -total / 16 * 1.948567 / 14.399645
    )


def test_table_states_method_and_conventions(cli):
    outcome = cli("madelung", "NaCl", "--forces", "--efg", "--digits", 25, "--point", "1.41,1.41,0")
    for words in (
        "clifford",
        "-1.7475645946",
        "MAPLE",
        "kJ/mol",
        "R0 Σ z_B / r",
        "Forces",
        "Stress",
    ):
        assert words in outcome.out
    assert "1.747564594633182190636212\n" in outcome.out
    assert "Electric field gradients" in outcome.out
    assert "Potential at points" in outcome.out


def test_supercell_gives_the_raw_sum(cli):
    (found,) = cli(
        "madelung", "CsCl", "--method", "evjen", "--supercell", "41,41,41", "--json"
    ).objects
    assert found["sites"][0]["madelung"]["value"] == pytest.approx(-0.4025235314, abs=2e-10)
    assert found["energy_limit"]["value"] == pytest.approx(ck.madelung("CsCl").energy.value)


def test_a_bad_file_does_not_stop_the_rest(cli, tmp_path):
    (tmp_path / "bad.cif").write_text("data_x\n_cell_length_a 4\n")
    outcome = cli("madelung", "NaCl", tmp_path / "bad.cif", tmp_path / "none.cif", "CsCl", "--csv")
    assert [row["source"] for row in csv.DictReader(outcome.out.splitlines())] == ["NaCl", "CsCl"]
    assert outcome.status == 2
    assert "bad.cif: _cell_length_b is missing" in outcome.err
    assert "none.cif: no such file" in outcome.err


def test_each_frame_gives_a_line_until_the_file_breaks(cli, tmp_path):
    frame = '2\nLattice="4 0 0 0 4 0 0 0 4"\nCs 0 0 0\nCl 2 2 2\n'
    (tmp_path / "a.xyz").write_text(frame * 2 + frame[:-10])
    outcome = cli("madelung", tmp_path / "a.xyz", "--json")
    assert ([each["block"] for each in outcome.objects], outcome.status) == (["1", "2"], 2)
    assert "line 9" in outcome.err


def test_missed_tolerance_has_status_3(cli):
    outcome = cli("madelung", "NaCl", "--tolerance", "1e-15", "--json")
    assert (outcome.status, outcome.objects[0]["converged"]) == (3, False)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--method ewlad", "Did you mean 'ewald'"),
        ("--method evjen", "Give --supercell"),
        ("--method ewald --supercell 4", "has no supercell"),
        ("--supercell 0", "at least 1"),
        ("--supercell 4,4", "two numbers for a 3-D"),
        ("--supercell 1.5", "whole number"),
        ("--supercell 99999", "limit of 4,000"),
        ("--supercell 4000 --method plain", "past the limits"),
        ("--supercell 4 --forces", "infinite crystal"),
        ("--supercell 8 --extrapolate-from 4,4,6", "same shape"),
        ("--tolerance nan", "tolerance must be finite"),
        ("--tolerance 1e-30", "--digits"),
        ("--digits 100000", "limit of 300"),
        ("--point 1,2", "three coordinates"),
        ("--cube a.cube --grid 1000", "limit of 10,000,000"),
        ("--grid 10", "--cube"),
    ],
)
def test_bad_options(cli, arguments, words):
    outcome = cli("madelung", "NaCl", *arguments.split())
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert words in outcome.err


def test_cube_file(cli, tmp_path, slow_ewald):
    assert cli("madelung", "wurtzite", "--cube", tmp_path / "a.cube", "--grid", "4,5,7").status == 0
    with open(tmp_path / "a.cube") as file:
        cube = read_cube(file)
    crystal = ck.Crystal.read("wurtzite")
    assert cube["atoms"].get_chemical_symbols() == ["Zn", "Zn", "S", "S"]
    assert cube["atoms"].cell.array == pytest.approx(crystal.cell, abs=1e-4)
    (volts,) = slow_ewald(crystal, [np.array([1 / 4, 3 / 5, 6 / 7]) @ crystal.cell])
    assert cube["data"][1, 3, 6] == pytest.approx(volts / 27.211386, rel=1e-5)


def test_names_stay_text(tmp_path):
    label, name = "=1+$x_$<b>", "@é\n[red]\x1b"
    result = ck.madelung(replace(ck.Crystal.read("CsCl"), labels=[label, "Cl"], name=name))
    result.write_cube(tmp_path / "a.cube", 2)
    assert (tmp_path / "a.cube").read_text("ascii").splitlines()[1].startswith("OUTER LOOP")
    ck.save(result, tmp_path / "a.csv")
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text("utf-8").splitlines())
    assert (row["source"][0], row["charges"][0]) == ("'", "'")
    assert "<b>" not in result._repr_html_()
    assert "\x1b" not in repr(result)
    texts = [text.get_text() for text in result.plot(tmp_path / "a.png").axes[1].texts]
    assert label.replace("$", r"\$") in texts


@pytest.mark.parametrize("name", ["rutile", "h-BN", "NaCl-1d", "wigner-sc"])
def test_panels_show_the_convergence_and_the_plane(name):
    result = ck.madelung(name)
    convergence, plane = result._panels()
    sums, limit = convergence.series
    assert np.polyfit(sums.x, sums.y, 3)[-1] == pytest.approx(limit.y[0], rel=1e-6)
    assert {text for _, _, text in plane.marks} == {site.label for site in result.sites}
    assert np.isfinite(plane.surface.values).all()


@pytest.mark.parametrize("suffix", ["h5", "json"])
def test_saved_result_comes_back_whole(cli, tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    (printed,) = cli("madelung", "rutile", "--forces", "--json", "--output", path).objects
    result = ck.load(path)
    assert result.to_dict() == printed
    at_ion = result.potential_at(result.ions.positions[0])
    assert at_ion.value == pytest.approx(result.sites[0].potential.value)


@pytest.mark.parametrize("pbc", [True, (True, True, False)])
def test_ase_calculator(pbc):
    atoms = bulk("NaCl", "rocksalt", 5.64, cubic=True)
    atoms.pbc = pbc
    atoms.rattle(0.1, seed=0)
    atoms.calc = ck.MadelungCalculator(charges={"Na": 1, "Cl": -1})
    energy = atoms.get_potential_energy()
    assert atoms.get_potential_energies().sum() == pytest.approx(energy)
    assert atoms.get_forces() == pytest.approx(calculate_numerical_forces(atoms, 1e-3), abs=1e-5)
    assert atoms.get_stress() == pytest.approx(calculate_numerical_stress(atoms, 1e-4), abs=1e-7)
    atoms.calc.set(charges="Na=2,Cl=-2")
    assert atoms.get_potential_energy() == pytest.approx(4 * energy)
    with pytest.raises(ck.InputError, match="Did you mean 'tolerance'"):
        ck.MadelungCalculator(tolerence=1e-6)


def test_the_command_loads_no_heavy_library(examples):
    code = (
        "import sys; from coulombkit.cli.main import run; status = run(['madelung', sys.argv[1]]);"
        "sys.exit(status or sorted({'pyscf', 'ase', 'matplotlib', 'flint', 'h5py'}"
        " & set(sys.modules)) or 0)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, examples / "rutile.cif"], capture_output=True
    )
    assert done.returncode == 0, done.stderr


def test_example_regenerates_the_tables(examples, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(examples / "crystal_tables.py"), run_name="__main__")
    printed = capsys.readouterr().out
    for entry in ("-1.74798301", "165.19513017", "-1.63805505", "-4.10841247", "-24.754936"):
        assert entry in printed
    assert (tmp_path / "crystal_convergence.png").stat().st_size > 10_000


def test_example_of_a_vacancy(examples, capsys):
    runpy.run_path(str(examples / "crystal_vacancy.py"), run_name="__main__")
    *_, last = capsys.readouterr().out.split()
    assert float(last) == pytest.approx(1.747564594633 * 14.399645 / 2.82, abs=1e-4)
