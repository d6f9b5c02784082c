"""Errors and bias from results that each leave out one group of triples."""

import numpy as np

from coulombkit.core.arrays import Floats

# The jackknife removes the bias of order 1/triples, without Σ's response to it. What is left is
# counted as this share of what was removed.
BIAS_UNCERTAINTY = 0.25


def spread(replicas: Floats) -> Floats:
    """The standard error; the groups are on the first axis."""
    return np.sqrt((len(replicas) - 1) * np.var(replicas, axis=0))


def bias(value: Floats, replicas: Floats) -> Floats:
    """The part of `value` that falls as 1/triples."""
    return (len(replicas) - 1) * (np.mean(replicas, axis=0) - value)


def unbiased(
    value: float, replicas: Floats, phi_replicas: Floats, phi_error: float
) -> tuple[float, float]:
    """`value` less its bias, and its error.

    Most of an energy's noise is that of Φ, whose error is known from every single triple and so
    far better than from the groups. Only the part that does not follow Φ is taken from them.
    """
    phi = phi_replicas - phi_replicas.mean()
    slope = replicas @ phi / (phi @ phi) if phi.any() else 0.0
    removed = float(bias(np.asarray(value), replicas))
    parts = (slope * phi_error, spread(replicas - slope * phi), BIAS_UNCERTAINTY * removed)
    return value - removed, float(np.linalg.norm(np.array(parts)))
