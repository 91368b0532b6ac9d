"""Cost and bound of seeded one-worker runs, which a change that only moves or renames code must leave as they are.

    python -m benchmarks.seeded [STUDY ...] > before.txt

The clock ticks at each reading instead of with time, so that even a run that meets its limit repeats exactly.
"""

import itertools
import sys
from pathlib import Path
from unittest.mock import patch

import wdn_epanet as wdn

EXAMPLES = Path(__file__).parent.parent / "inp_examples"
TICK_S = 0.001
TIME_LIMIT_S = 5.0


def seeded_run(study: Path, sizing: str) -> wdn.Result:
    ticks = itertools.count(step=TICK_S)
    with patch("time.monotonic", ticks.__next__):
        return wdn.design(study, sizing=sizing, gap_percent=0.1, time_limit=TIME_LIMIT_S, workers=1, seed=1)


def main(studies: list[Path]) -> None:
    for study, sizing in itertools.product(studies or sorted(EXAMPLES.glob("*/study.toml")), ("split", "single")):
        result = seeded_run(study, sizing)
        bound = result.conditional_bound if result.lower_bound is None else result.lower_bound
        print(study.parent.name, sizing, result.status, result.cost, bound, flush=True)


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
