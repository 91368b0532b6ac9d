"""Run wdn-epanet, the 1991 method, SCIP, differential evolution and greedy narrowing on the same studies, in turn."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.measure import command_line, figure, find_studies, hardware, markdown, measure, save, study_name
from benchmarks.records import SOLVERS, Job, Record

SAME_COST = 1e-6  # costs within this share of each other are equal
RUNS = ("Study", "Solver", "Verified cost", "Bound", "Gap", "Seconds", "Peak MB", "Remark")
RACES = ("Study", "SCIP's last gap", "We reach it in", "Sooner by", "Our cost against SCIP", "Against evolution")


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__, time_limit=60, gap_percent=0.001)
    parser.add_argument("studies", nargs="+", type=Path, help="study files, or folders that hold them")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS, help="which solvers run")
    options = parser.parse_args(argv)
    records = []
    races = []
    for study in find_studies(options.studies):
        runs = {}
        for solver in options.solvers:
            job = Job(
                str(study), solver, options.sizing, options.time_limit, options.workers, options.gap, options.seed
            )
            runs[solver] = measure(job)
            records.append(runs[solver])
            save(options.json, records)
        if "default" in runs and runs.keys() & {"scip", "evolution"}:
            races.append(race_row(runs))
    print(f"Sizing {options.sizing}, {options.time_limit:g} s and {options.workers} workers a run. {hardware()}.\n")
    print(markdown(RUNS, map(run_row, records)))
    if races:
        print(markdown(RACES, races))


def run_row(record: Record) -> list[str]:
    remarks = [record.remark] if record.remark else []
    if record.is_conditional:
        remarks.append("the bound is conditional")
    claimed = record.claimed_cost
    if claimed is not None and (record.cost is None or claimed < record.cost * (1 - SAME_COST)):
        remarks.append(f"it claims {claimed:,.0f}")
    return [
        study_name(record.job),
        record.job.solver,
        figure(record.cost, ",.0f"),
        figure(record.bound, ",.0f"),
        figure(record.gap_percent, ".2f", "%"),
        f"{record.seconds:.1f}",
        f"{record.peak_mb:.0f}",
        "; ".join(remarks),
    ]


def race_row(runs: Mapping[str, Record]) -> list[str]:
    ours = runs["default"]
    costs = [_cost_against(ours, runs.get(peer)) for peer in ("scip", "evolution")]
    return [study_name(ours.job), *_race_to_gap(ours, runs.get("scip")), *costs]


def _race_to_gap(ours: Record, scip: Record | None) -> list[str]:
    if scip is None or not scip.seconds:
        return ["not run", "", ""]
    gap = scip.gap_percent
    closed = gap is not None and gap <= scip.job.gap_percent
    # A run with no design has no gap, and any design with a bound is ahead of it.
    target = 100.0 if gap is None else max(gap, scip.job.gap_percent)
    seconds = None if ours.is_conditional else ours.seconds_to_gap(target)
    return [
        f"closed in {scip.seconds:.1f} s" if closed else figure(gap, ".2f", "%"),
        "not reached" if seconds is None else f"{seconds:.2f} s",
        "" if seconds is None else f"{scip.seconds / seconds:.1f}x",
    ]


def _cost_against(ours: Record, peer: Record | None) -> str:
    if peer is None or not peer.seconds:
        return "not run"
    if ours.cost is None:
        return "neither has a design" if peer.cost is None else "we have no design"
    if peer.cost is None:
        return "it has no design"
    if abs(ours.cost - peer.cost) <= SAME_COST * peer.cost:
        return "equal"
    return f"{100 * (ours.cost / peer.cost - 1):+.4f}%" if peer.cost else "dearer"


if __name__ == "__main__":
    main()
