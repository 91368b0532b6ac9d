"""A maker's pump, from the points that a table gives for it.

efficiency = KW_PER_M4S * flow * head / power,        where the table has the power and no efficiency
"""

from itertools import pairwise
from math import log
from typing import NamedTuple

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.energy import KW_PER_M4S
from wdn_epanet.model.equipment import PumpModel
from wdn_epanet.study.plant_headings import is_motor_rating
from wdn_epanet.study.tables import Table

_STEEPEST_EXPONENT = 20  # of a curve of three points, which EPANET accepts
_LEAST_PEAK_EFFICIENCY = 0.05  # far under any pump's, and far over what watts give when they are read as kW


class CurvePoint(NamedTuple):
    line: int
    flow_m3s: float
    head_m: float
    efficiency: float | None
    power_kw: float | None
    cost: float | None
    npshr_m: float | None


def pump_model(table: Table, name: str, rows: list[CurvePoint], usual_efficiency: float) -> PumpModel:
    """Faults are recorded in the table."""
    costs = sorted({point.cost for point in rows if point.cost is not None})
    if len(costs) != 1:
        cause = f"Pump '{name}' has {'several prices' if costs else 'no price'}"
        table.fault(rows[0].line, "cost", cause, "Give one, in its first row, and give each pump its own name")
    distinct = {(it.flow_m3s, it.head_m, it.efficiency, it.power_kw): it for it in rows}
    points = sorted(distinct.values(), key=lambda point: point.flow_m3s)
    _check_curve(table, name, points)
    has_power = any(point.power_kw for point in points)
    efficiency = _efficiency_from_power(table, name, points) if has_power else _stated_efficiency(points)
    if not efficiency[:, 1].any():
        table.notes.append(
            f"{table.name} gives pump '{name}' no efficiency, so it has the model's {usual_efficiency:.0%}."
        )
        efficiency = np.array([(points[-1].flow_m3s, usual_efficiency)])
    head = np.array([(it.flow_m3s, it.head_m) for it in points])
    npshr = [(it.flow_m3s, it.npshr_m) for it in points if it.npshr_m is not None]
    return PumpModel(name, head, efficiency, costs[0] if costs else 0, np.array(npshr) if npshr else None)


def _stated_efficiency(points: list[CurvePoint]) -> Floats:
    curve = np.array([(it.flow_m3s, it.efficiency) for it in points if it.efficiency is not None]).reshape(-1, 2)
    if (curve[:, 1] > 1).any():  # otherwise they are shares
        curve[:, 1] /= 100
    return curve


def _efficiency_from_power(table: Table, name: str, points: list[CurvePoint]) -> Floats:
    """One power for a whole curve is the motor's, and so is the most that any point draws."""
    powers_kw = {point.power_kw for point in points if point.power_kw}
    is_one_for_all = len(powers_kw) == 1 and len(points) > 1
    if is_one_for_all or is_motor_rating(table.heading("power")):
        reading = "This looks like the motor's rating. It is read as the power drawn, which overstates the energy"
        table.doubt(None, "power", reading, "Give each point's efficiency, or the power that it draws")
    curve = []
    for point in points:
        if power_kw := max(powers_kw) if is_one_for_all else point.power_kw:
            curve.append((point.flow_m3s, KW_PER_M4S * point.flow_m3s * point.head_m / power_kw))
    peak = max(share for _, share in curve)
    if peak and not _LEAST_PEAK_EFFICIENCY <= peak <= 1:
        cause = f"By its power, pump '{name}' has a best efficiency of {peak:.1%}"
        table.fault(points[0].line, "power", cause, "Check the units of its flow, head and power")
    return np.array(curve)


def _check_curve(table: Table, name: str, points: list[CurvePoint]) -> None:
    """EPANET takes one point, three from no flow as a power law, and any others as straight lines."""
    for low, high in pairwise(points):
        if high.flow_m3s == low.flow_m3s:
            table.fault(high.line, "flow", f"Pump '{name}' has two points at one flow", "Keep one of them")
            return
        if high.head_m >= low.head_m:
            cause = f"The curve of pump '{name}' does not fall as its flow rises, which EPANET refuses"
            table.fault(high.line, "head", cause, "Leave out the points before its highest head, and any level ones")
            return
    if len(points) == 1 and not (points[0].flow_m3s > 0 < points[0].head_m):
        table.fault(
            points[0].line, None, f"The one point of pump '{name}' has no flow or no head", "Give its duty point"
        )
    elif len(points) == 3 and points[0].flow_m3s == 0:
        shutoff, middle, last = points
        drops = (shutoff.head_m - last.head_m) / (shutoff.head_m - middle.head_m)
        if log(drops) > _STEEPEST_EXPONENT * log(last.flow_m3s / middle.flow_m3s):
            table.fault(last.line, "head", f"EPANET can fit no curve to the points of pump '{name}'", "Add a fourth")
