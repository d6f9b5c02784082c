"""Ewald's sum, 1/r = erfc(αr)/r + erf(αr)/r, with conducting boundaries and zero mean potential.

The first part is summed over neighbours and the second over plane waves. How the plane waves
are summed is left to a `Waves` class, which makes this both the `ewald` and the `mesh` method.
"""

import math
from dataclasses import dataclass

import numpy as np

from coulombkit.core.arrays import Floats, Ints
from coulombkit.core.jit import kernel
from coulombkit.lattice import cells
from coulombkit.lattice.methods import vacuum
from coulombkit.lattice.methods.base import EPSILON, Field, System
from coulombkit.lattice.methods.waves import Waves, check_wave_count
from coulombkit.lattice.neighbours import Bins, gather_all, make_bins

_SECONDS_PER_NEIGHBOUR = 3e-8
_COINCIDENT = 1e-18  # Å²; a point this near an ion is that ion
_PAIRS = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))
_SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
# Columns of the real-space sums.
_POTENTIAL, _WEIGHT, _GRADIENT, _VIRIAL, _HESSIAN = 0, 1, 2, 5, 11
_COLUMNS = (2, 11, 17)  # how many there are with 0, 1 and 2 derivatives


@dataclass(frozen=True)
class _Split:
    """Both sums stop where their terms have fallen by exp(-reach²)."""

    alpha: float
    reach: float
    seconds: float

    @property
    def radius(self) -> float:
        return self.reach / self.alpha

    @property
    def wavenumber(self) -> float:
        return 2 * self.alpha * self.reach


def limit(waves: type[Waves], system: System, ions: Ints, accuracy: float) -> Field:
    """The potential at `ions`."""
    return probe(waves, system, system.geometry.positions[ions], accuracy, derivatives=0)


def seconds(waves: type[Waves], system: System, points: int, accuracy: float) -> float:
    """A guess of the time for the potential at that many points."""
    return _split(waves, system, points, accuracy).seconds


def probe(
    waves: type[Waves], system: System, points: Floats, accuracy: float, derivatives: int
) -> Field:
    """The potential at Cartesian `points`, with up to two derivatives."""
    split = _split(waves, system, len(points), accuracy)
    fractions = system.geometry.fractions(points)
    sums = _real_space(system, fractions, split, derivatives)
    smooth = _reciprocal_space(waves, system, fractions, split, accuracy, derivatives)

    volume, total = system.geometry.volume, system.charges.sum()
    background = -math.pi * total / (volume * split.alpha**2)
    local_density = sums[:, _WEIGHT].max() / (4 / 3 * math.pi * split.radius**3)
    error = _tails(system, split.alpha, local_density) * math.exp(-(split.reach**2)) + smooth.error
    gradient = hessian = virial = None
    if smooth.gradient is not None:
        gradient = smooth.gradient + sums[:, _GRADIENT : _GRADIENT + 3]
    if smooth.hessian is not None:
        hessian = smooth.hessian + sums[:, _HESSIAN + _SYMMETRIC]
    if smooth.virial is not None and points is system.geometry.positions:
        virial = (system.charges @ sums[:, _VIRIAL : _VIRIAL + 6])[_SYMMETRIC] / 2
        virial += smooth.virial - total * background / 2 * np.eye(3)
    potential = sums[:, _POTENTIAL] + smooth.potential + background
    boxed = Field(potential, error, gradient, hessian, virial, split.wavenumber)
    return vacuum.without_copies(system, points, boxed)


def _tails(system: System, alpha: float, density: float = 0.0) -> float:
    """What both sums leave out, over exp(-reach²), if no charges cancel: a continuum or a star of
    Bragg peaks, at the larger of `density` and the mean one, and a full shell of ions."""
    magnitudes = np.abs(system.charges)
    density = max(density, magnitudes.sum() / system.geometry.volume)
    return float(4 * density / alpha**2 + 6 * magnitudes.max() * alpha)


def _split(waves: type[Waves], system: System, points: int, accuracy: float) -> _Split:
    """The α at which the two sums take equally long, and the reach that `accuracy` needs."""
    geometry, ions = system.geometry, len(system.charges)
    near = _SECONDS_PER_NEIGHBOUR * points * 4 / 3 * math.pi / geometry.spacing**3
    far = waves.seconds_per_wave(ions, points) * geometry.volume * 4 / math.pi**3
    alpha = (near / far) ** (1 / 6)
    # Ions crowd in a slab or chain, which the mean density of its box does not show.
    crowding = 1 if geometry.dimensions == 3 else 30
    ratio = 4 * crowding * _tails(system, alpha) / accuracy
    reach = math.sqrt(math.log(min(max(ratio, 1e4), 100 / EPSILON)))
    return _Split(alpha, reach, waves.SETUP_SECONDS + 2 * math.sqrt(near * far) * reach**3)


def _real_space(system: System, fractions: Floats, split: _Split, derivatives: int) -> Floats:
    bins = make_bins(system.geometry, split.radius / 3)
    charges = np.ascontiguousarray(system.charges, dtype=float)
    # Neighbouring points in turn keep the same ions in the cache.
    order = np.argsort(np.floor(fractions * bins.shape) @ [bins.shape[1:].prod(), bins.shape[2], 1])
    sums = np.zeros((len(fractions), _COLUMNS[derivatives]))
    system.in_pieces(
        lambda rows: _screened(
            bins, charges, fractions, order[rows], split.alpha, split.radius, sums
        ),
        len(fractions),
        split.seconds / 2,
        "Real-space sum",
    )
    return sums


@kernel
def _screened(
    bins: Bins,
    charges: Floats,
    points: Floats,
    rows: Ints,
    alpha: float,
    radius: float,
    out: Floats,
) -> None:
    """Σ q erfc(αr)/r and its derivatives. For an ion at the point itself, -q erf(αr)/r instead."""
    found = np.empty((1024, 5))
    peak = 2 * alpha / math.sqrt(math.pi)
    for row in rows:
        count, found = gather_all(bins, points[row], radius, found)
        potential = weight = 0.0
        for m in range(count):
            square, charge = found[m, 3], charges[int(found[m, 4])]
            weight += abs(charge)
            if square < _COINCIDENT:
                value, slope, curvature = -charge * peak, charge * peak * alpha**2 * 2 / 3, 0.0
            else:
                r = math.sqrt(square)
                value, slope, curvature = charge * math.erfc(alpha * r) / r, 0.0, 0.0
                if out.shape[1] > _GRADIENT:
                    gauss = charge * peak * math.exp(-alpha * alpha * square)
                    slope = -(value + gauss) / square  # (1/r) d/dr of the value
                    curvature = (2 * alpha * alpha * gauss - 3 * slope) / square  # and of the slope
            potential += value
            if out.shape[1] > _GRADIENT:
                for a in range(3):
                    out[row, _GRADIENT + a] += slope * found[m, a]
                for column, (a, b) in enumerate(_PAIRS):
                    product = found[m, a] * found[m, b]
                    out[row, _VIRIAL + column] += slope * product
                    if out.shape[1] > _HESSIAN:
                        out[row, _HESSIAN + column] += curvature * product + slope * (a == b)
        out[row, _POTENTIAL], out[row, _WEIGHT] = potential, weight


def _reciprocal_space(
    waves: type[Waves],
    system: System,
    fractions: Floats,
    split: _Split,
    accuracy: float,
    derivatives: int,
) -> Field:
    """Σ_k G(k) S(k) exp(-ik·r), with G = 4π exp(-k²/4α²) / (V k²) and S the structure factor."""
    box = system.geometry.box
    highest = np.maximum(split.wavenumber * cells.lengths(box) // (2 * math.pi), 1).astype(int)
    check_wave_count(highest)
    indices = np.ix_(np.arange(highest[0] + 1), *(np.arange(-n, n + 1) for n in highest[1:]))
    reciprocal = 2 * math.pi * np.linalg.inv(box)

    def k(axis: int) -> Floats:
        x, y, z = reciprocal[axis]
        return indices[0] * x + indices[1] * y + indices[2] * z

    squares = k(0) ** 2 + k(1) ** 2 + k(2) ** 2
    squares[0, highest[1], highest[2]] = math.inf
    green = (
        np.exp(squares / (-4 * split.alpha**2)) / squares * (8 * math.pi / system.geometry.volume)
    )
    green[0] /= 2  # every other plane stands for its opposite too

    # An error in S does most harm at the longest wave, and the rest add up to the self term.
    magnitudes = np.abs(system.charges)
    sensitivity = magnitudes.sum() * green.max() + 20 * magnitudes.max() * split.alpha
    transform = waves(system, highest, accuracy / (4 * sensitivity))
    structure = transform.structure_factor()
    virial = gradient = hessian = None
    if derivatives:
        energies = green * np.abs(structure) ** 2 / 2
        weights = 2 * energies * (1 / squares + 1 / (4 * split.alpha**2))
        virial = np.array([(weights * k(a) * k(b)).sum() for a, b in _PAIRS])[_SYMMETRIC]
        virial -= energies.sum() * np.eye(3)
    structure *= green
    del squares, green
    if derivatives:
        gradient = np.array([transform.at(fractions, -1j * k(a) * structure) for a in range(3)]).T
    if derivatives > 1:
        parts = [transform.at(fractions, -k(a) * k(b) * structure) for a, b in _PAIRS]
        hessian = np.array(parts).T[:, _SYMMETRIC]
    potential = transform.at(fractions, structure)
    return Field(potential, transform.precision * sensitivity, gradient, hessian, virial)
