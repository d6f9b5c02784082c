"""Parallel efficiency of two one-thread workers, the serial share, and the bytes sent.

python benchmarks/cluster.py
"""

import pickle
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from multiprocessing import get_context

from distributed import Client, LocalCluster
from molecules import ROOT, mean_field
from timing import timed

import coulombkit as ck


class Meter(Executor):
    """Runs batches here and now, and counts their time and what would cross a network."""

    def __init__(self):
        self.seconds = self.once = self.traffic = self.batches = 0

    def submit(self, function, *arguments):
        future, start = Future(), time.perf_counter()
        future.set_result(function(*arguments))
        self.seconds += time.perf_counter() - start
        self.once += len(pickle.dumps(arguments[-1])) if arguments[-1] else 0
        self.traffic += len(pickle.dumps((arguments[:-1], future.result())))
        self.batches += 1
        return future


def chain(error=4.5e-4, **options):
    return ck.mp2(mean_field("H100"), beta=50, stochastic=True, error=error, seed=1, **options)


def helium(error=3e-3, **options):
    system = ck.System.read(ROOT / "examples/helium.toml")
    return ck.pimc(system, error=f"{error} Ha", seed=1, **options)


def main():
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "n_workers": 2,
        "threads_per_worker": 1,
    }
    with (
        ProcessPoolExecutor(2, get_context("spawn")) as pool,
        LocalCluster(**local) as cluster,
        Client(cluster) as client,
    ):
        for work, run in (("H100 sMP2", chain), ("helium", helium)):
            engines = {"process pool": pool, "Dask": client}
            for executor in (None, *engines.values()):
                run(0.05, executor=executor, threads=1)  # loads the kernels
            meter = Meter()
            alone, one, _ = timed(run, executor=meter, threads=1)
            print(
                f"{work}: {alone.energy} in {one:.1f} s on one thread, serial share "
                f"{1 - meter.seconds / one:.1%}; {meter.once / 1e6:.1f} MB to each worker, "
                f"{meter.traffic / 1e6:.1f} MB with {meter.batches} batches"
            )
            for engine, executor in engines.items():
                result, two, _ = timed(run, executor=executor, threads=1)
                print(
                    f"  {engine}: {two:.1f} s, efficiency {one / two / 2:.0%}, energy differs by "
                    f"{abs(result.energy.value - alone.energy.value):.0e} Ha",
                    flush=True,
                )


if __name__ == "__main__":
    main()
