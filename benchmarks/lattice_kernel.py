"""The Clifford kernel beside NumPy, on one core.

python benchmarks/lattice_kernel.py
"""

import math
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits
from timing import least_cpu

import coulombkit as ck

IONS, SIZE = 6, 200


def numpy_energy(crystal: ck.Crystal, planes: int) -> float:
    """Eq. 11 with tabulated sines, that many planes of the supercell at a time. Like the kernel,
    it sums each distinct separation once."""
    edges, steps = np.diag(crystal.cell)[:, None], np.arange(SIZE)

    def torus_sum(offset: np.ndarray) -> float:
        x, y, z = (SIZE * edges / np.pi * np.sin(np.pi * (offset[:, None] + steps) / SIZE)) ** 2
        plane, total = y[:, None] + z, 0.0
        for levels in x.reshape(-1, planes, 1, 1):
            squares = plane + levels
            squares[0, 0, 0] = squares[0, 0, 0] or np.inf
            total += (1 / np.sqrt(squares)).sum()
        return total

    q, x = crystal.charges, crystal.fractional
    pairs = sum(q[a] * q[b] * torus_sum(x[b] - x[a]) for a in range(IONS) for b in range(a))
    return (pairs + q @ q / 2 * torus_sum(np.zeros(3))) * 14.3996454687


def compare() -> list[tuple[str, float, str, float]]:
    """(work, our seconds, peer, its seconds). Our time is the whole call's, and the cell has no
    symmetry that could save terms."""
    fractional = np.random.default_rng(0).random((IONS, 3))
    crystal = ck.Crystal(np.diag([5.0, 6, 7]), ["X"] * IONS, fractional, charges=[1, -1] * 3)
    work = f"Clifford sum, {(IONS * (IONS - 1) // 2 + 1) * SIZE**3:.1e} terms"
    rows = []
    with threadpool_limits(1):
        ours, energy = least_cpu(
            lambda: ck.madelung(crystal, supercell=SIZE, threads=1).energy.value, repeats=8
        )
        for peer, planes in (("plain NumPy", SIZE), ("NumPy, blocked for the cache", 1)):
            theirs, expected = least_cpu(partial(numpy_energy, crystal, planes), repeats=2)
            if not math.isclose(energy, expected, rel_tol=1e-8):
                raise RuntimeError(f"{work}: {energy} eV, but {peer} gives {expected} eV.")
            rows.append((work, ours, peer, theirs))
    return rows


if __name__ == "__main__":
    for work, ours, name, theirs in compare():
        print(f"{work}: {ours:.4f} s; {name} {theirs:.4f} s; ratio {theirs / ours:.1f}")
