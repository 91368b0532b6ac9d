"""A model that is kept open, and given one design after another, must behave as each design's own files do."""

import random
from ctypes import c_int
from functools import partial

import numpy as np
import pytest

from tests.epanet.bench import BUSY, DAY, PUMPED, SIZED_PUMP, TOWN, bench, town
from tests.oracle.days import Day
from tests.plant.scheme import PUMP_TABLE, TANK_TABLE, Scheme, study
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.epanet.open_session.session import OpenSession
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.toolkit import versions
from wdn_epanet.epanet.write import apply
from wdn_epanet.formulate import formulate, load_study
from wdn_epanet.hydraulics.newton import with_steady_states
from wdn_epanet.model.design import whole_shares

FIRES = [{"ids": ["B", "C", "D"], "flow": 9, "residual_pressure": 5, "multiplier": 1.2, "time": 7}]
OUTAGES = [{"ids": ["P2", "P5"]}]
GAUGED = DAY | {
    "PIPES": DAY["PIPES"].replace("600 150 110 0 Open", "600 150 110 0 CV") + "\n P7 B D 300 100 110 0 Closed",
    "RULES": "RULE a\nIF LINK P2 FLOW > 6\nTHEN PIPE P7 STATUS IS OPEN\nELSE PIPE P7 STATUS IS CLOSED",
}
ALL_BUT_THE_FEED = [{"ids": ["P2", "P3", "P4", "P5"], "actions": ["keep", "replace", "duplicate", "omit"]}]


def random_design(problem, rng):
    """Every decision is drawn, and where pipes may be split a few are."""
    decisions = decisions_of(problem)
    shares = whole_shares(problem, rng.integers(problem.options.exists.sum(axis=1))[problem.options.leader])
    for link in np.flatnonzero(problem.mixable.sum(axis=1) > 1):
        if rng.random() < 0.15:
            shares[link] = 0
            shares[link, rng.choice(np.flatnonzero(problem.mixable[link]), 2, replace=False)] = 0.3, 0.7
    design = decisions.design(shares)
    for decision in decisions.others * 4:
        design = design.changed(**{decision.name: decision.neighbour(design, rng)})
    return with_steady_states(problem, design)


def assert_as_written(model, problem, version, designs=8):
    """Return how many files the open model has had to open."""
    simulator = EpanetSimulator(model, problem)
    kept = simulator.open_model(version)
    rng = np.random.default_rng(1)
    compared = 0
    for design in (random_design(problem, rng) for _ in range(designs)):
        patched = apply(model, problem, design)
        runs = partial(simulator.verifier.runs, design.shares, version=version)
        files = runs(patched.following(runs(patched).own_run))
        named = [number for number, load in enumerate(problem.loads) if load.is_named]
        for load in [None, *rng.permutation(named).tolist()]:
            written = files.own_run if load is None else files.load(load)
            found = kept.solution(design, load)
            if written.converged and not written.is_cut_off.any():
                compared += 1
                assert_same_run(found, written)
            if load is None and not np.array_equal(found.time_s, written.time_s):
                break  # the loads that follow the period would begin apart
    assert compared
    return kept.openings


def assert_same_run(found, written):
    """A shut twin leaks 1e-9 m3/s a metre. Once that has moved a switch by a second, two runs may part for good."""
    steps = min(len(found.time_s), len(written.time_s))
    moved_s = np.abs(found.time_s[:steps] - written.time_s[:steps])
    if moved_s.any():
        steps = np.flatnonzero(moved_s)[0]
        assert moved_s[steps] == 1
    else:
        assert len(found.time_s) == len(written.time_s)
    assert found.head_m[:steps] == pytest.approx(written.head_m[:steps], abs=2e-3)
    assert found.flow_m3s[:steps] == pytest.approx(written.flow_m3s[:steps], abs=2e-5)
    assert found.gradient[:steps] == pytest.approx(written.gradient[:steps], abs=1e-4, rel=1e-3)


@pytest.mark.parametrize("version", versions())
@pytest.mark.parametrize(
    ("sections", "keys", "files"),
    [
        (TOWN, {"fires": [FIRES[0] | {"time": 0}], "outages": OUTAGES, "sizing": "single"}, 3),
        (TOWN, {"outages": OUTAGES, "sizing": "split"}, 4),
        (GAUGED, {"outages": [{"ids": ["P4", "P7"]}], "sizing": "single"}, 2),
        (BUSY, {"fires": FIRES, "outages": [{"ids": ["P2", "U2"]}], "sizing": "single"}, 3),
        (DAY, {"fires": [FIRES[0] | {"duration": "3 h"}], "sizing": "single"}, 2),
    ],
)
def test_twins_omissions_fires_and_outages_are_set_in_files_that_stay_open(sections, keys, files, version):
    case = bench(town(**sections), ALL_BUT_THE_FEED, **keys)
    assert assert_as_written(case.model, case.problem, version, designs=12) == files


@pytest.mark.parametrize("version", versions())
@pytest.mark.parametrize("operation", ["levels", "schedule"])
def test_other_pumps_tank_sizes_and_their_operation_are_set_too(tmp_path, operation, version):
    pumps = [{"id": "U", "catalogue": PUMP_TABLE, "actions": ["keep", "replace", "duplicate"], "operation": operation}]
    tanks = [{"id": "T", "catalogue": TANK_TABLE, "max_raise": 6, "cost_per_height": 10}]
    fires = [{"ids": ["A", "B"], "flow": 3, "residual_pressure": 5, "time": 9}]
    formulation = formulate(study(tmp_path, Scheme(), pumps=pumps, tanks=tanks, fires=fires))
    assert assert_as_written(formulation.model, formulation.problem, version, designs=20) == 2


@pytest.mark.parametrize("version", versions())
@pytest.mark.parametrize(
    "keys",
    [
        {"loads": [{"name": "peak", "multiplier": 1.5, "levels": {"T": 3}}], "whole_period": True},
        {"outages": [{"ids": ["U"], "duration": "2 h"}]},
    ],
    ids=["steady load", "pump out"],
)
def test_trigger_levels_are_set_in_a_load_whose_file_has_dropped_their_controls(tmp_path, keys, version):
    formulation = formulate(study(tmp_path, Scheme(), pumps=[{"id": "U", "operation": "levels"}], **keys))
    assert assert_as_written(formulation.model, formulation.problem, version) == 2


@pytest.mark.parametrize("seed", range(1, 56, 3))
def test_generated_days_with_every_kind_of_switching_run_as_written(tmp_path, seed):
    formulation = formulate(load_study(Day(seed, random.Random(seed)).write(tmp_path), {"sizing": "single"}))
    for version in versions():
        assert assert_as_written(formulation.model, formulation.problem, version) <= 2


@pytest.mark.parametrize("version", versions())
def test_what_the_toolkit_cannot_set_is_written_again(version):
    loads = [{"name": "peak", "multiplier": 1.5}, {"name": "night", "multiplier": 0.3}]
    sections = PUMPED | {"RESERVOIRS": " R 62 s2\n W 30", "PATTERNS": PUMPED["PATTERNS"] + "\n s2 1 1.02"}
    tanks = [{"id": "R", "max_raise": 5, "cost_per_height": 10}]
    case = bench(town(**sections), ALL_BUT_THE_FEED, loads=loads, pumps=SIZED_PUMP, tanks=tanks, sizing="single")
    assert assert_as_written(case.model, case.problem, version) > 3


def test_the_quick_steady_state_is_that_of_the_written_file():
    case = bench(town(), ALL_BUT_THE_FEED, fires=[FIRES[0] | {"time": 0}])
    simulator = EpanetSimulator(case.model, case.problem)
    for choices in ({"P2": {"100": 0.4, "200": 0.6}, "P4": "duplicate 100"}, {"P3": "omit"}, {"P2": "duplicate 300"}):
        design = case.design(**choices)
        for load, written in enumerate(case.verdict(design).loads):
            head_m, flow_m3s = simulator.steady_state(design, load)
            assert head_m == pytest.approx(written.head_m[0], abs=1e-3)
            assert flow_m3s == pytest.approx(written.flow_m3s[0], abs=1e-6)


@pytest.mark.parametrize("version", versions())
def test_no_curve_is_set_while_a_pump_has_it(version, monkeypatch):
    """In WNTR's EPANET 2.2 that corrupts the memory, which shows only now and then."""
    session = OpenSession(bench(town(**PUMPED)).model.text, version)
    project = session.project
    call = project.call
    pump = next(name for name in session.link_index if project.get(c_int, "getlinktype", session.link(name)) == 2)
    were_in_use = []

    def watched(name, *arguments):
        if name == "setcurve":
            were_in_use.append(arguments[0] == project.get(c_int, "getheadcurveindex", session.link(pump)))
        return call(name, *arguments)

    monkeypatch.setattr(project, "call", watched)
    for lift in (40.0, 50.0, 60.0):
        session.set_pump_curve(pump, np.array([[20.0, lift]]))

    assert were_in_use == [False] * 3
