"""Measure time and memory to the first verified design and its bound, on generated towns of growing size."""

import math
import tempfile
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from benchmarks.measure import command_line, figure, hardware, markdown, measure, save
from benchmarks.records import Job, Record
from benchmarks.towns import write_town

HEADER = ("Pipes", "Seconds", "Time grows as", "Peak MB", "Memory grows as", "Verified cost", "Bound", "Gap", "Remark")


def main(argv: Sequence[str] | None = None) -> None:
    # Any design with a bound above zero ends a run at this gap.
    parser = command_line(__doc__, time_limit=120, gap_percent=99.9)
    parser.add_argument("--pipes", nargs="+", type=int, default=(100, 1000, 10_000), help="the sizes of the towns")
    options = parser.parse_args(argv)
    records: dict[int, Record] = {}
    with tempfile.TemporaryDirectory() as folder:
        for pipes in sorted(set(options.pipes)):
            study = write_town(Path(folder, f"town-{pipes}"), pipes, options.seed)
            job = Job(
                str(study), "default", options.sizing, options.time_limit, options.workers, options.gap, options.seed
            )
            records[pipes] = measure(job)
            save(options.json, records.values())
    print(f"Sizing {options.sizing}, {options.workers} workers, from reading to EPANET's verdict. {hardware()}.\n")
    print(markdown(HEADER, growth_rows(records)))


def growth_rows(records: dict[int, Record]) -> list[list[str]]:
    seconds = _powers({pipes: record.seconds for pipes, record in records.items()})
    memory = _powers({pipes: record.peak_mb for pipes, record in records.items()})
    return [
        [
            f"{pipes:,}",
            f"{record.seconds:.1f}",
            seconds.get(pipes, ""),
            f"{record.peak_mb:.0f}",
            memory.get(pipes, ""),
            figure(record.cost, ",.0f"),
            figure(record.bound, ",.0f"),
            figure(record.gap_percent, ".1f", "%"),
            record.remark,
        ]
        for pipes, record in records.items()
    ]


def _powers(values: dict[int, float]) -> dict[int, str]:
    """Return the power of the number of pipes by which a value grew from the town before. One is linear."""
    return {
        large: f"n^{math.log(values[large] / values[small], large / small):.2f}"
        for small, large in pairwise(pipes for pipes in values if values[pipes] > 0)
    }


if __name__ == "__main__":
    main()
