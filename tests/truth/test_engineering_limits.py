"""Each further limit against enumeration in EPANET, in studies where it makes the cheapest design dearer.

SEEDS=100-500 in the environment tries other seeds.
"""

import os
from functools import cache

import pytest

import wdn_epanet as wdn
from tests.oracle.engineering import LIMITS, engineered_optimum
from tests.truth.test_enumerated import GAP_PERCENT, ROUNDING, bound_alone
from wdn_epanet.formulate import formulate
from wdn_epanet.workflow.refutation import WITHDRAWN

SEEDS = range(*map(int, os.environ.get("SEEDS", f"0-{len(LIMITS)}").split("-")))

solved = cache(engineered_optimum)


@pytest.mark.parametrize("seed", SEEDS, ids=lambda seed: f"{seed}-{LIMITS[seed % len(LIMITS)]}")
@pytest.mark.usefixtures("processor_clock", "no_enumeration")
def test_the_search_finds_the_optimum_and_no_bound_passes_it(tmp_path, seed):
    best = solved(seed)
    study = wdn.Study.load(best.case.written(tmp_path / "case"))
    for sizing in ("single", "split"):
        sized = study.with_values({"sizing": sizing, **best.case.keys()})

        result = wdn.design(sized, gap_percent=GAP_PERCENT, time_limit=3, workers=1)

        assert not [note for note in result.notes if note.startswith(WITHDRAWN)]
        assert result.verified and result.lower_bound <= best.cost * ROUNDING
        assert bound_alone(formulate(sized).problem, best) <= best.cost * ROUNDING
        if sizing == "single":
            assert best.might / ROUNDING <= result.cost <= best.cost * ROUNDING / (1 - GAP_PERCENT / 100)
