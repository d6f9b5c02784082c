"""Coulomb operators: the ways in which the two-electron integrals are held."""
