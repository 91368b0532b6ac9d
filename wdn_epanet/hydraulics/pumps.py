"""The curve of each option of a pump, which may be several pumps side by side, and the power that it draws."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from wdn_epanet.hydraulics.equipment import PowerLaw, Shape, link_curve
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.energy import efficiency_at, efficiency_curves
from wdn_epanet.model.problem import Action, Problem

Curve = PowerLaw | Shape
_MOST_FLOW_M3S = 1e4
_BISECTIONS = 60
_SAMPLES = 4000
_POLISHING_STEPS = 3


@dataclass(frozen=True, eq=False)
class Parallel:
    """Two pumps between the same nodes: q = q_old + q_new, and each that passes water has the same loss."""

    old: Curve
    new: Curve

    def split(self, flow: Floats) -> Floats:
        """Return the old pump's part: from a table, and then by Newton's method within that row of the table."""
        total, own = self._table
        flow = np.clip(flow, 0, total[-1])
        row = np.clip(np.searchsorted(total, flow), 1, len(total) - 1)
        low = np.maximum(own[row - 1], flow - (total - own)[row])
        high = np.minimum(own[row], flow - (total - own)[row - 1])
        part = np.interp(flow, total, own)
        for _ in range(_POLISHING_STEPS):
            loss, slope = self.old.loss(part)
            other_loss, other_slope = self.new.loss(flow - part)
            part = np.clip(part - (loss - other_loss) / (slope + other_slope + 1e-12), low, np.maximum(low, high))
        return part

    def total(self, bank: int, part: float) -> float:
        """Return the pair's flow when the old pump (0) or the new (1) has this part of it."""
        own, other = (self.new, self.old) if bank else (self.old, self.new)
        loss = own.loss(np.array([part]))[0]
        return part + float(_flows_at(other, loss, np.zeros(1, dtype=bool))[0])

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        part = self.split(flow)
        loss, slope = self.old.loss(part)
        other_loss, other_slope = self.new.loss(flow - part)
        runs = (part > 0) | (loss <= other_loss)
        other_runs = (flow > part) | (other_loss <= loss)
        conductance = runs / (slope + 1e-12) + other_runs / (other_slope + 1e-12)
        return np.where(runs, loss, other_loss), 1 / conductance

    @cached_property
    def breaks(self) -> Floats:
        """Where either pump joins in or has a break of its own, and where the slope turns between those."""
        total = self._table[0]
        turns = np.sign(np.diff(np.log(self.loss((total[1:] + total[:-1]) / 2)[1]).round(6)))
        moving = np.flatnonzero(turns)
        turning = moving[1:][np.diff(turns[moving]) != 0]
        losses = self._corner_losses.repeat(2)
        is_most = np.tile([False, True], len(self._corner_losses))
        exact = _flows_at(self.old, losses, is_most) + _flows_at(self.new, losses, is_most)
        return np.unique(np.r_[exact * (1 - 1e-9), exact * (1 + 1e-9), total[turning], total[turning + 1]])

    @cached_property
    def _corner_losses(self) -> Floats:
        return np.concatenate([each.loss(np.r_[0, getattr(each, "breaks", ())])[0] for each in (self.old, self.new)])

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The pair's flow and the old pump's, by rising loss. A flat part of a curve has a row at each end."""
        corners = self._corner_losses
        losses = np.unique(np.r_[corners, corners.min() * np.linspace(1, -1, _SAMPLES), -1e4 * corners.min()])
        is_most = np.tile([False, True], len(losses))
        own, other = (_flows_at(curve, losses.repeat(2), is_most) for curve in (self.old, self.new))
        total, rows = np.unique(own + other, return_index=True)
        return total, own[rows]


def _flows_at(curve: Curve, loss: Floats, is_most: Bools) -> Floats:
    """Return by bisection the least flow at which a curve has each loss, or the most."""
    low, high = np.zeros(len(loss)), np.full(len(loss), _MOST_FLOW_M3S)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        found = curve.loss(middle)[0]
        is_short = np.where(is_most, found <= loss, found < loss)
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return low


@lru_cache(maxsize=1024)
def option_curve(problem: Problem, link: int, option: int, setting: float, *, is_burst: bool = False) -> Curve:
    """Return a pump's curve at a speed, or a valve's at a setting. Identical units pass so many times one's flow."""
    own = link_curve(problem.network, link, setting) if _has_own(problem, link, option) else None
    station = problem.options.stations.get((link, option))
    if station is None:
        assert own
        return own
    units = max(problem.options.unit_counts(link, option, is_burst=is_burst)[-1], 1)
    new = link_curve(problem.network, link, setting, station.model.head * [units, 1])
    return Parallel(own, new) if own and not is_burst else new


def _has_own(problem: Problem, link: int, option: int) -> bool:
    is_bought = (link, option) in problem.options.stations
    return not is_bought or problem.options.action[link, option] == Action.DUPLICATE


def bank_flows(curve: Curve, counts: tuple[int, ...], flow: Floats) -> list[Floats]:
    """Return the part of an option's flow in each bank, given its curve and how many units each bank has."""
    flow = np.maximum(flow, 0)
    if isinstance(curve, Parallel):
        own = curve.split(flow)
        return [own, flow - own]
    return [flow * (count > 0) for count in counts]


class PumpDraw:
    """What one option of a pump draws at one speed, for each metre of lift: the sum of q / efficiency."""

    def __init__(self, problem: Problem, link: int, option: int, speed: float, *, is_burst: bool) -> None:
        self._curve = option_curve(problem, link, option, speed, is_burst=is_burst)
        self._speed = speed
        self._counts = problem.options.unit_counts(link, option, is_burst=is_burst)
        banks = zip(efficiency_curves(problem, link, option), self._counts, strict=True)
        self._efficiencies = [curve * [max(count, 1), 1] for curve, count in banks]

    def at(self, flow: Floats) -> Floats:
        parts = zip(self._parts(flow), self._efficiencies, strict=True)
        return sum((part / efficiency_at(curve, part, self._speed) for part, curve in parts), np.zeros(flow.shape))

    def least(self, low: Floats, high: Floats) -> Floats:
        """Return no more than it draws anywhere between two flows: the least flow, at the best efficiency."""
        least = np.zeros(low.shape)
        for first, last, curve in zip(self._parts(low), self._parts(high), self._efficiencies, strict=True):
            within = np.clip(np.r_[0, curve[:, 0] * self._speed, np.inf][:, None], first, np.maximum(first, last))
            least += first / efficiency_at(curve, within, self._speed).max(axis=0)
        return least

    def _parts(self, flow: Floats) -> list[Floats]:
        return bank_flows(self._curve, self._counts, flow)


def usual_flows_m3s(problem: Problem, link: int) -> Floats:
    """Return by option what a pump passes into a system that is typical of it.

    That system has the middle point of the model's own curve, or else of the catalogue's, and half of that lift is
    friction: lift(q) = h / 2 * (1 + (q / q0)^2).
    """
    options = problem.options
    models = [station.model for (own, _), station in options.stations.items() if own == link]
    points = problem.network.curves.get(link, models[len(models) // 2].head)
    usual_m3s, usual_m = points[len(points) // 2]
    flow_m3s = usual_m3s * np.geomspace(1e-2, 1e2, 400)
    found = np.zeros(options.action.shape[1])
    for option in np.flatnonzero(options.exists[link] & (options.action[link] != Action.OMIT)).tolist():
        short_m = (
            usual_m / 2 * (1 + (flow_m3s / usual_m3s) ** 2) + option_curve(problem, link, option, 1.0).loss(flow_m3s)[0]
        )
        found[option] = np.interp(0, short_m, flow_m3s)
    return found
