"""Sums between ions and plane waves, term by term or on a mesh.

The waves are exp(2πi h·x) for fractional x, with 0 <= h_1 <= H_1, |h_2| <= H_2 and |h_3| <= H_3.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from coulombkit.core.arrays import Complexes, Floats, Ints
from coulombkit.core.errors import InputError
from coulombkit.core.threads import thread_count
from coulombkit.lattice.methods.base import EPSILON, System

MAX_WAVES = 10**8  # the mesh takes about 200 bytes a wave
_BATCH = 2**19  # numbers in the largest temporary array


class Waves(ABC):
    """The transforms for one system. `precision` is their error, relative to Σ|terms|."""

    SETUP_SECONDS: ClassVar[float]

    def __init__(self, system: System, highest: Ints, wanted: float) -> None:
        self._system = system
        self._sources = system.geometry.fractions(system.geometry.positions)
        self._lowest = (0, -highest[1], -highest[2])
        self._shape = (int(highest[0]) + 1, 2 * int(highest[1]) + 1, 2 * int(highest[2]) + 1)
        self.precision = self._precision(wanted)

    @staticmethod
    @abstractmethod
    def seconds_per_wave(ions: int, points: int) -> float:
        """A guess, for one transform each way."""

    @abstractmethod
    def _precision(self, wanted: float) -> float:
        """The precision that will be reached."""

    @abstractmethod
    def structure_factor(self) -> Complexes:
        """S(h) = Σ q exp(2πi h·x)."""

    @abstractmethod
    def at(self, points: Floats, amplitudes: Complexes) -> Floats:
        """Re Σ_h a(h) exp(-2πi h·x) at fractional points."""


class DirectWaves(Waves):
    """A wave is a product of three factors, so both sums are matrix products."""

    SETUP_SECONDS = 0.0

    @staticmethod
    def seconds_per_wave(ions: int, points: int) -> float:
        return 5e-8 + 4e-10 * (ions + points)

    def _precision(self, wanted: float) -> float:
        return EPSILON

    def structure_factor(self) -> Complexes:
        total = np.zeros((self._shape[0] * self._shape[1], self._shape[2]), dtype=complex)
        for rows in self._batches(len(self._sources), "Structure factor"):
            first, second, third = self._factors(self._sources[rows])
            planes = (first * self._system.charges[rows])[:, None] * second
            total += planes.reshape(len(total), -1) @ third.T
        return total.reshape(self._shape)

    def at(self, points: Floats, amplitudes: Complexes) -> Floats:
        values = np.empty(len(points))
        for rows in self._batches(len(points), "Reciprocal-space sum"):
            first, second, third = self._factors(-points[rows])
            planes = (amplitudes.reshape(-1, len(third)) @ third).reshape(*self._shape[:2], -1)
            planes *= second
            values[rows] = (planes.sum(axis=1) * first).real.sum(axis=0)
        return values

    def _batches(self, count: int, stage: str) -> Iterator[slice]:
        size = max(32, _BATCH // (self._shape[0] * self._shape[1]))
        for start in range(0, count, size):
            if count > size:
                self._system.progress.update(stage, start / count)
            yield slice(start, start + size)

    def _factors(self, points: Floats) -> list[Complexes]:
        """exp(2πi h x) for each axis, (waves, points)."""
        return [
            np.exp(2j * math.pi * np.outer(np.arange(low, low + count), x))
            for low, count, x in zip(self._lowest, self._shape, points.T, strict=True)
        ]


class MeshWaves(Waves):
    """Non-uniform fast Fourier transforms, by FINUFFT."""

    SETUP_SECONDS = 0.02

    @staticmethod
    def seconds_per_wave(ions: int, points: int) -> float:
        return 8e-7

    def _precision(self, wanted: float) -> float:
        return min(max(wanted, 1e-14), 1e-5)

    def structure_factor(self) -> Complexes:
        self._system.progress.update("Spreading the charges on the mesh")
        strengths = self._system.charges * self._centring(self._sources)
        return self._plan(1, self._sources, sign=1).execute(strengths)

    def at(self, points: Floats, amplitudes: Complexes) -> Floats:
        self._system.progress.update("Reading the mesh")
        values = self._plan(2, points, sign=-1).execute(amplitudes)
        return (values * self._centring(-points)).real

    def _centring(self, points: Floats) -> Complexes:
        """FINUFFT centres its waves on zero. This factor moves the first axis to start there."""
        return np.exp(2j * math.pi * (self._shape[0] // 2) * points[:, 0])

    def _plan(self, kind: int, points: Floats, sign: int) -> Any:
        import finufft

        options: dict[str, Any] = {"nthreads": thread_count(), "upsampfac": 2.0, "showwarn": 0}
        plan = finufft.Plan(kind, self._shape, eps=self.precision, isign=sign, **options)
        plan.setpts(*np.ascontiguousarray(2 * math.pi * points.T))
        return plan


def check_wave_count(highest: Ints) -> None:
    """Refuse a grid that would not fit in memory."""
    count = 4 * np.prod(highest + 0.5)
    if count > MAX_WAVES:
        raise InputError(
            f"This cell needs {count:.2g} plane waves, past the limit of {MAX_WAVES:.0e}. "
            "Check the cell's lengths, or loosen --tolerance."
        )
