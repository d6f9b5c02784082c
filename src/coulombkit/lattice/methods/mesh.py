"""Sums between ions and plane waves by fast Fourier transforms: spectral Ewald.

Charges are spread on a mesh with a Kaiser-Bessel window, whose transform is then divided out.
Aliasing is worst for the shortest waves, which Ewald's Gaussian has already damped. So the mesh
can be far coarser than a general non-uniform transform would make it.
"""

import math
from collections.abc import Callable

import numpy as np

from coulombkit.core.arrays import Complexes, Floats, Ints
from coulombkit.core.jit import kernel
from coulombkit.lattice.methods.base import System
from coulombkit.lattice.methods.waves import Waves

_OVERSAMPLING = 1.2
_SHAPE = 2.5  # the window's β for each mesh step of its width
_WIDEST = 16  # mesh steps, which reach rounding
_EDGE = 40.0  # the window ends on a step, which costs this many times exp(-β)
_DEGREE = 15  # of the polynomials that stand for the window between mesh points
_SLAB = 2**16  # mesh nodes in one pass of the transforms
_SECONDS_PER_POINT, _SECONDS_PER_NODE = 3e-6, 1e-8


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
        self._transforms = [
            _window_transform(self._width, indices / size)
            for indices, size in zip(self._indices, self._mesh, strict=True)
        ]

    def structure_factor(self) -> Complexes:
        from scipy import fft

        self._system.progress.update("Spreading the charges on the mesh")
        mesh = np.zeros((*self._mesh[:2], self._mesh[2] + _WIDEST))
        points, order = self._in_steps(self._sources)
        _spread(mesh, points, self._system.charges[order], self._window, self._width)
        mesh[..., :_WIDEST] += mesh[..., -_WIDEST:]
        halfway = np.empty((self._shape[0], self._mesh[1], self._shape[2]), dtype=complex)
        waves = np.empty(self._shape, dtype=complex)

        def across(j: slice) -> None:
            half = fft.rfft(mesh[:, j, :-_WIDEST], axis=0)[: self._shape[0]]
            halfway[:, j] = fft.fft(half, axis=2, overwrite_x=True)[..., self._indices[2]]

        def along(i: slice) -> None:
            whole = fft.fft(halfway[i], axis=1, overwrite_x=True)
            waves[i] = self._without_window(whole[:, self._indices[1]], i)

        self._in_slabs(across, self._mesh[1])
        self._in_slabs(along, self._shape[0])
        return waves

    def at(self, points: Floats, amplitudes: Complexes) -> Floats:
        mesh = self._on_mesh(amplitudes)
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

    def _on_mesh(self, amplitudes: Complexes) -> Floats:
        """The mesh from which the window interpolates the sum of these waves."""
        from scipy import fft

        halfway = np.zeros((self._shape[0], self._mesh[1], self._shape[2]), dtype=complex)
        mesh = np.empty((*self._mesh[:2], self._mesh[2] + _WIDEST))

        def along(i: slice) -> None:
            halfway[i, self._indices[1]] = self._without_window(amplitudes[i], i)
            halfway[i] = fft.ifft(halfway[i], axis=1, norm="forward")

        def across(j: slice) -> None:
            half = np.zeros((*halfway[:, j].shape[:2], self._mesh[2]), dtype=complex)
            half[..., self._indices[2]] = halfway[:, j]
            half[1:] /= 2  # the inverse real transform adds each wave's opposite
            half = fft.ifft(half, axis=2, norm="forward", overwrite_x=True)
            mesh[:, j, :-_WIDEST] = fft.irfft(half, self._mesh[0], axis=0, norm="forward")
            mesh[:, j, -_WIDEST:] = mesh[:, j, :_WIDEST]

        self._in_slabs(along, self._shape[0])
        self._in_slabs(across, self._mesh[1])
        return mesh

    def _in_slabs(self, transform: Callable[[slice], None], planes: int) -> None:
        """Transform a few planes at a time: they stay in the cache, and no copy of the whole
        mesh is made."""
        size = math.prod(self._mesh)
        step = max(1, _SLAB * planes // size)

        def work(rows: slice) -> None:
            for start in range(planes)[rows][::step]:
                transform(slice(start, min(start + step, rows.stop)))

        self._system.in_pieces(work, planes, size * _SECONDS_PER_NODE, "Fourier transforms")

    def _in_steps(self, fractions: Floats) -> tuple[Floats, Ints]:
        """Points in mesh steps, in an order that keeps the mesh in the cache, and that order."""
        steps = fractions * self._mesh
        order = np.argsort((steps // 8) @ [self._mesh[1] * self._mesh[2], self._mesh[2], 1])
        return steps[order], order

    def _without_window(self, waves: Complexes, planes: slice) -> Complexes:
        """The conjugate, since SciPy's sign is the other one, over the window's transform."""
        first, second, third = self._transforms
        return waves.conj() * (1 / (first[planes, None, None] * second[:, None] * third))


def _window_transform(width: int, frequencies: Floats) -> Floats:
    """The window's Fourier transform, at frequencies in cycles a mesh step."""
    beta = _SHAPE * width
    root = np.sqrt(beta**2 - (math.pi * width * frequencies) ** 2)
    return width * np.sinh(root) / (root * np.i0(beta))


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
