"""The result of a path-integral run."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from coulombkit.core.arrays import Floats
from coulombkit.core.estimate import Estimate
from coulombkit.core.figure import Panel, Series
from coulombkit.core.record import Record, bulky
from coulombkit.core.result import Result
from coulombkit.core.table import Table
from coulombkit.core.units import HARTREE_KELVIN

_ENERGIES = {
    "energy": "energy",
    "kinetic": "kinetic",
    "potential": "potential",
    "regulator": "regulator",
    "free_energy": "free energy",
    "virial": "virial check (0)",
}
_SHOWN = 0.998  # the share of a pair distribution that is drawn


@dataclass(frozen=True, kw_only=True, eq=False)
class Distribution(Record):
    """A histogram over distance. `edges` are in bohr, and `density` has a value for each bin."""

    edges: Floats
    density: Estimate

    @property
    def r(self) -> Floats:
        """The middle of each bin, in bohr."""
        return (self.edges[1:] + self.edges[:-1]) / 2


@dataclass(frozen=True, kw_only=True)
class Rung(Record):
    """The run at one J. `paths` and `autocorrelation` count trajectories of one walker."""

    slices: int
    energy: Estimate
    paths: int
    autocorrelation: float
    acceptance: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PathResult(Result):
    """Thermal averages, without a free centre of mass. `energy` is `kinetic` + `potential`.

    `slices` is the J that was asked for, or the J of each rung that the limit rests on. The
    manual's page on path integrals describes every field.
    """

    energy: Estimate
    kinetic: Estimate
    potential: Estimate
    regulator: Estimate
    slices: int | tuple[int, ...]
    converged: bool
    extrapolated: bool
    extrapolation_error: float
    thermodynamic_energy: Estimate
    virial: Estimate
    heat_capacity: Estimate
    free_energy: Estimate | None
    mean_phase: Estimate
    mean_distances: dict[str, Estimate]
    mean_radii: dict[str, Estimate]
    ladder: tuple[Rung, ...]
    method: str
    seed: int
    walkers: int
    target_error: float
    system: dict[str, Any]
    pair_distributions: dict[str, Distribution] = bulky()
    densities: dict[str, Distribution] = bulky()
    bias_powers: tuple[float, ...] = bulky()

    def _tables(self) -> list[Table]:
        names = [particle["name"] for particle in self.system["particles"]]
        contents = ", ".join(f"{names.count(name)} {name}" for name in dict.fromkeys(names))
        kelvin = self.system["temperature"] * HARTREE_KELVIN
        level = "J → ∞" if self.extrapolated else f"J = {self.ladder[-1].slices}"
        shown = {label: getattr(self, name) for name, label in _ENERGIES.items()}
        if not self.system["regulator"]:
            del shown["regulator"]
        energies = [(label, each, each.to("eV")) for label, each in shown.items() if each]
        others = [("heat capacity", self.heat_capacity)]
        others += [("mean phase", self.mean_phase)] * bool(self.system["magnetic_field"])
        others += [(f"distance {name}", each) for name, each in self.mean_distances.items()]
        others += [(f"radius {name}", each) for name, each in self.mean_radii.items()]
        rungs = [
            (r.slices, r.energy, r.paths, f"{r.autocorrelation:.1f}", f"{r.acceptance:.0%}")
            for r in self.ladder
        ]
        state = "converged" if self.converged else "NOT converged"
        return [
            Table(
                f"Path integral: {contents} at {kelvin:.6g} K, {level}",
                [*energies, *((*row, "") for row in others)],
            ),
            Table(
                f"{self.walkers} walkers, seed {self.seed}, {state}",
                rungs,
                ("J", "energy", "paths each", "autocorrelation", "accepted"),
            ),
        ]

    def _row(self) -> dict[str, Any]:
        names = ("energy", "kinetic", "potential", "regulator", "heat_capacity", "mean_phase")
        return {name: getattr(self, name) for name in names} | {
            "free_energy": self.free_energy or Estimate(np.nan, np.nan, "Ha"),
            "slices": self.ladder[-1].slices,
            "extrapolated": self.extrapolated,
            "converged": self.converged,
            "seed": self.seed,
        }

    def _panels(self) -> list[Panel]:
        panels = [self._ladder_panel()] if self.extrapolated else []
        if self.pair_distributions:
            series = [_bulk(name, each) for name, each in self.pair_distributions.items()]
            panels.append(Panel("Pair distributions", "distance r (bohr)", "P(r) (1/bohr)", series))
        dimensions = self.system["dimensions"]
        series = [_bulk(name, each, dimensions) for name, each in self.densities.items()]
        label = "particles in a shell, " + ("4πr² n(r)" if dimensions == 3 else "2πr n(r)")
        if not self.pair_distributions or self.system["trap"]:
            panels.append(Panel("Densities", "radius r (bohr)", f"{label} (1/bohr)", series))
        return panels

    def _ladder_panel(self) -> Panel:
        highest = self.ladder[-1].slices
        x = highest / np.array([rung.slices for rung in self.ladder])
        y, errors = np.array([(rung.energy.value, rung.energy.error) for rung in self.ladder]).T
        powers = np.array([0.0, *self.bias_powers[:-1]]) / 2
        coefficients = np.linalg.solve((x[1:, None] / x[1]) ** powers, y[1:])
        line = np.linspace(0, x[1], 100)
        series = [
            Series(x, y, errors, f"J = {', '.join(str(rung.slices) for rung in self.ladder)}"),
            Series(line, (line[:, None] / x[1]) ** powers @ coefficients, None, "fit", "line"),
            Series([0.0], [self.energy.value], [self.energy.error], f"limit {self.energy}"),
        ]
        return Panel("Extrapolation in J", f"{highest} / J", "energy (Ha)", series)


def shell_volumes(edges: Floats, dimensions: int) -> Floats:
    """The volume (or area) between successive radii."""
    return np.diff(edges**dimensions) * np.pi * (4 / 3 if dimensions == 3 else 1)


def _bulk(name: str, distribution: Distribution, dimensions: int | None = None) -> Series:
    """A distribution for each unit of r, without its far tail."""
    widths = np.diff(distribution.edges)
    factor = shell_volumes(distribution.edges, dimensions) / widths if dimensions else 1.0
    value, error = distribution.density.value * factor, distribution.density.error * factor
    gathered = np.cumsum(value * widths)
    shown = slice(int(np.argmax(gathered >= _SHOWN * gathered[-1])) + 2)
    return Series(distribution.r[shown], value[shown], error[shown], name, "joined")
