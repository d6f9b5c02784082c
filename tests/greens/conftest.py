from functools import cache

import pytest
from pyscf import gto, scf


@cache
def _chain(atoms, spacing=1.0, basis="sto-3g", unit="angstrom"):
    mol = gto.M(
        atom=[("H", (0, 0, index * spacing)) for index in range(atoms)],
        basis=basis,
        unit=unit,
        verbose=0,
    )
    return scf.RHF(mol).run(conv_tol=1e-11)


@pytest.fixture(scope="session")
def chain():
    """The converged RHF of a hydrogen chain."""
    return _chain


@pytest.fixture(scope="session")
def water(examples):
    mol = gto.M(atom=str(examples / "water.xyz"), basis="6-31g", verbose=0)
    return scf.RHF(mol).run(conv_tol=1e-11)


@pytest.fixture(scope="session")
def hydroxyl():
    mol = gto.M(atom="O 0 0 0; H 0 0 0.97", basis="6-31g", spin=1, verbose=0)
    return scf.UHF(mol).run(conv_tol=1e-11)
