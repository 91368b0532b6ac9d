"""What each heuristic is worth: the cost with it switched off, over the cost with all of them, in percent.

    python -m benchmarks.ablation STUDY[:split] ... --time-limit 15 --seeds 2 --jobs 2

Each run has one worker. A heuristic that a study's search does not use is not tried on it.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from statistics import mean
from typing import Any
from unittest.mock import patch

import wdn_epanet as wdn
from wdn_epanet.formulate import formulate, load_study
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.greedy.floor import Floor

NOTHING = "nothing"
_WHOLE_STEPS = {
    "floor": ("wdn_epanet.workflow.searches.first_design", Floor(None, False)),
    "steady start": ("wdn_epanet.optimize.period.search._PeriodSearch._steady_start", None),
}


def switched_off(name: str) -> AbstractContextManager[Any]:
    if name in _WHOLE_STEPS:
        return patch(_WHOLE_STEPS[name][0], return_value=_WHOLE_STEPS[name][1])
    tables = (table for table in (tuning.OPERATOR_SHARES, tuning.RESTART_ODDS) if name in table)
    return next((patch.dict(table, {name: 0.0}) for table in tables), nullcontext())


def heuristics_of(study: str) -> list[str]:
    is_period = formulate(load_study(study.removesuffix(":split"))).problem.needs_simulation
    return [NOTHING, "floor", *(["steady start", *tuning.RESTART_ODDS] if is_period else tuning.OPERATOR_SHARES)]


def cost_without(study: str, name: str, seconds: float, seed: int) -> float:
    path, sizing = study.removesuffix(":split"), "split" if study.endswith(":split") else "single"
    with switched_off(name):
        result = wdn.design(path, sizing=sizing, gap_percent=0.01, time_limit=seconds, workers=1, seed=seed)
    return float("inf") if result.cost is None else result.cost


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+")
    parser.add_argument("--time-limit", type=float, default=15)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1)
    asked = parser.parse_args(arguments)
    with ProcessPoolExecutor(asked.jobs) as pool:
        for study in asked.studies:
            runs = {
                name: [pool.submit(cost_without, study, name, asked.time_limit, seed) for seed in range(asked.seeds)]
                for name in heuristics_of(study)
            }
            costs = {name: mean(run.result() for run in each) for name, each in runs.items()}
            usual = costs.pop(NOTHING)
            changes = ", ".join(f"{name} {100 * (cost / usual - 1):+.2f}" for name, cost in costs.items())
            print(
                f"{Path(study).parent.name}{' (split)' * study.endswith(':split')}: {usual:,.0f}; {changes}", flush=True
            )


if __name__ == "__main__":
    main()
