"""One short sampled run of each solver, and its answer on one thread without a break."""

import json
import subprocess
import sys
from dataclasses import dataclass

import pytest

import coulombkit as ck


@dataclass
class Job:
    solver: str
    path: str
    keywords: dict
    expected: object = None

    def call(self, **more):
        system = ck.System.read(self.path) if self.solver == "pimc" else self.path
        return getattr(ck, self.solver)(system, **self.keywords | more)

    def command(self, *more):
        flags = [f"--{k}" if v is True else f"--{k}={v}" for k, v in self.keywords.items()]
        words = ["-m", "coulombkit", self.solver, self.path, "--json", *flags, *more]
        return [sys.executable, *map(str, words)]

    def start(self, *more):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(self.command(*more), text=True, **pipes)

    def check(self, found):
        """`found` is a result, or the JSON that a command printed."""
        energy = (json.loads(found) if isinstance(found, str) else found.to_dict())["energy"]
        assert energy["value"] == pytest.approx(self.expected.energy.value, abs=1e-9)
        assert energy["error"] == pytest.approx(self.expected.energy.error, rel=1e-5)


@pytest.fixture(scope="session")
def jobs(tmp_path_factory, examples):
    chain = tmp_path_factory.mktemp("jobs") / "h8.xyz"
    chain.write_text("8\n\n" + "".join(f"H 0 0 {z}\n" for z in range(8)))
    molecule = {"basis": "sto-3g", "beta": 50, "stochastic": True, "seed": 1}
    found = {
        "gf2": Job("gf2", str(chain), molecule | {"error": 2e-3}),
        "mp2": Job("mp2", str(chain), molecule | {"error": 2e-4}),
        "pimc": Job("pimc", str(examples / "hydrogen.toml"), {"error": "0.04 eV", "seed": 1}),
    }
    for job in found.values():
        job.expected = job.call(threads=1)
    return found


@pytest.fixture(params=["gf2", "mp2", "pimc"])
def job(request, jobs):
    return jobs[request.param]
