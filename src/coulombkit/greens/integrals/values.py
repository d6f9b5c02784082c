"""Atomic orbitals at points in space."""

import numpy as np
from pyscf import gto

from coulombkit.core.arrays import Floats


def shell_reaches(mol: gto.Mole, value: float) -> Floats:
    """For each shell, the distance in bohr past which its orbitals are below about `value`."""
    smallest = np.array([mol.bas_exp(shell).min() for shell in range(mol.nbas)])
    return np.sqrt((mol._bas[:, gto.ANG_OF] - np.log(value)) / smallest)


def orbital_values(mol: gto.Mole, points: Floats, reaches: Floats) -> tuple[int, Floats]:
    """The first orbital that reaches the points' box, and the values (point, orbital) from it to
    the last one that does."""
    centres = mol.atom_coords()[mol._bas[:, gto.ATOM_OF]]
    nearest = np.clip(centres, points.min(axis=0), points.max(axis=0))
    near = np.flatnonzero(np.linalg.norm(centres - nearest, axis=1) < reaches)
    if len(near) == 0:
        return 0, np.zeros((len(points), 0))
    offsets = mol.ao_loc_nr()
    values = mol.eval_gto("GTOval", points, shls_slice=(near[0], near[-1] + 1), ao_loc=offsets)
    return int(offsets[near[0]]), values
