"""The benchmarks' stopwatches."""

import statistics
import time


def timed(function, *arguments, **keywords):
    """The value, wall seconds and CPU seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    value = function(*arguments, **keywords)
    return value, time.perf_counter() - wall, time.process_time() - cpu


def least_cpu(work, repeats=3):
    """The least CPU time of some runs, and the value."""
    values, _, seconds = zip(*(timed(work) for _ in range(repeats)), strict=True)
    return min(seconds), values[-1]


def median_wall(work, repeats):
    """The median wall time, and the value. The least would favour the shorter of two jobs."""
    seconds = []
    for _ in range(repeats):
        value, wall, _ = timed(work)
        seconds.append(wall)
    return statistics.median(seconds), value
