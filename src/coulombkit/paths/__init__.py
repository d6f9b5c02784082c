"""Fourier path-integral Monte Carlo: System -> model -> action -> sampler -> estimators -> result.

Equation numbers are those of J. Myrheim, "Numerical path integration with Coulomb potential".
Everything between the system and the result is in atomic units.
"""
