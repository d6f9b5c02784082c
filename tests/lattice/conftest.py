import itertools

import numpy as np
import pytest
from scipy.special import erfc

import coulombkit as ck


@pytest.fixture(scope="session")
def random_crystal():
    """Makes a neutral triclinic crystal, slab or chain whose ions are not too close."""

    def make(seed, ions=4, dimensions=3, edges=(4.0, 4.5, 5.0), thickness=1.0, net=0.0):
        rng = np.random.default_rng(seed)
        cell = np.diag(edges) @ (np.eye(3) + rng.uniform(-0.25, 0.25, (3, 3)))
        slots = np.array(list(itertools.product(range(3), repeat=3)))
        if thickness == 0:
            slots = np.array(list(itertools.product(range(3), repeat=dimensions)))
            slots = np.pad(slots, ((0, 0), (0, 3 - dimensions)))
        fractional = (rng.permutation(slots)[:ions] + rng.uniform(0, 0.4, (ions, 3))) / 3
        fractional[:, dimensions:] *= thickness
        charges = rng.uniform(0.5, 2, ions) * (-1) ** np.arange(ions)
        charges += net / ions - charges.mean()
        pbc = [axis < dimensions for axis in range(3)]
        return ck.Crystal(cell, ["X"] * ions, fractional, charges=charges, pbc=pbc)

    return make


@pytest.fixture(scope="session")
def slow_ewald():
    """The textbook 3-D Ewald sum, in volts, at Cartesian points. For cells that are not long."""

    def potential(crystal, points=None):
        cell, positions, charges = crystal.cell, crystal.positions, crystal.charges
        volume = abs(np.linalg.det(cell))
        alpha = 2 / volume ** (1 / 3)
        steps = np.array(list(itertools.product(range(-7, 8), repeat=3)))
        waves = 2 * np.pi * steps[steps.any(axis=1)] @ np.linalg.inv(cell).T
        k2 = (waves**2).sum(axis=1)
        green = 4 * np.pi / volume * np.exp(-k2 / (4 * alpha**2)) / k2
        values = []
        for point in positions if points is None else points:
            total = -np.pi * charges.sum() / (volume * alpha**2)
            for position, charge in zip(positions, charges, strict=True):
                r = np.linalg.norm(point - position + steps @ cell, axis=1)
                total -= charge * (r == 0).sum() * 2 * alpha / np.sqrt(np.pi)
                total += charge * (erfc(alpha * r[r > 0]) / r[r > 0]).sum()
                total += charge * green @ np.cos(waves @ (point - position))
            values.append(total)
        return np.array(values) * 27.211386245981 * 0.529177210544

    return potential
