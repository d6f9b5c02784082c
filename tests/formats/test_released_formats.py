"""Each folder holds files as the release of that format version wrote them. Never rewrite one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import coulombkit as ck
from coulombkit.core.version import FORMAT_VERSION

FOLDERS = [Path(__file__).parent / str(version) for version in range(1, FORMAT_VERSION + 1)]
MOLECULE = {"basis": "sto-3g", "beta": 10, "stochastic": True, "error": 2e-3}


def contains(found, printed):
    """Later releases may add keys."""
    if isinstance(printed, dict):
        return all(contains(found[key], value) for key, value in printed.items())
    if isinstance(printed, list):
        return all(contains(*pair) for pair in zip(found, printed, strict=True))
    return found == printed


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
class TestFormat:
    @pytest.mark.parametrize(
        "name", ["madelung.h5", "madelung.json", "mp2.h5", "gf2.h5", "pimc.h5"]
    )
    def test_results_open_whole(self, folder, name):
        printed = json.loads((folder / "printed.json").read_text())[Path(name).stem]
        result = ck.load(folder / name)
        assert contains(result.to_dict(), printed)
        assert result.plot().axes

    def test_bulky_parts_still_work(self, folder):
        result = ck.load(folder / "gf2.h5")
        assert -2 * result.green(result.beta) == pytest.approx(result.density_matrix, abs=1e-2)
        assert np.isfinite(ck.load(folder / "madelung.h5").potential_at([[0.3, 0.2, 0.1]]).value)

    @pytest.mark.parametrize("solver", ["mp2", "gf2", "pimc"])
    def test_an_unfinished_checkpoint_resumes(self, folder, solver, tmp_path):
        path = shutil.copy(folder / f"{solver}-checkpoint.h5", tmp_path)
        if solver == "pimc":
            system = ck.System.read(folder / "system.toml")
            result = ck.pimc(system, slices=4, error="0.1 eV", checkpoint=path)
        else:
            result = getattr(ck, solver)(folder / "h2.xyz", checkpoint=path, **MOLECULE)
        finished = ck.load(folder / f"{solver}.h5")
        assert (result.converged, result.seed) == (True, finished.seed)
        assert result.energy.value == pytest.approx(
            finished.energy.value, abs=3 * finished.energy.error
        )
