"""The hydraulics of one district: its own pipes obey their laws, and the rest of the network is linear.

In each steady load the linear network is that of its record, in which a pipe has the flow q0 (m3/s), the loss h0 (m)
and the slope S0. What a pipe loses beyond that straight line acts on the network as a head e against its flow:

    e = r |q|^(n - 1) q - h0 - S0 (q - q0)
    q - q0 = -Y e,        slack = slack0 + W e

Y is the admittance among the district's pipes, and W is the record's `by_loss`. Newton's method solves for q, with the
Jacobian I + Y (S - S0). Pipes that lie in no loop keep their flows, and are left out of it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wdn_epanet.hydraulics.headloss import EXPONENT
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.tolerances import EPANET_SLACK_M, HEAD_TOLERANCE_M
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import district_step_work
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.upgrade.records import CheckRecord, SolvedPipes, SteadyRecord

_IN_NO_LOOP = 1e-6  # of an injection along a pipe: what stays in it, to rounding


class WatchedLimits(NamedTuple):
    """Some of a record's watched limits."""

    record: CheckRecord
    places: Ints  # among those that it watches
    slack: Floats  # with the district's pipes as in the record, and the others as in the design


class ReducedModel:
    """Of the `limits`, the first few steady ones get the equations above, and the others only their `effects`.

    A choice is by group of pipes of one size. Inside, arrays are loads by pipes, with the pipes in loops first.
    """

    def __init__(self, ranked: RankedOptions, design: Design, groups: Ints, limits: list[WatchedLimits]) -> None:
        self.groups = groups
        self.cost = ranked.cost[groups]
        self.exponent = EXPONENT[ranked.problem.network.law]
        steady = [each for each in limits if isinstance(each.record, SteadyRecord)][: tuning.FEW_LOADS]
        others = [each for each in limits if not any(each is solved for solved in steady)]
        records = [each.record for each in steady if isinstance(each.record, SteadyRecord)]
        self.work = sum(record.work for record in records)
        links = np.flatnonzero(np.isin(ranked.leader, groups))
        loads = [record.pipes(links) for record in records]
        order = self._lay_admittance(loads, len(links))
        links = links[order]
        self._group = np.searchsorted(groups, ranked.leader[links])
        self._members = (self._group == np.arange(len(groups))[:, None]).astype(float)
        self._lay_pipes(loads, order, [record.linear.least_slope for record in records])
        self._lay_rows([pipes.by_loss[each.places][:, order] for pipes, each in zip(loads, steady, strict=True)])
        direct = [pipes.direct_effects[each.places][:, order] for pipes, each in zip(loads, steady, strict=True)]
        first_order = [each.record.effects(links)[each.places] for each in others]
        self._additive = self._by_group(
            np.concatenate([np.zeros((0, len(links), self.cost.shape[1])), *direct, *first_order])
        )
        self._slack = np.concatenate([np.zeros(0), *(each.slack for each in (*steady, *others))])
        self.first = self.point(design.choice[groups], self._flow)
        self._known = {self.first.choice.tobytes(): self.first}

    def _lay_admittance(self, loads: list[SolvedPipes], count: int) -> Ints:
        """Return the order of the pipes, with those in loops first."""
        transfer = np.reshape([pipes.transfer for pipes in loads], (len(loads), count, count))
        is_looped = (np.diagonal(transfer, axis1=1, axis2=2) > _IN_NO_LOOP).any(axis=0)
        looped = np.flatnonzero(is_looped)
        order = np.r_[looped, np.flatnonzero(~is_looped)]
        conductance = np.reshape([pipes.conductance[order] for pipes in loads], (len(loads), count))
        self._looped = len(looped)
        self._slope = 1 / conductance
        self._admittance = transfer[:, looped[:, None], looped] * conductance[:, None, : len(looped)]
        return order

    def _lay_pipes(self, loads: list[SolvedPipes], order: Ints, least_slopes: list[float]) -> None:
        shape = len(loads), len(order)
        self._flow = np.reshape([pipes.flow_m3s[order] for pipes in loads], shape)
        solved = np.reshape([pipes.resistance[order] for pipes in loads], shape)
        self._loss = solved * np.abs(self._flow) ** self.exponent * np.sign(self._flow)
        ratios = np.reshape([pipes.ratios[order] for pipes in loads], (*shape, self.cost.shape[1]))
        self._resistance = solved[:, :, None] * ratios
        # A pipe that is closed in a load passes nothing there, whatever its size.
        is_closed = np.reshape([pipes.is_closed[order] for pipes in loads], shape)
        self._least_slope = np.where(is_closed, self._slope, np.reshape(least_slopes, (-1, 1)))

    def _lay_rows(self, by_loss: list[Floats]) -> None:
        """W is loads by rows by pipes. It is padded, as the loads have different numbers of rows."""
        counts = np.array([len(rows) for rows in by_loss], dtype=int)
        self._is_row = np.arange(counts.max(initial=0)) < counts[:, None]
        self._row_count = int(counts.sum())
        self._by_loss = np.zeros((*self._is_row.shape, len(self._group)))
        for load, rows in enumerate(by_loss):
            self._by_loss[load, : len(rows)] = rows

    def _by_group(self, effects: Floats) -> Floats:
        if self._members.shape[0] == self._members.shape[1]:
            return effects[:, self._members.argmax(axis=1)]
        return self._members @ effects

    def point(self, choice: Ints, near_m3s: Floats) -> "Point":
        """Solve for a choice, from flows that are about right."""
        looped = self._looped
        resistance = self._resistance[:, np.arange(len(self._group)), choice[self._group]]
        flow = near_m3s
        expected = None
        for _ in range(tuning.DISTRICT_STEPS):
            secant = resistance * np.abs(flow) ** (self.exponent - 1)
            loss = secant * flow
            slope = np.maximum(self.exponent * secant, self._least_slope)
            if expected is not None and np.abs(loss - expected).max(initial=0) < HEAD_TOLERANCE_M:
                break
            self.work += district_step_work(len(flow), looped)
            at_first_flow = loss + slope * (self._flow - flow) - self._loss
            moved = self._flow.copy()
            moved[:, :looped] -= self._solved(slope, self._admittance @ at_first_flow[:, :looped, None])[:, :, 0]
            expected = loss + slope * (moved - flow)
            flow = moved
        beyond = loss - self._loss - self._slope * (flow - self._flow)
        slack = self._slack + self._additive[:, np.arange(len(choice)), choice].sum(axis=1)
        slack[: self._row_count] += (self._by_loss @ beyond[:, :, None])[self._is_row, 0]
        cost = float(self.cost[np.arange(len(choice)), choice].sum())
        return Point(self, choice, cost, np.nan_to_num(slack, nan=-tuning.CUT_OFF_M), flow, resistance, loss, slope)

    def _solved(self, slope: Floats, right: Floats) -> Floats:
        looped = self._looped
        jacobian = np.eye(looped) + self._admittance * (slope - self._slope)[:, None, :looped]
        try:
            return np.linalg.solve(jacobian, right)
        except np.linalg.LinAlgError:
            return np.full(right.shape, np.nan)

    def single_changes(self, point: "Point") -> tuple[Floats, Floats]:
        """Return what each option alone adds to each slack, and the share of its flow that the pipe then keeps.

        With u = S Y'[e, e] the pipe's part in the resistance of its loops, and a loss that goes with q^2, a resistance
        that is k times the present one acts as a head z * loss, where

            k (1 - z u / 2)^2 = 1 + z (1 - u)
        """
        looped = self._looped
        self.work += 3 * district_step_work(len(point.flow), looped)
        admittance = self._solved(point.slope, self._admittance)
        by_loss = self._by_loss.copy()
        by_loss[:, :, :looped] -= (self._by_loss * (point.slope - self._slope)[:, None])[:, :, :looped] @ admittance
        part = np.zeros((*point.flow.shape, 1))
        part[:, :looped, 0] = np.clip(np.diagonal(admittance, axis1=1, axis2=2) * point.slope[:, :looped], 0, 1)
        ratio = self._resistance / point.resistance[:, :, None]
        rest = 1 - part
        root = np.sqrt(rest**2 + ratio * part * (1 + rest))
        share = 2 * (ratio - 1) / (ratio * part + rest + root)
        effects = self._additive - self._additive[:, np.arange(len(point.choice)), point.choice, None]
        loads = np.nonzero(self._is_row)[0]
        by_pipe = (by_loss * point.loss[:, None])[self._is_row][:, :, None] * share[loads]
        effects[: self._row_count] += self._by_group(by_pipe)
        return np.nan_to_num(effects), 1 - share * part / 2

    def moved(self, point: "Point", choice: Ints) -> "Point":
        """Like `point`, from the flows that another point predicts. A search meets the same choices again and again."""
        if (key := choice.tobytes()) not in self._known:
            kept = point.single_changes[1][:, np.arange(len(self._group)), choice[self._group]]
            self._known[key] = self.point(choice, point.flow * kept)
        return self._known[key]


@dataclass(frozen=True, eq=False)
class Point:
    """A choice for the district, with its solution."""

    model: ReducedModel
    choice: Ints
    cost: float
    slack: Floats
    flow: Floats
    resistance: Floats
    loss: Floats
    slope: Floats

    @property
    def passes(self) -> bool:
        return bool(self.slack.min(initial=0) >= -EPANET_SLACK_M)

    @cached_property
    def single_changes(self) -> tuple[Floats, Floats]:
        return self.model.single_changes(self)

    @property
    def effects(self) -> Floats:
        """Rows by groups by options."""
        return self.single_changes[0]
