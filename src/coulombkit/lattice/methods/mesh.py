"""Sums between ions and plane waves by fast Fourier transforms: spectral Ewald.

Charges are spread on a mesh with a Kaiser-Bessel window, whose transform is then divided out.
Aliasing is worst for the shortest waves, which Ewald's Gaussian has already damped. So the mesh
can be far coarser than a general non-uniform transform would make it.
"""

import math

import numpy as np

from coulombkit.core.arrays import Complexes, Floats, Ints
from coulombkit.core.jit import kernel
from coulombkit.core.threads import thread_count
from coulombkit.lattice.methods.base import System
from coulombkit.lattice.methods.waves import Waves

_OVERSAMPLING = 1.2
_SHAPE = 2.5  # the window's β for each mesh step of its width
_WIDEST = 16  # mesh steps, which reach rounding
_EDGE = 40.0  # the window ends on a step, which costs this many times exp(-β)
_DEGREE = 15  # of the polynomials that stand for the window between mesh points
_SECONDS_PER_POINT = 3e-6


class MeshWaves(Waves):
    """The window is wide enough for `wanted` at long waves, and for exp(-reach²) at all."""

    @staticmethod
    def fixed_seconds(ions: int, points: int) -> float:
        return 0.02 + _SECONDS_PER_POINT * (ions + points)

    @staticmethod
    def seconds_per_wave(ions: int, points: int) -> float:
        return 3e-7

    def __init__(self, system: System, highest: Ints, reach: float, wanted: float) -> None:
        from scipy.fft import next_fast_len

        super().__init__(system, highest, reach, wanted)
        width = math.ceil(max(math.log(_EDGE / wanted) / _SHAPE, reach**2 / 2))
        self._width = min(width, _WIDEST)
        self.precision += _EDGE * math.exp(-_SHAPE * self._width)
        self._window = _window_polynomials(self._width)
        self._mesh = [
            next_fast_len(max(math.ceil(_OVERSAMPLING * 2 * (n + 1)), _WIDEST), real=True)
            for n in highest
        ]

    def structure_factor(self) -> Complexes:
        from scipy import fft

        self._system.progress.update("Spreading the charges on the mesh")
        mesh = np.zeros((*self._mesh[:2], self._mesh[2] + _WIDEST))
        points, order = self._in_steps(self._sources)
        _spread(mesh, points, self._system.charges[order], self._window, self._width)
        mesh[..., :_WIDEST] += mesh[..., -_WIDEST:]
        waves = fft.rfft(mesh[..., :-_WIDEST], axis=0, workers=thread_count())[: self._shape[0]]
        del mesh
        for axis in (1, 2):
            waves = fft.fft(waves, axis=axis, overwrite_x=True, workers=thread_count())
            waves = waves.take(self._indices[axis], axis=axis)
        return self._without_window(waves)

    def at(self, points: Floats, amplitudes: Complexes) -> Floats:
        from scipy import fft

        waves = self._without_window(amplitudes)
        waves[1:] /= 2  # the inverse real transform adds each wave's opposite
        options = {"norm": "forward", "overwrite_x": True, "workers": thread_count()}
        for axis in (2, 1):
            shape = (*waves.shape[:axis], self._mesh[axis], *waves.shape[axis + 1 :])
            padded = np.zeros(shape, dtype=complex)
            np.moveaxis(padded, axis, 0)[self._indices[axis]] = np.moveaxis(waves, axis, 0)
            waves = fft.ifft(padded, axis=axis, **options)
        mesh = fft.irfft(waves, self._mesh[0], axis=0, **options)
        del waves, padded
        mesh = np.concatenate([mesh, mesh[..., :_WIDEST]], axis=2)
        steps, order = self._in_steps(points)
        pieces = self._system.in_pieces(
            lambda rows: _interpolate(mesh, steps[rows], self._window, self._width),
            len(points),
            len(points) * _SECONDS_PER_POINT,
            "Reading the mesh",
        )
        values = np.empty(len(points))
        values[order] = np.concatenate(pieces)
        return values

    def _in_steps(self, fractions: Floats) -> tuple[Floats, Ints]:
        """Points in mesh steps, in an order that keeps the mesh in the cache, and that order."""
        steps = fractions * self._mesh
        order = np.argsort((steps // 8) @ [self._mesh[1] * self._mesh[2], self._mesh[2], 1])
        return steps[order], order

    def _without_window(self, waves: Complexes) -> Complexes:
        """The conjugate, since NumPy's sign is the other one, over the window's transform."""
        beta = _SHAPE * self._width
        factors = []
        for indices, size in zip(self._indices, self._mesh, strict=True):
            root = np.sqrt(beta**2 - (math.pi * self._width * indices / size) ** 2)
            factors.append(root * np.i0(beta) / (self._width * np.sinh(root)))
        waves = waves.conj()
        waves *= factors[0][:, None, None]
        waves *= np.outer(factors[1], factors[2])
        return waves


def _window_polynomials(width: int) -> Floats:
    """I₀(β √(1 - (2x/width)²)) / I₀(β) on each mesh step, in powers of t from -1 to 1 across it.
    The columns beyond `width` are zero."""
    t = np.cos(math.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))
    x = np.arange(width) - width / 2 + (t[:, None] + 1) / 2
    beta = _SHAPE * width
    values = np.i0(beta * np.sqrt(1 - (2 * x / width) ** 2)) / np.i0(beta)
    return np.pad(np.linalg.solve(np.vander(t), values), ((0, 0), (0, _WIDEST - width)))


@kernel(fastmath=True)
def _weights(x: float, size: int, window: Floats, width: int, out: Floats) -> int:
    """Fills in the window at the mesh points from the one that is returned."""
    first = math.ceil(x - width / 2)
    t = 2 * (first - x + width / 2) - 1
    for m in range(len(out)):
        value = 0.0
        for n in range(_DEGREE + 1):
            value = value * t + window[n, m]
        out[m] = value
    return first % size


@kernel(fastmath=True)
def _spread(mesh: Floats, points: Floats, charges: Floats, window: Floats, width: int) -> None:
    """The last axis of `mesh` is padded, so that no row has to wrap round."""
    n0, n1, n2 = mesh.shape[0], mesh.shape[1], mesh.shape[2] - _WIDEST
    flat, w = mesh.reshape(-1), np.empty((3, window.shape[1]))
    for ion in range(len(points)):
        i0 = _weights(points[ion, 0], n0, window, width, w[0])
        j0 = _weights(points[ion, 1], n1, window, width, w[1])
        k0 = _weights(points[ion, 2], n2, window, width, w[2])
        for i in range(width):
            plane = (i0 + i if i0 + i < n0 else i0 + i - n0) * n1
            for j in range(width):
                row = (plane + (j0 + j if j0 + j < n1 else j0 + j - n1)) * (n2 + _WIDEST) + k0
                factor = charges[ion] * w[0, i] * w[1, j]
                for k in range(w.shape[1]):
                    flat[np.uint64(row + k)] += factor * w[2, k]


@kernel(fastmath=True)
def _interpolate(mesh: Floats, points: Floats, window: Floats, width: int) -> Floats:
    n0, n1, n2 = mesh.shape[0], mesh.shape[1], mesh.shape[2] - _WIDEST
    flat, w = mesh.reshape(-1), np.empty((3, window.shape[1]))
    values = np.empty(len(points))
    for point in range(len(points)):
        i0 = _weights(points[point, 0], n0, window, width, w[0])
        j0 = _weights(points[point, 1], n1, window, width, w[1])
        k0 = _weights(points[point, 2], n2, window, width, w[2])
        total = 0.0
        for i in range(width):
            plane = (i0 + i if i0 + i < n0 else i0 + i - n0) * n1
            for j in range(width):
                row = (plane + (j0 + j if j0 + j < n1 else j0 + j - n1)) * (n2 + _WIDEST) + k0
                along = 0.0
                for k in range(w.shape[1]):
                    along += flat[np.uint64(row + k)] * w[2, k]
                total += along * w[0, i] * w[1, j]
        values[point] = total
    return values
