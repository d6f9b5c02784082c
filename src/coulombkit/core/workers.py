"""Running batches on executors, with their common data sent to each worker once."""

import os
import socket
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

from coulombkit.core.threads import serial_blas

Batch = Callable[[Any, Any], Any]

_UNKNOWN_WIDTH = 32  # for an executor that does not tell how many workers it has
_RUNS_KEPT = 4  # a worker may serve several runs by turns
_POLL_SECONDS = 0.5

# On a worker: the common data by token, oldest first.
_held: dict[str, Any] = {}


@dataclass(frozen=True)
class _Missing:
    """A worker's answer when it does not hold the common data yet."""

    worker: tuple[str, int]


def hold(token: str, shared: Any) -> None:
    """On a worker: keep `shared` for the batches that name `token`."""
    _held[token] = shared
    for old in list(_held)[:-_RUNS_KEPT]:
        _held.pop(old, None)


def is_held(token: str) -> bool:
    """On a worker: whether `hold` has kept something under `token`."""
    return token in _held


def release(token: str) -> None:
    """On a worker: drop what `hold` kept."""
    _held.pop(token, None)


def _run_remotely(function: Batch, token: str, task: Any, *shared: Any) -> Any:
    if shared:
        hold(token, *shared)
    if not is_held(token):
        return _Missing((socket.gethostname(), os.getpid()))
    with serial_blas:
        return function(_held[token], task)


class Lane:
    """An executor, and how many batches to keep in it.

    An executor cannot address one worker. So a batch goes out bare, and only when a worker
    answers that it lacks the common data does the batch go again with that data.
    """

    def __init__(self, executor: Executor, slots: int | None = None) -> None:
        self.executor = executor
        width = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
        self._slots = slots or 2 * (width or _UNKNOWN_WIDTH)
        self._shared: Any = None
        self._token = uuid.uuid4().hex

    def slots(self) -> int:
        return self._slots

    def share(self, shared: Any) -> None:
        """Make `shared` the common data of the batches to come."""
        if shared is not self._shared:
            self._shared, self._token = shared, uuid.uuid4().hex

    def submit(self, function: Batch, task: Any, with_data: bool) -> Future[Any]:
        if isinstance(self.executor, ThreadPoolExecutor):
            return self.executor.submit(function, self._shared, task)
        data = (self._shared,) if with_data else ()
        return self.executor.submit(_run_remotely, function, self._token, task, *data)


@dataclass(frozen=True)
class _Job:
    index: int
    task: Any
    lane: Lane
    delivers_to: tuple[str, int] | None = None


def map_in_order(
    lanes: list[Lane], function: Batch, shared: Any, tasks: Iterable[Any]
) -> Iterator[Any]:
    """Yield `function(shared, task)` in the order of `tasks`, wherever each one ran."""
    for lane in lanes:
        lane.share(shared)
    slots = {lane: lane.slots() for lane in lanes}
    waiting = enumerate(tasks)
    running: dict[Future[Any], _Job] = {}
    parked: list[_Job] = []  # turned away by a worker whose data is already on its way
    finished: dict[int, Any] = {}
    wanted = 0

    def start(job: _Job) -> None:
        running[job.lane.submit(function, job.task, job.delivers_to is not None)] = job

    def fill() -> None:
        for lane, room in slots.items():
            busy = sum(job.lane is lane for job in (*running.values(), *parked))
            # Finished batches wait for their turn in memory, so do not run far ahead.
            for _ in range(room - busy if len(finished) < 2 * sum(slots.values()) else 0):
                if item := next(waiting, None):
                    start(_Job(*item, lane))

    def collect(job: _Job, value: Any) -> None:
        if not isinstance(value, _Missing):
            finished[job.index] = value
            while job.delivers_to and parked:
                start(parked.pop(0))
        elif any(other.delivers_to == value.worker for other in running.values()):
            parked.append(job)
        else:
            start(_Job(job.index, job.task, job.lane, value.worker))

    try:
        with serial_blas:
            fill()
            while running or finished:
                if wanted in finished:
                    yield finished.pop(wanted)
                    wanted += 1
                else:
                    done, _ = wait(running, _POLL_SECONDS, FIRST_COMPLETED)
                    for future in done:
                        collect(running.pop(future), future.result())
                fill()
    finally:
        for future in running:
            future.cancel()
