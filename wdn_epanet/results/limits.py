"""The limits that bind a design, and what easing each would save."""

import numpy as np
import pandas as pd

from wdn_epanet.constraints.constraint import Constraint
from wdn_epanet.constraints.pressure import MinPressure, PressureCeiling
from wdn_epanet.constraints.registry import STUDY_LIMITS
from wdn_epanet.epanet.model import Model
from wdn_epanet.formulate import Formulation
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.problem import Load
from wdn_epanet.model.solution import load_label
from wdn_epanet.model.units import Kind
from wdn_epanet.optimize.steady.marginals import Marginals
from wdn_epanet.results.extremes import Extremes, served_junctions

BINDING_M = 0.05  # for pressures
BINDING_SHARE = 0.005  # for the other limits
_NOISE = 1e-7  # a saving of less than this share of the cost, for a metre, is the solver's rounding


def binding_table(extremes: Extremes) -> pd.DataFrame:
    """Return the limits that are only just met, or broken: in each named load, and at their worst over the period."""
    network = extremes.network
    rows = []
    for name, constraint in STUDY_LIMITS.items():
        if not constraint.can_bind:
            continue
        ids = constraint.ids(network)
        unit, factor = network.units.of(constraint.kind)
        within_m = BINDING_M + _critical_margin_m(extremes, constraint)
        found = list[tuple]()
        for tightest in extremes.by_load(constraint):
            within = within_m if constraint.kind is Kind.PRESSURE else BINDING_SHARE * np.abs(tightest.allowed)
            for at in np.flatnonzero((tightest.slack <= within) & np.isfinite(tightest.slack)).tolist():
                figures = (round(each[at] / factor, 4) + 0.0 for each in tightest[:3])
                found.append((name, ids[at], extremes.when(tightest, at), *figures, unit))
        rows += sorted(found, key=lambda row: round(row[-2], 2))
    return pd.DataFrame(rows, columns=["limit", "element", "load", "value", "allowed", "margin", "unit"])


def _critical_margin_m(extremes: Extremes, constraint: Constraint) -> Floats | float:
    """Whole sizes seldom meet the least pressure exactly, but some customer is always the critical one."""
    if not (isinstance(constraint, MinPressure) and (found := extremes.of(constraint))):
        return 0.0
    counts = served_junctions(extremes.network)
    return np.where(counts, max(found.slack[counts].min(), 0), 0)


def marginal_table(formulation: Formulation, found: Marginals, cost: float) -> pd.DataFrame:
    """Return the saving for easing a limit or a setting by one unit, or for free lift or height, largest first."""
    problem = formulation.problem
    network = problem.network
    units = problem.network.units
    loads = [load_label(problem, load) for load in problem.loads]
    pumps = [network.link_ids[pump.link] for pump in problem.pumps]
    tanks = [network.node_ids[tank.node] for tank in problem.tanks]
    is_at_rest = np.array([[load.scenario.is_at_rest] for load in problem.loads])
    unlimited = np.full(network.node_count, np.inf)
    is_ceiling = np.isfinite([load.limits.get(PressureCeiling.name, unlimited) for load in problem.loads])
    is_required = np.array([_is_required_pressure(formulation.model, load) for load in problem.loads])
    max_head = found.max_head * ~is_ceiling
    pressure = units.of(Kind.PRESSURE)
    kinds = (
        ("min_pressure", found.min_head * ~is_required, loads, network.node_ids, *pressure),
        ("required_pressure", found.min_head * is_required, loads, network.node_ids, *pressure),
        ("pressure_ceiling", found.max_head * is_ceiling, loads, network.node_ids, *pressure),
        ("max_pressure", max_head * ~is_at_rest, loads, network.node_ids, *pressure),
        ("max_static_pressure", max_head * is_at_rest, loads, network.node_ids, *pressure),
        ("prv_setting", found.prv_setting[None], [""], network.link_ids, *pressure),
        ("psv_setting", found.psv_setting[None], [""], network.link_ids, *pressure),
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


def _is_required_pressure(model: Model, load: Load) -> Bools:
    """Tell at which nodes it is a pressure-driven model that sets the least pressure, and not the study."""
    is_at_it = load.limits[MinPressure.name] == model.required_pressure_m
    return is_at_it & (load.conditions.demand_m3s > 0) & model.pressure_driven
