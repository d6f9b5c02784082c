import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from coulombkit.cli.main import run

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of other people's structure files and molecules."""
    if not os.environ.get("COULOMBKIT_DATA"):
        pytest.skip("COULOMBKIT_DATA does not name the folder of reference files")
    return Path(os.environ["COULOMBKIT_DATA"])


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).parents[1] / "examples"


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def objects(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process: `cli("madelung", "NaCl", "--json").objects`."""

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return call
