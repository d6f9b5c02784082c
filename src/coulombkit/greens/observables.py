"""Every number that a GF2 result reports, with its error."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coulombkit.core.arrays import Floats
from coulombkit.core.estimate import Estimate
from coulombkit.core.record import Record
from coulombkit.greens import energies, jackknife, properties
from coulombkit.greens.dyson import Fields, Solution, next_chemical_potential, solve_dyson
from coulombkit.greens.problem import EXACT_ACCURACY, SAMPLED_ACCURACY, Problem

Observables = dict[str, Any]

_UNITS = {
    "energy": "Ha",
    "free_energy": "Ha",
    "entropy": "kB",
    "chemical_potential": "Ha",
    "ionisation_energy": "Ha",
    "electron_affinity": "Ha",
    "dipole_moment": "e bohr",
    "natural_occupations": "e",
}
# The others are not smooth where levels cross, so their bias widens the error bar instead.
_UNBIASED = ("energy", "free_energy", "entropy")


@dataclass(frozen=True, eq=False)
class Iterate(Record):
    """The fields that an iteration gave, and Φ of the G that went in, with its sampling error."""

    fields: Fields
    phi: float
    error: float

    def phi_at(self, solution: Solution, sigma: Floats) -> float:
        """Φ at a nearby G, to first order: its derivative is Σ, and it is quartic in G.
        `sigma` is this iterate's Σ, or the same from fewer triples."""
        grid, green = solution.grid, solution.green
        whole = energies.phi_functional(grid, self.fields.sigma, green)
        part = whole if sigma is self.fields.sigma else energies.phi_functional(grid, sigma, green)
        return part + 3 * (whole - self.phi)


def count_resolution(problem: Problem) -> float:
    """The fewest thermally excited electrons that can still fix μ."""
    return 1e-4 if problem.options.stochastic else 1e-7


def observe(
    problem: Problem, fields: Fields, last: Iterate, sigma: Floats
) -> tuple[Solution, Observables]:
    """Solve Dyson's equation for `fields`, with Φ from `last.phi_at(solution, sigma)`."""
    reference, grid = problem.reference, problem.grid
    solution = solve_dyson(grid, fields, determinant=True)
    static = energies.mean_field(reference, problem.fock_operator, solution.density).energy
    terms = (solution, reference.electrons, static, last.phi_at(solution, sigma))
    energy, free = energies.internal_energy(*terms), energies.free_energy(*terms)
    total = 2 * spin_densities(problem, solution).mean(axis=0)
    ionisation, affinity = properties.extended_koopmans(solution)
    mu = next_chemical_potential(solution, reference.electrons, count_resolution(problem))
    return solution, {
        "energy": energy - reference.energy,
        "free_energy": free - reference.energy,
        "entropy": grid.beta * (energy - free),
        "chemical_potential": mu.mean(),
        "ionisation_energy": ionisation,
        "electron_affinity": affinity,
        "dipole_moment": properties.dipole_moment(reference, total),
        "natural_occupations": properties.natural_occupations(reference, total),
    }


def observe_without_group(problem: Problem, last: Iterate, sigma: Floats) -> Observables:
    """A jackknife replica. F and the G inside Σ stay as they are: the energy is stationary in both."""
    return observe(problem, replace(last.fields, sigma=sigma), last, sigma)[1]


def spin_densities(problem: Problem, solution: Solution) -> Floats:
    """Shape (spin, AO, AO), with the frozen core and the exact count."""
    density = properties.counted_density(solution, problem.reference.electrons)
    return properties.atomic_density(problem.reference, density)


def estimates(
    problem: Problem,
    final: Observables,
    before: Observables,
    replicas: list[Observables],
    phi_error: float,
) -> dict[str, Estimate]:
    """The observables with errors from sampling, from the last step's change, and from the time
    grid. Energies are measured from Hartree-Fock. "bias" is what was taken out of the energy."""
    accuracy = SAMPLED_ACCURACY if problem.options.stochastic else 30 * EXACT_ACCURACY
    scale = accuracy * (1 + abs(final["energy"]))
    floors = dict.fromkeys(_UNITS, scale) | {"entropy": problem.grid.beta * scale}
    out = {}
    for name, unit in _UNITS.items():
        value, noise = final[name], 0.0
        if replicas:
            values = np.array([replica[name] for replica in replicas])
            noise = np.hypot(jackknife.spread(values), jackknife.bias(value, values))
            if name in _UNBIASED:
                shifts = np.array([replica["phi"] for replica in replicas])
                value, noise = jackknife.unbiased(value, values, shifts, phi_error)
        elif phi_error:  # stopped before the jackknife
            noise = phi_error if name in ("energy", "free_energy") else np.inf
        # Twice the last step covers a geometric approach with a ratio up to 2/3.
        systematic = 2 * np.abs(final[name] - before[name]) + floors[name]
        out[name] = Estimate(value, np.hypot(noise, systematic), unit)
    removed = final["energy"] - out["energy"].value
    return out | {"bias": Estimate(removed, jackknife.BIAS_UNCERTAINTY * abs(removed), "Ha")}
