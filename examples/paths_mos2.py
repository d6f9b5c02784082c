"""Binding energies of the exciton, trion and biexciton in a suspended MoS2 monolayer.

python examples/paths_mos2.py
"""

import math
from pathlib import Path

import coulombkit as ck


def energy(name: str, error: str, seed: int) -> ck.Estimate:
    path = Path(__file__).with_name(f"mos2_{name}.toml")
    result = ck.pimc(path, error=error, seed=seed, progress=True)
    print(f"{name}: {result.energy.to('meV')}", *result.warnings, flush=True)
    return result.energy.to("meV")


exciton = energy("exciton", "0.1 meV", seed=1)
for name, excitons in (("trion", 1), ("biexciton", 2)):
    whole = energy(name, "0.8 meV", seed=1 + excitons)
    binding = excitons * exciton.value - whole.value
    error = math.hypot(excitons * exciton.error, whole.error)
    print(f"{name} binding energy: {ck.Estimate(binding, error, 'meV')}")
