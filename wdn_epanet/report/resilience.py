"""Todini's resilience index, of the model as it stands and of the design."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.patch.layout import Layout, untouched
from wdn_epanet.epanet.patch.loads import LoadTexts
from wdn_epanet.epanet.verification import Verdict, Verifier
from wdn_epanet.model.network import LinkKind, Network
from wdn_epanet.model.problem import Problem
from wdn_epanet.report.states import State, solved, steps_of, tightest

# Each named load costs one more run of EPANET.
MOST_LOADS = 8
NO_POWER_M4S = 1e-9


def todini(network: Network, state: State) -> float:
    """Return the share of the spare power put into the network that reaches the users (Todini, 2000).

        sum q (h - h*) / (sum Q H + sum Qp Hp - sum q h*)

    Users draw q at head h and need h*. A source gives Q at head H, where Q is negative while a tank fills, and a pump
    lifts Qp by Hp. The index is NaN where nobody draws water or there is no power to spare.
    """
    head_m, demand_m3s = np.nan_to_num(state.head_m), state.demand_m3s
    is_user = (demand_m3s > 0) & np.isfinite(state.margin_m)
    pumps = network.link_kind == LinkKind.PUMP
    pumped = state.flow_m3s[pumps] @ (head_m[network.end[pumps]] - head_m[network.start[pumps]])
    spare = pumped - demand_m3s @ np.where(is_user, state.min_head_m, head_m)
    if not is_user.any() or spare <= NO_POWER_M4S:
        return np.nan
    return float(demand_m3s[is_user] @ state.margin_m[is_user] / spare)


def resilience_table(model: Model, problem: Problem, verdict: Verdict, states: list[State]) -> pd.DataFrame:
    """Return the index and the least pressure margin before and after, in the tightest loads and over the period."""
    network, units = problem.network, problem.network.units
    rows = [
        (name, *(_index(network, each) for each in pair), *(_margin_m(each) / units.pressure_m for each in pair))
        for name, *pair in _compared(model, problem, verdict, states)
    ]
    unit = units.pressure.lower()
    margins = (f"least_margin_before_{unit}", f"least_margin_after_{unit}")
    return pd.DataFrame(rows, columns=["load", "index_before", "index_after", *margins])


def _compared(
    model: Model, problem: Problem, verdict: Verdict, states: list[State]
) -> Iterator[tuple[str, list[State], list[State]]]:
    verifier, layout = Verifier(model, problem), Layout(untouched(problem.network))
    texts = LoadTexts(model, problem, model.text, layout, {})
    for state in tightest([state for state in states if state.load is not None], MOST_LOADS):
        assert state.load is not None
        load = problem.loads[state.load]
        if load.is_named:
            before = verifier.history(texts.of_load(state.load), layout, verifier.version)
        else:
            before = verifier.original().at(load.scenario.time_s)
        yield state.name, solved([replace(state, history=before)]), [state]
    if steps := [state for state in states if state.load is None]:
        yield "whole period", solved(steps_of(problem, verdict.original or verifier.original())), steps


def _index(network: Network, states: list[State]) -> float:
    """Return the index of one state, or its mean over the time that a period's steps last."""
    indices = np.array([todini(network, state) for state in states])
    seconds = np.diff([state.time_s for state in states], append=states[-1].time_s + 1) if states else np.zeros(0)
    known = np.isfinite(indices)
    return float(np.average(indices[known], weights=seconds[known])) if known.any() else np.nan


def _margin_m(states: list[State]) -> float:
    return min((state.least_margin_m for state in states), default=np.nan)
