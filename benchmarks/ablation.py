"""What each operator is worth: by how much the mean cost over the seeds rises when it is switched off.

    python -m benchmarks.ablation LIST.csv --without Tabu Perturb --seeds 5 --jobs 2

The list is that of `benchmarks.seeds`. An operator is tried only on the studies in which it had a job. The last row
has the mean over those, with its standard error; an operator earns its place only if the mean is well above that.
"""

from collections.abc import Sequence
from math import inf, sqrt
from statistics import mean, variance

from benchmarks.measure import markdown
from benchmarks.seeds import Runner, command_line, excesses, read_list, summary
from wdn_epanet.optimize.operators.registry import OPERATORS
from wdn_epanet.optimize.parameters import Parameters


def rise(usual: Sequence[float], without: Sequence[float]) -> tuple[float, float]:
    """Return the rise in the mean cost, in percent, and its variance:  (var(usual) + var(without)) / seeds."""
    best = min(*usual, *without)
    if best == inf:
        return 0.0, 0.0
    before = excesses(usual, best)
    after = excesses(without, best)
    spread = (variance(before) + variance(after)) / len(usual) if len(usual) > 1 else inf
    return mean(after) - mean(before), spread


def overall(rises: Sequence[tuple[float, float]]) -> str:
    if not rises:
        return ""
    means, variances = zip(*rises, strict=True)
    return f"{mean(means):+.2f} ± {sqrt(sum(variances)) / len(rises):.2f}"


def main(arguments: list[str] | None = None) -> None:
    parser = command_line(__doc__)
    names = [operator.__name__ for operator in OPERATORS]
    parser.add_argument("--without", nargs="+", default=names, help="operators; join some with + to drop them together")
    asked = parser.parse_args(arguments)
    rows = read_list(asked.list)
    rises: dict[str, list[tuple[float, float]]] = {name: [] for name in asked.without}
    usual_costs = []
    lines = []
    with Runner(asked) as runner:
        for row, usual_runs in [(row, runner.over_seeds(row, Parameters())) for row in rows]:
            usual_costs.append([each.result().cost for each in usual_runs])
            used = {name for each in usual_runs for name in each.result().operators}
            tried = [name for name in asked.without if used.intersection(name.split("+"))]
            runs = {name: runner.over_seeds(row, Parameters().without(*name.split("+"))) for name in tried}
            for name in tried:
                rises[name].append(rise(usual_costs[-1], [each.result().cost for each in runs[name]]))
            lines.append([row.name, *(f"{rises[name][-1][0]:+.2f}" if name in tried else "" for name in asked.without)])
            print(" | ".join(lines[-1]), flush=True)
    print(summary(rows, usual_costs))
    print(markdown(["Study", *asked.without], [*lines, ["Mean", *map(overall, rises.values())]]))


if __name__ == "__main__":
    main()
