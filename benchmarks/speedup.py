"""Time one worker and several to the same gap."""

from collections.abc import Sequence
from pathlib import Path
from statistics import median

from benchmarks.measure import command_line, figure, find_studies, hardware, markdown, measure, save, study_name
from benchmarks.records import Job, Record


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__, time_limit=60, gap_percent=0.1)
    parser.add_argument("studies", nargs="+", type=Path, help="study files, or folders that hold them")
    parser.add_argument("--repeats", type=int, default=1, help="seeds to run; the table has the median times")
    options = parser.parse_args(argv)
    records = []
    rows = []
    for study in find_studies(options.studies):
        alone, together = (
            [
                measure(Job(str(study), "default", options.sizing, options.time_limit, workers, options.gap, seed))
                for seed in range(options.seed, options.seed + options.repeats)
            ]
            for workers in (1, options.workers)
        )
        records += alone + together
        save(options.json, records)
        rows.append(speedup_row(alone, together))
    print(f"Sizing {options.sizing}, at most {options.time_limit:g} s a run. {hardware()}.\n")
    print(markdown(("Study", "Gap", "1 worker", f"{options.workers} workers", "Speed-up"), rows))


def speedup_row(alone: Sequence[Record], together: Sequence[Record]) -> list[str]:
    """Compare at the gap asked for or, if some run fell short of it, at the tightest gap that every run reached."""
    job = alone[0].job
    traces = [record.gaps() for record in (*alone, *together)]
    if not all(traces):
        return [study_name(job), "none", "", "", ""]
    gap = max(job.gap_percent, *(trace[-1][1] for trace in traces))
    one, many = (median(record.seconds_to_gap(gap) or 0.0 for record in runs) for runs in (alone, together))
    return [study_name(job), figure(gap, ".2f", "%"), f"{one:.1f} s", f"{many:.1f} s", f"{one / many:.2f}x"]


if __name__ == "__main__":
    main()
