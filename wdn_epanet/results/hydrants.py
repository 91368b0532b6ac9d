"""Each hydrant's residual pressure in its fire, and the flow that it could give."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from wdn_epanet.constraints.pressure import MinPressure
from wdn_epanet.epanet.simulation import Session
from wdn_epanet.epanet.toolkit import EngineError
from wdn_epanet.epanet.write.loads import LoadTexts
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import LoadKind
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M
from wdn_epanet.model.units import Kind
from wdn_epanet.results.further_runs import FurtherRuns, kind_of
from wdn_epanet.results.tables import unit_column

_MOST_WORK = 100_000  # hydrants times links: each hydrant takes a file and some ten solves
_MOST_DOUBLINGS = 7
_WITHIN = 1e-3  # of the fire flow


def hydrant_table(runs: FurtherRuns) -> pd.DataFrame:
    """Return the fires, tightest first. Of very many, only the first get an available flow."""
    network = runs.network
    fires = sorted(
        (each for each in runs.in_service if kind_of(each) is LoadKind.FIRE and each.converged), key=_margin_m
    )
    if not fires:
        return pd.DataFrame()
    loads = [each.case.loads[0] for each in fires]
    nodes = [load.hydrant or 0 for load in loads]
    momentary = replace(runs.problem, loads=tuple(replace(load, duration_s=0) for load in runs.problem.loads))
    texts = replace(runs.verdict.patched.load_texts, problem=momentary)
    count = _MOST_WORK // network.link_count + 1
    available = dict(_each_available(runs, texts, fires[:count]))
    found = [available.get(each, (np.nan, "")) for each in fires]
    at_hydrants = list(zip(fires, loads, nodes, strict=True))
    return pd.DataFrame(
        {
            "hydrant": [network.node_ids[node] for node in nodes],
            "load": [load.name for load in loads],
            **unit_column(
                network, Kind.FLOW, "fire_flow", [it.scenario.extra_demands_m3s[at] for _, it, at in at_hydrants]
            ),
            **unit_column(
                network, Kind.PRESSURE, "least_allowed", [it.limits[MinPressure.name][at] for _, it, at in at_hydrants]
            ),
            **unit_column(
                network,
                Kind.PRESSURE,
                "residual_pressure",
                [MinPressure().value(it)[:, at].min() for it, _, at in at_hydrants],
            ),
            **unit_column(network, Kind.FLOW, "available_flow", [flow_m3s for flow_m3s, _ in found]),
            "limited_at": [name for _, name in found],
        }
    )


def _margin_m(fire: Solution) -> float:
    measure = MinPressure().measure(fire)
    assert measure
    return float(measure.slack[:, (fire.demand_m3s[0] > 0)].min(initial=np.inf))


def _each_available(
    runs: FurtherRuns, texts: LoadTexts, fires: list[Solution]
) -> Iterator[tuple[Solution, tuple[float, str]]]:
    """The fires of one block share a file, if they differ only in their hydrant."""
    version = runs.verifier.searching_version
    is_clean = runs.verifier.is_clean(runs.verdict.patched.source, version)
    by_file: dict[str, list[Solution]] = defaultdict(list)
    for fire in fires:
        load = fire.case.loads[0]
        is_plain = len(load.scenario.extra_demands_m3s) == 1 and not runs.problem.pumps
        by_file[load.block if is_plain else load.name].append(fire)
    for alike in by_file.values():
        first = alike[0].case.number
        assert first is not None
        hydrants = [fire.case.loads[0].hydrant or 0 for fire in alike]
        with Session(texts.of_load(first, hydrants), version, is_clean=is_clean) as session:
            nodes = session.places(runs.network.node_ids, ())[0]
            yield from ((fire, _available(session, nodes, fire)) for fire in alike)


def _available(session: Session, nodes: list[int], fire: Solution) -> tuple[float, str]:
    """Return the fire flow at which some junction first falls to its least pressure, and that junction.

    `nodes` are the network's in the session, which is left without the fire.
    """
    network = fire.network
    load = fire.case.loads[0]
    assert load.hydrant is not None
    name = network.node_ids[load.hydrant]
    asked_m3s = load.scenario.extra_demands_m3s[load.hydrant]
    least_m = np.where(fire.is_dry[0], -np.inf, network.elevation_m + load.limits[MinPressure.name])
    own_m3s = load.conditions.demand_m3s[load.hydrant] - asked_m3s

    @cache
    def margins_m(flow_m3s: float) -> Floats:
        session.set_demand(name, own_m3s + flow_m3s)
        if (state := session.warm_state()) is None:
            raise EngineError("It does not balance")
        return state[0][nodes] - least_m + HEAD_TOLERANCE_M

    try:
        flows_m3s = [0.0, *(asked_m3s * 2.0**doubling for doubling in range(_MOST_DOUBLINGS + 1))]
        fails = next((at for at, flow in enumerate(flows_m3s) if at and margins_m(flow).min() < 0), None)
        if fails is None:
            return np.nan, ""
        low_m3s, high_m3s = flows_m3s[fails - 1 : fails + 1]
        if margins_m(low_m3s).min() >= 0:
            low_m3s = brentq(lambda flow: margins_m(flow).min(), low_m3s, high_m3s, xtol=_WITHIN * asked_m3s)
        return low_m3s, network.node_ids[int(margins_m(low_m3s + 2 * _WITHIN * asked_m3s).argmin())]
    except EngineError:
        return np.nan, ""
    finally:
        session.set_demand(name, own_m3s)
