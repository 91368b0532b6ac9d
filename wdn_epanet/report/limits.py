"""The limits that bind a design, and what easing each would save."""

import numpy as np
import pandas as pd

from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize.marginals import Marginals
from wdn_epanet.report.extremes import LIMITS, Extreme, Extremes, load_label, unit_of

BINDING_M = 0.05  # for pressures
BINDING_SHARE = 0.005  # for the other limits
_NOISE = 1e-7  # a saving of less than this share of the cost, for a metre, is the solver's rounding


def binding_table(extremes: Extremes) -> pd.DataFrame:
    """Return the limits that are only just met, or broken, tightest first."""
    rows = []
    for limit in LIMITS:
        extreme, ids = extremes.of(limit), extremes.ids(limit)
        unit, factor = unit_of(limit, extremes.network.units)
        figures = (np.array([extreme.value, extreme.allowed, extreme.margin]) / factor).round(4) + 0.0
        elements = np.flatnonzero(_binds(limit, extreme))
        rows += [
            (limit, ids[element], extremes.when(extreme, element), *figures[:, element], unit)
            for element in elements[np.argsort(figures[2, elements].round(2), kind="stable")]
        ]
    return pd.DataFrame(rows, columns=["limit", "element", "load", "value", "allowed", "margin", "unit"])


def _binds(limit: str, extreme: Extreme) -> Bools:
    within = BINDING_M if limit.endswith("pressure") else BINDING_SHARE * np.abs(extreme.allowed)
    if limit == "min_pressure":  # whole sizes seldom meet a limit exactly, but one node is always the critical one
        within += max(extreme.margin.min(), 0)
    return np.isfinite(extreme.margin) & (extreme.margin <= within)


def marginal_table(problem: Problem, found: Marginals, cost: float) -> pd.DataFrame:
    """Return the saving for one unit less pressure, or one unit of lift or height given free, largest first."""
    network, units = problem.network, problem.network.units
    loads = [load_label(problem, load) for load in problem.loads]
    pumps = [network.link_ids[pump.link] for pump in problem.pumps]
    tanks = [network.node_ids[tank.node] for tank in problem.tanks]
    kinds = (
        ("min_pressure", found.min_head, loads, network.node_ids, units.pressure, units.pressure_m),
        ("max_pressure", found.max_head, loads, network.node_ids, units.pressure, units.pressure_m),
        ("pump_lift", found.lift, loads, pumps, units.length, units.length_m),
        ("tank_height", found.raised[None], [""], tanks, units.length, units.length_m),
    )
    rows = [
        (limit, ids[element], names[load], float(f"{rates[load, element] * factor:.6g}"), unit)
        for limit, rates, names, ids, unit, factor in kinds
        for load, element in np.argwhere(rates > _NOISE * cost)
    ]
    table = pd.DataFrame(rows, columns=["limit", "element", "load", "saving", "unit"])
    return table.sort_values("saving", ascending=False, kind="stable", ignore_index=True)
