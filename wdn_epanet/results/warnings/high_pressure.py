"""The warning that a design has raised pressures which nothing in the study holds down."""

from collections.abc import Iterator

import numpy as np

from wdn_epanet.constraints.constraint import Measure
from wdn_epanet.constraints.extremes import extreme
from wdn_epanet.constraints.pressure import MaxPressure
from wdn_epanet.constraints.rating import laid_ratings_m
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import during, measured, named
from wdn_epanet.results.further_runs import FurtherRuns
from wdn_epanet.results.warnings.caution import Caution

_HIGH_M = 100.0
_RAISED = 1.1  # times the junction's highest pressure in the model as it stands


def high_pressure(runs: FurtherRuns) -> Iterator[Caution]:
    network = runs.network
    worst = extreme(_against_usual_pressure(runs, each) for each in runs.in_service)
    assert worst
    is_high = worst.slack < -HEAD_TOLERANCE_M
    if not is_high.any():
        return
    before_m = _highest_before_m(runs, [runs.in_service[at] for at in np.unique(worst.solution[is_high])])
    is_known = np.isfinite(before_m)
    before_m = np.where(is_known, before_m, _by_gravity_m(runs))
    raised = np.flatnonzero(is_high & (worst.value > _RAISED * before_m))
    if nodes := sorted(raised, key=lambda node: -worst.value[node]):
        names = [network.node_ids[node] for node in nodes]
        first = nodes[0]
        high, value, before = (
            measured(each, Kind.PRESSURE, network.units) for each in (_HIGH_M, worst.value[first], before_m[first])
        )
        when = during(runs.in_service[worst.solution[first]].label(worst.step[first]))
        against = f", against {before} in the model as it stands" if is_known[first] else ""
        message = (
            f"The design raises the pressure to over {high} at {named('junction', names)}: {names[0]} has "
            f"{value}{when}{against}. Set max_pressure, or give the catalogue's sizes their ratings."
        )
        yield Caution("high-pressure", message, names)


def _against_usual_pressure(runs: FurtherRuns, solution: Solution) -> Measure:
    """A pressure that `max_static_pressure` allows is no surprise to the user."""
    network = runs.network
    pressure_m = MaxPressure().value(solution)
    is_free = ~network.is_source & np.isinf(solution.case.limits[0].get(MaxPressure.name, np.inf))
    is_rated = np.isfinite(laid_ratings_m(solution))
    is_free[np.r_[network.start[is_rated], network.end[is_rated]]] = False
    at_rest_m = runs.formulation.at_rest.limits.get(MaxPressure.name, np.inf)
    usual_m = np.broadcast_to(
        np.where(np.isfinite(at_rest_m), np.maximum(at_rest_m, _HIGH_M), _HIGH_M), pressure_m.shape
    )
    counts = is_free & ~solution.is_dry & ~np.isnan(pressure_m)
    return Measure(pressure_m, usual_m, np.where(counts, usual_m - pressure_m, np.inf))


def _highest_before_m(runs: FurtherRuns, peaks: list[Solution]) -> Floats:
    """Return by node the model's highest pressure, in the loads of these peaks and in the usual ones; else -inf."""
    unseen = [each for each in peaks if all(each is not seen for seen, _ in runs.compared)]
    highest_m = np.full(runs.network.node_count, -np.inf)
    for _, before in (*runs.compared, *runs.with_originals(unseen)):
        pressure_m = MaxPressure().value(before)
        is_real = ~before.is_dry & (np.abs(pressure_m) < runs.network.artificial_head_m)
        highest_m = np.maximum(highest_m, pressure_m.max(axis=0, where=is_real, initial=-np.inf))
    return highest_m


def _by_gravity_m(runs: FurtherRuns) -> Floats:
    """Where the model has only placeholders, no design is to blame for what its highest source gives."""
    network = runs.network
    head_m = runs.formulation.at_rest.conditions.source_head_m[network.is_source].max()
    return head_m - network.elevation_m
