"""How much a sweep gains from more cores, and what it adds to each case: `python -m benchmarks.sweep_speed`.

The speed-up is measured on cases of Hanoi that end on their gap. The overhead is measured on cases of the two-loop
network that take almost no time: it is the time on the cores, less the designs' own seconds, for each case.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import wdn_epanet as wdn

EXAMPLES = Path(__file__).parent.parent / "inp_examples"
PRESSURE = "limits.min_pressure"


def timed(example: str, cases: int, gap_percent: float, **where: Any) -> tuple[float, float]:
    """Return the seconds that a sweep takes, saving included, and the sum of its designs' own seconds."""
    grid = {PRESSURE: np.linspace(25, 32, cases)}
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        table = wdn.sweep(
            EXAMPLES / example / "study.toml", grid, gap_percent=gap_percent, out=out, progress=False, **where
        )
        seconds = time.perf_counter() - began
    if not (table.status == "optimal").all():
        raise SystemExit(f"A case did not reach its gap, so the times do not compare:\n{table}")
    return seconds, table.seconds.sum()


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=workers, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        timed("two-loop", workers, 50, client=client)  # a cluster that is in use has its imports behind it
        yield client


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--cases", type=int, default=8, help="of Hanoi; the overhead takes three times as many")
    parser.add_argument("--gap", type=float, default=1.0, help="percent, for Hanoi")
    options = parser.parse_args()
    times = []

    def row(name: str, cores: int, **where: Any) -> None:
        times.append(timed("hanoi", options.cases, options.gap, **where)[0])
        seconds, own = timed("two-loop", 3 * options.cases, 50, **where)
        overhead_ms = 1000 * (seconds * cores - own) / (3 * options.cases)
        print(f"| {name} | {times[-1]:.1f} | {times[0] / times[-1]:.2f} | {overhead_ms:.0f} |", flush=True)

    timed("two-loop", 1, 50, workers=1)
    print(f"| Where | {options.cases} cases of Hanoi (s) | Speed-up | Overhead a case (ms) |\n|---|---|---|---|")
    row("1 process", 1, workers=1)
    row(f"{options.workers} local processes", options.workers, workers=options.workers)
    if find_spec("distributed"):
        with local_cluster(options.workers) as client:
            row(f"{options.workers} Dask workers", options.workers, client=client)


if __name__ == "__main__":
    main()
