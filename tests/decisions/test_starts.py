"""A design is saved with its result, and a later search starts from all of it."""

import json
from pathlib import Path

import numpy as np
import pytest

import wdn_epanet as wdn
from tests.plant.scheme import PUMP_TABLE, SIZE_THE_MAIN, TANK_TABLE, Scheme, designed, study
from tests.searching import run_only
from tests.village import EXAMPLES
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.formulate import formulate
from wdn_epanet.model.design import fingerprint
from wdn_epanet.optimize.operators.adoption import Adopt
from wdn_epanet.workflow.warm_start import warm_start

pytestmark = pytest.mark.usefixtures("processor_clock")
TANKS = [{"id": "T", "catalogue": TANK_TABLE, "actions": ["keep", "replace"], "max_raise": 6, "cost_per_height": 10}]
EQUIPMENT = {
    operation: {"pumps": [{"id": "U", "catalogue": PUMP_TABLE, "operation": operation}], "tanks": TANKS}
    for operation in ("levels", "schedule")
}
EQUIPMENT["duty"] = {"pumps": [{"id": "U", "max_head": 100, "cost_per_kw": 500}]}


def moved(decisions, design, rng):
    for decision in decisions.others:
        design = design.changed(**{decision.name: decision.neighbour(design, rng)})
    return design


@pytest.mark.parametrize("name", EQUIPMENT)
def test_every_decision_counts_in_the_fingerprint_and_survives_json(tmp_path, name):
    decisions = decisions_of(formulate(study(tmp_path, pipes=SIZE_THE_MAIN, **EQUIPMENT[name])).problem)
    rng = np.random.default_rng(0)
    design = moved(decisions, decisions.design(decisions.links.ample), rng)

    restored = decisions.restored(json.loads(json.dumps(decisions.saved(design))))

    assert fingerprint(restored) == fingerprint(design)
    for decision in decisions.others:
        others = [design.changed(**{decision.name: decision.neighbour(design, rng)}) for _ in range(10)]
        are_same = [np.array_equal(other[decision.name], design[decision.name]) for other in others]
        assert [fingerprint(other) == fingerprint(design) for other in others] == are_same
        assert not all(are_same) or not decision.size


@pytest.mark.parametrize("name", EQUIPMENT)
def test_a_saved_result_starts_a_search_with_its_pumps_tanks_and_operation(tmp_path, monkeypatch, name):
    own = study(tmp_path, Scheme(pump="M", volume_m3=380), pipes=SIZE_THE_MAIN, **EQUIPMENT[name])
    first = designed(own, seconds=3, out=tmp_path / "out")
    run_only(monkeypatch, Adopt)

    again = designed(own, start=wdn.Result.load(tmp_path / "out"))

    assert first.verified
    assert again._inp == first._inp


def test_a_result_that_was_saved_without_its_design_starts_a_search_from_its_pipes():
    old = wdn.Result.load(Path(__file__).parents[1] / "saved" / "format-1")
    own = wdn.Study.load(EXAMPLES / "two-loop-pumped" / "study.toml")
    problem = formulate(own).problem

    start = warm_start(problem, old)

    assert np.vdot(start.shares, problem.options.cost) == pytest.approx(old.costs.pipes, rel=1e-5)
    assert wdn.design(own, start=old, workers=1).cost == pytest.approx(old.cost, rel=0.005)
