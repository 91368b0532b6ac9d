"""The limits that bind a design, and what easing each would save."""

import numpy as np
import pandas as pd

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize.steady.marginals import Marginals
from wdn_epanet.results.extremes import LIMITS, Extremes, load_label, served_junctions, unit_of

BINDING_M = 0.05  # for pressures
BINDING_SHARE = 0.005  # for the other limits
_NOISE = 1e-7  # a saving of less than this share of the cost, for a metre, is the solver's rounding


def binding_table(extremes: Extremes) -> pd.DataFrame:
    """Return the limits that are only just met, or broken: in each named load, and at their worst over the period."""
    rows = []
    for limit in LIMITS:
        ids, (unit, factor) = extremes.ids(limit), unit_of(limit, extremes.network.units)
        within, found = _binding_margin(extremes, limit), list[tuple]()
        for extreme in extremes.by_load(limit):
            binds = extreme.margin <= (BINDING_SHARE * np.abs(extreme.allowed) if within is None else within)
            for at in np.flatnonzero(binds & np.isfinite(extreme.margin)).tolist():
                figures = (round(each[at] / factor, 4) + 0.0 for each in extreme[:3])
                found.append((limit, ids[at], extremes.when(extreme, at), *figures, unit))
        rows += sorted(found, key=lambda row: round(row[-2], 2))
    return pd.DataFrame(rows, columns=["limit", "element", "load", "value", "allowed", "margin", "unit"])


def _binding_margin(extremes: Extremes, limit: str) -> Floats | float | None:
    if limit != "min_pressure":
        return BINDING_M if limit == "max_pressure" else None
    # Whole sizes seldom meet a limit exactly, but some customer is always the critical one.
    margin, counts = extremes.of(limit).margin, served_junctions(extremes.network)
    return BINDING_M + np.where(counts, max(margin[counts].min(), 0), 0)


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
