"""Design generated gravity schemes with every main a site for a break-pressure tank, and with tanks placed by rule."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.hillside import TANK_COST, by_rule, hillside, write_hillside
from benchmarks.measure import command_line, figure, hardware, markdown, measure
from benchmarks.records import Job

HEADER = ("Scheme", "Tanks by rule", "Cost by rule", "Our cost", "Difference", "Proven gap", "Seconds")
RULE_M = 60.0


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__, time_limit=60, gap_percent=0.5)
    parser.add_argument("--pipes", type=int, default=300, help="in each scheme")
    parser.add_argument("--schemes", type=int, default=3, help="how many are generated")
    options = parser.parse_args(argv)
    terms = "default", options.sizing, options.time_limit, options.workers, options.gap, options.seed
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for number in range(1, options.schemes + 1):
            places = hillside(options.pipes, number)
            tanks = by_rule(places, RULE_M)
            ruled = measure(Job(str(write_hillside(Path(folder, f"rule-{number}"), places, tanks)), *terms))
            free = measure(Job(str(write_hillside(Path(folder, f"free-{number}"), places)), *terms))
            rule_cost = ruled.cost and ruled.cost + TANK_COST * len(tanks)
            difference = 100 * (free.cost / rule_cost - 1) if free.cost and rule_cost else None
            costs = figure(rule_cost, ",.0f"), figure(free.cost, ",.0f")
            shares = figure(difference, "+.1f", "%"), figure(free.gap_percent, ".2f", "%")
            rows.append([str(number), str(len(tanks)), *costs, *shares, f"{free.seconds:.0f}"])
    print(f"Sizing {options.sizing}, {options.pipes} pipes, {options.workers} workers. {hardware()}.\n")
    print(markdown(HEADER, rows))


if __name__ == "__main__":
    main()
