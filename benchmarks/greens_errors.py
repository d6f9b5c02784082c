"""Are the error bars honest? And what does correlated sampling gain?

python benchmarks/greens_errors.py [H30] [water] [correlated]
"""

import sys

import numpy as np
from molecules import mean_field
from pyscf import mp, scf

import coulombkit as ck

SEEDS = range(100, 140)
OTHERS = ("free_energy", "entropy", "ionisation_energy", "electron_affinity", "dipole_moment")


def summary(work, estimates, exact):
    scores = np.array([np.ravel((each.value - exact) / each.error)[-1] for each in estimates])
    error = np.mean([np.ravel(each.error)[-1] for each in estimates])
    print(
        f"{work}: rms {np.sqrt(np.mean(scores**2)):.2f}, mean {scores.mean():+.2f} ± "
        f"{scores.std(ddof=1) / np.sqrt(len(scores)):.2f}, in errors of about {error:.2g}",
        flush=True,
    )


def calibrate(name, beta, error, exact_mp2, exact_gf2):
    """The exact energies are from an independent dense program."""
    start, settings = mean_field(name), {"beta": beta, "stochastic": True, "error": error}
    for method, exact in ((ck.mp2, exact_mp2), (ck.gf2, exact_gf2)):
        results = [method(start, seed=seed, **settings) for seed in SEEDS]
        converged = sum(each.converged for each in results)
        work = f"s{method.__name__.upper()} {name}, {converged} converged"
        summary(work, [each.correlation_energy for each in results], exact)
    full = ck.gf2(start, beta=beta)
    for key in OTHERS:
        summary(f"  {key}", [getattr(each, key) for each in results], getattr(full, key).value)


def correlated():
    """Water, with one hydrogen moved by 0.02 bohr."""
    first = mean_field("water")
    atoms = first.mol.atom_coords()
    atoms[1, 1] += 0.02
    second = scf.RHF(first.mol.set_geom_(atoms, "bohr", inplace=False)).run(conv_tol=1e-11)
    exact = mp.MP2(second).run().e_tot - mp.MP2(first).run().e_tot
    settings = {"beta": 200, "stochastic": True}
    partners = {
        "independent": lambda a: {"samples": 100, "seed": a.seed + 1000},
        "one seed": lambda a: {"samples": 100, "seed": a.seed},
        "correlate_with": lambda a: {"correlate_with": a},
    }
    starts = [ck.mp2(first, samples=100, seed=seed, **settings) for seed in SEEDS]
    for work, partner in partners.items():
        found = [ck.energy_difference(a, ck.mp2(second, **partner(a), **settings)) for a in starts]
        summary(f"sMP2 difference, {work}", found, exact)
    a = ck.gf2(first, samples=100, seed=SEEDS[0], **settings)
    difference = ck.energy_difference(a, ck.gf2(second, correlate_with=a, **settings))
    exact = ck.energy_difference(ck.gf2(first, beta=200), ck.gf2(second, beta=200))
    print(
        f"sGF2 difference, correlate_with: {difference}, each ± {a.energy.error:.2g}; exact {exact}"
    )


RUNS = {
    "H30": lambda: calibrate("H30", 50, 0.003, -0.3359987, -0.3070567),
    "water": lambda: calibrate("water", 100, 0.002, -0.2039782, -0.2029408),
    "correlated": correlated,
}

if __name__ == "__main__":
    for run in sys.argv[1:] or RUNS:
        RUNS[run]()
