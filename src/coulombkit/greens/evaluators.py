"""The ways to get Σ from G. The GF2 loop knows only `Evaluator`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from coulombkit.core.arrays import Floats
from coulombkit.greens import exact
from coulombkit.greens.energies import phi_functional
from coulombkit.greens.journal import Journal, Shares
from coulombkit.greens.placement import GROUPS, Plan, Tally
from coulombkit.greens.problem import Problem
from coulombkit.greens.sampler import Sampler
from coulombkit.greens.triples import sigma_batch, square_roots

# With fewer triples for each orbital the noise in Σ is no small perturbation: the bias outgrows
# the error, and the iteration may not converge.
_TRIPLES_PER_ORBITAL = 30


@dataclass(frozen=True)
class Evaluation:
    """-Σ(τ), and Φ of the G that gave it, with the sampling error."""

    sigma: Floats
    phi: float
    error: float


class Evaluator(ABC):
    """Whatever must survive a restart is kept in the journal."""

    @abstractmethod
    def evaluate(self, green: Floats, stage: str) -> Evaluation:
        """The second-order self-energy of -G(τ)."""

    def refine(self, error: float) -> bool:
        """Sample more from now on, if `error` is too large. True if that changes `evaluate`."""
        return False

    def leave_one_out(
        self, green: Callable[[], Floats], sigma: Floats, start: int
    ) -> Iterator[tuple[Floats, float]]:
        """For the groups from `start`: the last Σ without that group, and the change in Φ."""
        return iter(())


class ExactEvaluator(Evaluator):
    """Full sums, in one orthonormal basis that holds both spins' frames."""

    def __init__(self, problem: Problem, journal: Journal) -> None:
        self._grid, self._journal = problem.grid, journal
        reference, factor = problem.reference, problem.operator.factorised()
        whole = np.hstack([reference.core[0], reference.frames[0]])
        inside = whole.T @ reference.overlap @ reference.frames
        span = linalg.orth(np.hstack(list(inside)), rcond=1e-9)
        self._rotations, basis = span.T @ inside, whole @ span
        self._integrals: Any
        self._batch: Callable[[Any, int], Shares]
        if basis.shape[1] <= exact.DENSE_ORBITALS:
            self._integrals = exact.dense_integrals(factor, basis, len(inside))
            self._batch, self._nodes = exact.dense_batch, range(len(self._grid.nodes) // 2)
        else:
            self._integrals = factor.transformed(basis, basis)
            self._batch, self._nodes = exact.factored_batch, range(len(self._grid.nodes))

    def evaluate(self, green: Floats, stage: str) -> Evaluation:
        rotations = self._rotations[:, None]
        common = rotations @ green @ rotations.mT
        totals = {"sigma": np.zeros(common.shape)}
        shared = (self._integrals, common)
        sigma = self._journal.sweep(stage, self._batch, shared, self._nodes, totals)["sigma"]
        sigma = rotations.mT @ (sigma + sigma.mT) @ rotations / 2
        return Evaluation(sigma, phi_functional(self._grid, sigma, green), 0.0)


class SampledEvaluator(Evaluator):
    """Random vectors that stay the same from one iteration to the next."""

    def __init__(self, problem: Problem, journal: Journal) -> None:
        self._problem, self._state = problem, journal.state
        least = _TRIPLES_PER_ORBITAL * problem.reference.frames.shape[2]
        self._sampler = Sampler(problem, journal, least)

    def evaluate(self, green: Floats, stage: str) -> Evaluation:
        roots, positive = self._roots(green)
        self._sampler.start(roots)
        plan = self._sampler.plan
        totals = {"sampled": self._zeros(roots)}
        if plan.exact_nodes:
            totals["exact"] = self._zeros(roots)
        batches = [*plan.exact_nodes, *self._sampler.batches(plan)]
        totals = self._sampler.sweep(stage, sigma_batch, roots, batches, totals)
        sampled = self._in_frames(totals["sampled"], GROUPS * plan.counts)
        sigma = sampled + self._in_frames(totals["exact"], 1) if plan.exact_nodes else sampled
        self._state["evaluated"] = {
            "plan": plan,
            "moments": totals["moments"],
            "sampled": sampled.astype(roots.dtype),
        }
        phi = phi_functional(self._problem.grid, sigma, positive)
        return Evaluation(sigma, phi, self._tally.error(plan.exact))

    def refine(self, error: float) -> bool:
        return self._sampler.refine(self._tally, error)

    def leave_one_out(
        self, green: Callable[[], Floats], sigma: Floats, start: int
    ) -> Iterator[tuple[Floats, float]]:
        if start == GROUPS:
            return
        roots, _ = self._roots(green())
        plan: Plan = self._state["evaluated"]["plan"]
        values = self._tally.group_values(plan.exact)
        for group in range(start, GROUPS):
            # Drawn again, not kept: all the groups' Σ would take 16 times the memory.
            batches = self._sampler.batches(plan, groups=(group,))
            stage, totals = f"jackknife {group + 1} of {GROUPS}", {"sampled": self._zeros(roots)}
            own = self._sampler.sweep(stage, sigma_batch, roots, batches, totals)["sampled"]
            change = self._state["evaluated"]["sampled"] - self._in_frames(own, plan.counts)
            yield sigma + change / (GROUPS - 1), (values.mean() - values[group]) / (GROUPS - 1)

    @property
    def _tally(self) -> Tally:
        last = self._state["evaluated"]
        return Tally(self._problem.grid.weights, last["plan"].counts, last["moments"])

    def _roots(self, green: Floats) -> tuple[Floats, Floats]:
        return square_roots(green, self._problem.reference.frames, self._problem.operator.dtype)

    @staticmethod
    def _zeros(roots: Floats) -> Floats:
        return np.zeros((*roots.shape[:3], roots.shape[2]), roots.dtype)

    def _in_frames(self, sums: Floats, counts: Any) -> Floats:
        frames = self._problem.reference.frames[:, None].astype(sums.dtype)
        sigma = (frames.mT @ sums @ frames).astype(float)
        return (sigma + sigma.mT) / (2 * np.reshape(counts, (-1, 1, 1)))
