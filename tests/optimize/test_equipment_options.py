"""Pumps and valves with options of their own, against every design enumerated in EPANET's own toolkit."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pytest

import wdn_epanet as wdn
from tests.oracle.toolkit import en
from tests.village import write_study
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.formulate import formulate
from wdn_epanet.model.equipment import PumpModel, Station
from wdn_epanet.model.problem import Action
from wdn_epanet.optimize.outcome import Settings
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.workflow.searches import Searches

SIZES = {100: 20, 150: 34, 200: 50}
LENGTHS = {"main": 1200, "AB": 500, "AC": 600}
PUMPS = {(30, 30): 0, (30, 38): 6000, (35, 50): 21000}  # duty in L/s and m, and cost; the first is there already
VALVE_COST = 1500


def town(diameters=(100, 100, 100), duty=(30, 30), valve="Open", hours=0):
    pipes = zip(("main O A", "AB A B", "AC A C"), LENGTHS.values(), diameters, strict=True)
    rows = "".join(f" {pipe} {length} {diameter} 120\n" for pipe, length, diameter in pipes)
    return (
        "[JUNCTIONS]\n O 0 0\n A 10 8 day\n B 14 16 day\n C 6 4 day\n[RESERVOIRS]\n R 12\n"
        f"[PIPES]\n{rows}[PUMPS]\n U R O HEAD U\n[VALVES]\n V C B 100 TCV 5\n[CURVES]\n U {duty[0]} {duty[1]}\n"
        f"[STATUS]\n{' V Closed' * (valve == 'Closed')}\n[PATTERNS]\n day 1 0.6 1.15\n"
        + "[CONTROLS]\n LINK U OPEN IF NODE A BELOW 5\n" * bool(hours)
        + f"[TIMES]\n Duration {hours}\n[OPTIONS]\n Units LPS\n Accuracy 0.00001\n[END]\n"
    )


def least_pressure(text, folder):
    (folder / "trial.inp").write_text(text)
    project, pressures = en.createproject(), []
    en.open(project, str(folder / "trial.inp"), str(folder / "trial.rpt"), "")
    en.openH(project)
    en.initH(project, 0)
    with warnings.catch_warnings(action="ignore"):
        while not pressures or en.nextH(project) > 0:
            en.runH(project)
            pressures += [en.getnodevalue(project, en.getnodeindex(project, name), en.PRESSURE) for name in "ABC"]
    en.deleteproject(project)
    return min(pressures)


def with_equipment_options(problem):
    network, options = problem.network, problem.options
    pump, valve = network.link_index["U"], network.link_index["V"]
    action, cost = options.action.copy(), options.cost.copy()
    action[pump], cost[pump] = (Action.KEEP, Action.REPLACE, Action.REPLACE), list(PUMPS.values())
    action[valve, :2], cost[valve, :2] = (Action.KEEP, Action.OMIT), (VALVE_COST, 0)
    stations = {
        (pump, at): Station(PumpModel("", np.array([[q * network.units.flow_m3s, h]]), np.array([[1, 0.7]]), 0))
        for at, (q, h) in enumerate(PUMPS)
        if at
    }
    return replace(problem, options=replace(options, action=action, cost=cost, stations=stations))


@pytest.mark.parametrize("hours", [0, 2], ids=["steady", "period"])
@pytest.mark.parametrize("least_m", [8, 14, 22, 35])
@pytest.mark.usefixtures("no_enumeration", "processor_clock")
def test_the_searches_choose_pumps_and_valves_as_enumeration_does(tmp_path, hours, least_m):
    optimum = min(
        sum(SIZES[size] * length for size, length in zip(sizes, LENGTHS.values(), strict=True))
        + PUMPS[duty]
        + VALVE_COST * (valve == "Open")
        for sizes, duty, valve in itertools.product(itertools.product(SIZES, repeat=3), PUMPS, ("Open", "Closed"))
        if least_pressure(town(sizes, duty, valve, hours), tmp_path) >= least_m
    )
    catalogue = "diameter_mm,cost_per_m\n" + "".join(f"{size},{cost}\n" for size, cost in SIZES.items())
    path = write_study(
        tmp_path, 'sizing = "single"', limits=f"min_pressure = {least_m}", inp=town(hours=hours), catalogue=catalogue
    )
    formulation = formulate(wdn.Study.load(path))
    verifier = Verifier(formulation.model, with_equipment_options(formulation.problem))
    assert verifier.problem.needs_simulation == bool(hours)

    outcome = Searches.within(verifier, Settings(gap=1e-4), Clock(), 10).first(None)

    verdict = verifier.verdict(outcome.design)
    assert verdict.verified
    assert verdict.costs.total == pytest.approx(optimum)
    assert least_pressure(verdict.patched.text.data.decode(), tmp_path) >= least_m - 0.001
    assert hours or optimum * (1 - 1e-4) <= outcome.lower_bound <= optimum
