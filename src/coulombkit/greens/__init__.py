"""Finite-temperature GF2 and MP2 for molecules."""
