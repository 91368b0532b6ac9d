"""Todini's resilience index, of the model as it stands and of the design."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.model.network import LinkKind, Network
from wdn_epanet.model.solution import Solution
from wdn_epanet.results.record import Workings
from wdn_epanet.results.states import least_margin_m, least_pressure, states_of, tightest_states

# Each named load costs one more run of EPANET.
MOST_LOADS = 8
NO_POWER_M4S = 1e-9


def todini(network: Network, state: Solution) -> float:
    """Return the share of the spare power put into the network that reaches the users (Todini, 2000).

        sum q (h - h*) / (sum Q H + sum Qp Hp - sum q h*)

    Users draw q at head h and need h*. A source gives Q at head H, where Q is negative while a tank fills, and a pump
    lifts Qp by Hp. The index is NaN where nobody draws water or there is no power to spare.
    """
    head_m, demand_m3s, pressure = np.nan_to_num(state.real_head_m[0]), state.demand_m3s[0], least_pressure(state)
    is_user = (demand_m3s > 0) & np.isfinite(pressure.slack)
    pumps = network.link_kind == LinkKind.PUMP
    pumped = state.flow_m3s[0, pumps] @ (head_m[network.end[pumps]] - head_m[network.start[pumps]])
    spare = pumped - demand_m3s @ np.where(is_user, network.elevation_m + pressure.allowed, head_m)
    if not is_user.any() or spare <= NO_POWER_M4S:
        return np.nan
    return float(demand_m3s[is_user] @ pressure.slack[is_user] / spare)


def resilience_table(workings: Workings) -> pd.DataFrame:
    """Return the index and the least pressure margin before and after, in the tightest loads and over the period."""
    network, units, verdict = workings.problem.network, workings.problem.network.units, workings.verdict
    rows = [
        (name, *(_index(network, each) for each in pair), *(_margin_m(each) / units.pressure_m for each in pair))
        for name, *pair in (
            _compared(Verifier(workings.model, workings.problem), states_of(verdict.solutions)) if verdict else ()
        )
    ]
    unit = units.pressure.lower()
    margins = (f"least_margin_before_{unit}", f"least_margin_after_{unit}")
    return pd.DataFrame(rows, columns=["load", "index_before", "index_after", *margins])


def _compared(verifier: Verifier, states: list[Solution]) -> Iterator[tuple[str, list[Solution], list[Solution]]]:
    for state in tightest_states([state for state in states if state.case.loads], MOST_LOADS):
        yield state.label(), states_of([verifier.original(verifier.version).load(state.case.numbers[0])]), [state]
    if steps := [state for state in states if not state.case.loads]:
        yield "whole period", states_of([verifier.original().own_run]), steps


def _index(network: Network, states: list[Solution]) -> float:
    """Return the index of one state, or its mean over the time that a period's steps last."""
    indices = np.array([todini(network, state) for state in states])
    seconds = np.diff([state.time_s[0] for state in states], append=states[-1].time_s + 1) if states else np.zeros(0)
    known = np.isfinite(indices)
    return float(np.average(indices[known], weights=seconds[known])) if known.any() else np.nan


def _margin_m(states: list[Solution]) -> float:
    return min(map(least_margin_m, states), default=np.nan)
