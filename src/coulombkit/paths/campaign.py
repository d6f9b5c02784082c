"""Running rounds of batches until a quantity has the error that was asked for."""

from dataclasses import dataclass, field

from coulombkit.core.errors import InputError
from coulombkit.core.run import Run
from coulombkit.core.streams import stream
from coulombkit.paths import schedule
from coulombkit.paths.batch import Setup, Task, build_setup, run_batch
from coulombkit.paths.chain import Chain, advance_chain, refine_chain, start_chain
from coulombkit.paths.diagnostics import is_hopeless, run_warnings
from coulombkit.paths.ladder import RUNGS, Ladder, first_rungs
from coulombkit.paths.model import Model, build_model
from coulombkit.paths.system import System

MAX_SLICES = 2**17
MAX_NUMBERS = 2**27  # in the paths of all walkers at one J: 512 MB
DEFAULT_SHARE = 1e-3  # the default error, as a share of the energy


@dataclass(frozen=True)
class Outcome:
    """How far one ladder got."""

    ladder: Ladder
    target: float
    converged: bool
    warnings: list[str]


def fits(model: Model, slices: int, walkers: int) -> bool:
    """Whether J = `slices` is within the limits."""
    numbers = slices * model.anchors.size * walkers
    return slices <= MAX_SLICES and numbers <= MAX_NUMBERS


def check_size(model: Model, slices: int | None, walkers: int) -> None:
    """Refuse a run that is too large, before anything is allocated."""
    highest = slices or first_rungs(model)[-1]
    if not fits(model, highest, walkers):
        raise InputError(
            f"this run needs {highest:,} slices for {len(model.names)} particles and {walkers} "
            f"walkers, past the limit of {MAX_SLICES:,} slices or {MAX_NUMBERS:,} coordinates. "
            + ("Use fewer slices." if slices else "Raise the temperature, or set the slices.")
        )


@dataclass
class Campaign:
    """The ladders of one run, by number: that of the system itself is 0, and the others have a
    weaker coupling. Its chains are the run's whole state."""

    system: System
    slices: int | None
    walkers: int
    run: Run
    _chains: dict[int, list[Chain]] = field(init=False)

    def __post_init__(self) -> None:
        saved = self.run.restored or {}
        self._chains = {int(key): [Chain(**each) for each in saved[key]] for key in saved}

    def save(self, force: bool = False) -> None:
        """Checkpoint the last whole round."""
        state = {str(key): [vars(each) for each in chains] for key, chains in self._chains.items()}
        self.run.save(state, force)

    def converge(
        self, name: str, error: float | None, number: int = 0, coupling: float = 1.0
    ) -> Outcome:
        """Sample until the energy `name` has this `error`, or the run must stop."""
        model = build_model(self.system, coupling)
        rungs = [self.slices] if self.slices else first_rungs(model)
        if number not in self._chains:
            rng = stream(self.run.seed, number, rungs[0])
            self._chains[number] = [start_chain(model, rungs[0], self.walkers, rng)]
        chains, setups = self._chains[number], dict[int, Setup]()
        stage = f"coupling {coupling:.3f}: " if number else ""
        while True:
            window = chains[-RUNGS:]
            if not chains[0].paths:  # whatever stops the run, there must be something to show
                paths = [schedule.warm_up_paths(model, chains[0])]
            else:
                ladder = self._best_ladder(model, chains)
                target = error or DEFAULT_SHARE * ladder.scale
                plan = self._plan(ladder, number, rungs, name, target, stage)
                if isinstance(plan, Outcome):
                    return plan
                paths, window = plan, chains[-RUNGS:]
            if any(chain.slices not in setups for chain in window):
                setups = {c.slices: setups.get(c.slices) or self._setup(model, c) for c in window}
            chains[-RUNGS:] = self._round(model, setups, number, window, paths)
            self.save()

    def _setup(self, model: Model, chain: Chain) -> Setup:
        return build_setup(model, self.system.interaction, chain.slices, not self.slices)

    def _best_ladder(self, model: Model, chains: list[Chain]) -> Ladder:
        """The highest chains that have been measured, or failing that, warmed up."""
        measured = [chain for chain in chains if not chain.warming]
        begun = [chain for chain in chains if chain.paths]
        best = next((each[-RUNGS:] for each in (measured, begun) if len(each) >= RUNGS), begun[-1:])
        return Ladder(model, self.system.interaction, best)

    def _plan(
        self, ladder: Ladder, number: int, rungs: list[int], name: str, target: float, stage: str
    ) -> Outcome | list[int]:
        """The outcome if the run is over, or else the paths of each chain in the next round."""
        model, chains = ladder.model, self._chains[number]
        measuring = len(chains) >= len(rungs) and not any(chain.warming for chain in chains)

        def outcome(converged: bool, *reasons: str) -> Outcome:
            return Outcome(ladder, target, converged, [*run_warnings(ladder), *reasons])

        if is_hopeless(ladder):
            return outcome(False)
        if measuring and schedule.has_reached(ladder, name, target):
            return outcome(True)
        if measuring and schedule.is_at_rounding(ladder, name, target):
            return outcome(False, "The error asked for is below that of rounding. Ask for less.")
        if self.run.stopping:
            return outcome(False)
        if measuring and not schedule.needs_higher_rung(ladder, name, target):
            fraction = schedule.fraction_done(ladder, name, target)
            self.run.report(f"{stage}sampling", fraction, ladder.energy(name))
            return schedule.next_paths(ladder, name, target)
        if measuring and not fits(model, 2 * chains[-1].slices, self.walkers):
            return outcome(False, "That error needs more slices than the limit. Ask for less.")
        if not chains[-1].stage:
            coarse = chains[-1]
            for slices in [2 * coarse.slices] if measuring else rungs[len(chains) :]:
                rng = stream(self.run.seed, number, slices)
                chains.append(refine_chain(model, coarse, slices, rng))
        self.run.report(f"{stage}warm-up to J = {chains[-1].slices}", None, ladder.energy(name))
        return [schedule.warm_up_paths(model, c) if c.warming else 0 for c in chains[-RUNGS:]]

    def _round(
        self,
        model: Model,
        setups: dict[int, Setup],
        number: int,
        chains: list[Chain],
        paths: list[int],
    ) -> list[Chain]:
        """The chains after one more round, or as they were if it was cut short."""
        # The dearest batches go first, so that the workers finish together.
        order = sorted(
            (rung for rung in range(len(chains)) if paths[rung]),
            key=lambda rung: -paths[rung] * schedule.path_cost(model, chains[rung]),
        )
        tasks = [
            Task(
                (self.run.seed, number, chain.slices, chain.rounds, group),
                modes,
                chain.step,
                chain.steps,
                paths[rung],
            )
            for rung, chain in ((rung, chains[rung]) for rung in order)
            for group, modes in enumerate(chain.modes)
        ]
        batches = []
        for batch in self.run.map(run_batch, setups, tasks):
            batches.append(batch)
            if self.run.stopping and chains[0].paths and len(batches) < len(tasks):
                return chains
        groups, advanced = len(chains[0].modes), list(chains)
        for place, rung in enumerate(order):
            own = batches[place * groups : (place + 1) * groups]
            advanced[rung] = advance_chain(model, chains[rung], paths[rung], own)
        return advanced
