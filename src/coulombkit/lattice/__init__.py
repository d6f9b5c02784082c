"""Electrostatics of crystals: files -> Crystal -> ions and charges -> summation method -> result.

Inside the package lengths are in Å, charges in e and potentials in e/Å.
"""
