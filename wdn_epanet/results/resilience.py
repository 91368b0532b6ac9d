"""The resilience index, of the model as it stands and of the design."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wdn_epanet.constraints.resilience import PowerBalance
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.model.solution import Solution
from wdn_epanet.results.further_runs import FurtherRuns, runs_on_placeholders
from wdn_epanet.results.states import least_margin_m, states_of, tightest_states

# Each named load costs one more run of EPANET.
MOST_LOADS = 8


def resilience_table(runs: FurtherRuns) -> pd.DataFrame:
    """Return the index and the least pressure margin before and after, in the tightest loads and over the period."""
    units = runs.network.units
    rows = [
        (name, *map(_index, pair), *(_margin_m(each) / units.pressure_m for each in pair))
        for name, *pair in _compared(runs.verifier, states_of(runs.in_service))
    ]
    unit = units.pressure.lower()
    margins = (f"least_margin_before_{unit}", f"least_margin_after_{unit}")
    return pd.DataFrame(rows, columns=["load", "index_before", "index_after", *margins])


def _compared(verifier: Verifier, states: list[Solution]) -> Iterator[tuple[str, list[Solution], list[Solution]]]:
    for state in tightest_states([state for state in states if state.case.loads], MOST_LOADS):
        yield state.label(), _real(verifier.original(verifier.version).load(state.case.numbers[0])), [state]
    if steps := [state for state in states if not state.case.loads]:
        yield "whole period", _real(verifier.original().own_run), steps


def _real(original: Solution) -> list[Solution]:
    return [] if runs_on_placeholders(original) else states_of([original])


def _index(states: list[Solution]) -> float:
    """Return the index of one state, or its mean over the time that a period's steps last."""
    indices = np.array([PowerBalance(state).index[0] for state in states])
    seconds = np.diff([state.time_s[0] for state in states], append=states[-1].time_s + 1) if states else np.zeros(0)
    known = np.isfinite(indices)
    return float(np.average(indices[known], weights=seconds[known])) if known.any() else np.nan


def _margin_m(states: list[Solution]) -> float:
    return min(map(least_margin_m, states), default=np.nan)
