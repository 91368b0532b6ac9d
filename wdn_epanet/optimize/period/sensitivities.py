"""A linear sensitivities of a run's margins under other decisions.

Pumps and valves are taken to switch when they did. Tanks carry a change on from step to step, until they fill.
"""

from dataclasses import dataclass

import numpy as np

from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.problem import Action
from wdn_epanet.optimize.period.linearisation import LinearSteps, kept_flow
from wdn_epanet.optimize.period.margins import (
    FLOW,
    FLOW_AS_HEAD_M,
    HEAD,
    LEVEL,
    SUPPLY,
    Margins,
    levels_m,
    tank_table,
)

_FULL_WITHIN_M = 1e-3


@dataclass(frozen=True, eq=False)
class OptionChanges:
    """Changes that a proposal may make: giving `link[i]` the option `option[i]`."""

    link: Ints
    option: Ints


def sample_steps(margins: Margins, count: int, rng: np.random.Generator) -> Ints:
    """Choose about `count` steps: those where the tightest limits are tightest, and the rest spread over time."""
    time_s = margins.run.time_s
    if len(time_s) <= count:
        return np.arange(len(time_s))
    tightest = np.argsort(margins.least)[: 20 * count]
    critical = list(dict.fromkeys(margins.slack[:, tightest].argmin(axis=0).tolist()))[: count // 3]
    spread = count - len(critical)
    times = (np.arange(spread) + rng.random(spread)) / spread * time_s[-1]
    return np.unique(np.r_[0, critical, np.searchsorted(time_s, times, side="right") - 1, len(time_s) - 1].astype(int))


class Sensitivities:
    """`slack` is samples by limits. Levers are the design's lifts, load by load, and then its raises, in metres.

    With a `stiffness` of one each pipe's change is sensitivities as if it were the only one, so that water finds other
    ways. The higher it is, the more the sensitivities is that of changing a pipe's neighbours too, at fixed flows.
    """

    def __init__(
        self, margins: Margins, steps: Ints, moves: OptionChanges, stiffness: float, rng: np.random.Generator
    ) -> None:
        self.margins, self.moves, self._steps = margins, moves, steps
        self._run, self._network = margins.run, margins.run.case.problem.network
        self._linear = linear = LinearSteps(margins.run, steps)
        odds = (linear.indispensability(rng) * np.where(linear.is_unbuilt, 1, stiffness))[moves.link]
        self._kept = kept_flow(linear.loss_ratio[moves.link, moves.option], odds, linear.exponent)
        self._injected_share = (self._kept - 1) * (1 + odds)
        self.slack = self._sampled_slack()
        self._tanks = np.array(list(self._network.tanks) if len(steps) > 1 else [], dtype=int)
        self._levers = [self._lift_injections(sample) for sample in range(len(steps))]
        self._level_injections = [linear.source_injections(sample, self._tanks) for sample in range(len(steps))]
        self._follow_tanks()

    def _sampled_slack(self) -> Floats:
        """Every limit's worst slack shows in some sample, even if its own step is not one."""
        margins, steps = self.margins, self._steps
        slack, levels = margins.slack[steps], np.flatnonzero(margins.kind == LEVEL)
        slack[:, levels] = np.minimum.reduceat(margins.slack[:, levels], np.r_[0, steps[:-1] + 1], axis=0)
        slack[slack.argmin(axis=0), np.arange(slack.shape[1])] = margins.least
        return slack

    def _lift_injections(self, sample: int) -> Floats:
        problem, design, load = self._run.case.problem, self._run.design, self._run.case.load
        lifts = np.zeros((self._network.link_count, *design.lift_m.shape))
        for place, pump in enumerate(problem.pumps):
            # The curve that a sized pump follows over the period is drawn through its largest duty.
            duty = (design.lift_m[:, place] * design.flow_m3s[:, pump.link]).argmax() if load is None else load
            lifts[pump.link, duty, place] = self._linear.at_start[sample, pump.link]
        raised = np.array([tank.node for tank in problem.tanks], dtype=int)
        return np.hstack([lifts.reshape(len(lifts), -1), self._linear.source_injections(sample, raised)])

    def _effects(self, sample: int, gradients: Floats) -> Floats:
        """Turn gradients into rows by cause: an injection of each pipe's own flow, then a metre on each lever."""
        by_pipe = gradients * self._linear.flow_m3s[sample, :, None]
        return np.vstack([by_pipe, self._levers[sample].T @ gradients]).T

    def _follow_tanks(self) -> None:
        """Set how levels move on from each sample: next = carry @ (levels + gain @ causes), by implicit steps."""
        samples, tanks = len(self._steps), len(self._tanks)
        self._carry = np.zeros((samples, tanks, tanks))
        self._gain = np.zeros((samples, tanks, self._network.link_count + self._levers[0].shape[1]))
        if not tanks:
            return
        inflow = self._linear.layout.inflow[self._tanks].toarray().T
        level = levels_m(self._run)
        is_full = level >= tank_table(self._network)[2] - _FULL_WITHIN_M
        filled = np.diff(np.cumsum(is_full, axis=0)[self._steps], axis=0) > 0
        rise_a_flow = np.diff(self._run.time_s[self._steps])[:, None] / self._areas_m2(level, inflow)
        for sample in range(samples - 1):
            gradients = self._linear.gradients(sample, None, inflow) * rise_a_flow[sample]
            self._gain[sample] = self._effects(sample, gradients)
            self._carry[sample] = np.eye(tanks) - gradients.T @ self._level_injections[sample]
        self._carry[:-1] = np.linalg.pinv(self._carry[:-1]) * ~filled[:, :, None]

    def _areas_m2(self, level: Floats, inflow: Floats) -> Floats:
        """Read each tank's area from the run, which holds for a tank with a volume curve too."""
        rise = np.abs(np.diff(level, axis=0))
        volume = np.abs(self._run.flow_m3s[:-1] @ inflow) * np.diff(self._run.time_s)[:, None] * (rise > 0)
        drawn = np.array([np.pi / 4 * tank.diameter_m**2 for tank in self._network.tanks.values()])
        moved = rise.sum(axis=0)
        area = np.where(moved > 0.01, volume.sum(axis=0) / np.maximum(moved, 0.01), drawn)
        return np.where(area > 0, area, np.inf)  # EPANET holds the level of a tank with no diameter

    def rows(self, samples: Ints, limits: Ints) -> tuple[Floats, Floats]:
        """Return what each move, and a metre on each lever, adds to the slack of these limits at these samples."""
        links = self._network.link_count
        effects = np.zeros((len(limits), self._gain.shape[2]))
        by_level = np.zeros((len(limits), len(self._tanks)))
        by_gain = np.zeros((len(limits), *self._gain.shape[:2]))
        for sample in range(samples.max(), -1, -1):
            by_gain[:, sample] = by_level = by_level @ self._carry[sample]
            here = np.flatnonzero(samples == sample)
            if len(here):
                gradients = self._gradients(sample, limits[here])
                effects[here] = self._effects(sample, gradients)
                is_level = self.margins.kind[limits[here], None] == LEVEL
                own_level = is_level & (self.margins.element[limits[here], None] == self._tanks)
                by_level[here] = gradients.T @ self._level_injections[sample] + own_level
        effects += by_gain.reshape(len(limits), -1) @ self._gain.reshape(-1, effects.shape[1])
        by_move = effects[:, self.moves.link] * self._injected_share
        self._correct_own_pipes(by_move, samples, limits)
        return by_move, effects[:, links:]

    def _gradients(self, sample: int, limits: Ints) -> Floats:
        kind, element, weight = self.margins.kind[limits], self.margins.element[limits], self.margins.weight[limits]
        on_heads = np.zeros((self._network.node_count + 1, len(limits)))
        heads, flows, supplies = (np.flatnonzero(kind == which) for which in (HEAD, FLOW, SUPPLY))
        on_heads[element[heads], heads] = weight[heads]
        if not len(flows) + len(supplies):
            return self._linear.gradients(sample, on_heads, None)
        on_flows = np.zeros((self._network.link_count, len(limits)))
        on_flows[element[flows], flows] = np.copysign(1, self._linear.flow_m3s[sample, element[flows]]) * weight[flows]
        if len(supplies):
            on_flows[:, supplies] = -self._linear.layout.inflow[element[supplies]].toarray().T * weight[supplies]
        return self._linear.gradients(sample, on_heads, on_flows)

    def _correct_own_pipes(self, by_move: Floats, samples: Ints, limits: Ints) -> None:
        """A limit on a pipe's flow moves with that pipe's own option."""
        case = self._run.case
        for row in np.flatnonzero(self.margins.kind[limits] == FLOW).tolist():
            link, slack = self.margins.element[limits[row]], self.slack[samples[row], limits[row]]
            weight, own = self.margins.weight[limits[row]], np.flatnonzero(self.moves.link == link)
            flow, option = (slack + np.sign(weight) * FLOW_AS_HEAD_M) / weight, self.moves.option[own]
            if weight < 0:
                after = FLOW_AS_HEAD_M * (1 - flow * self._kept[own] / case.capacity_m3s[link, option])
            else:
                is_new = case.problem.options.action[link, option] == Action.REPLACE
                after = np.where(is_new, weight * flow * self._kept[own] - FLOW_AS_HEAD_M, FLOW_AS_HEAD_M)
            by_move[row, own] = after - slack

    def overload(self) -> Floats:
        """Return, by move, the pipe's highest flow afterwards over what its new option may carry."""
        peak = np.abs(self._run.flow_m3s).max(axis=0)[self.moves.link]
        return peak * self._kept / self._run.case.capacity_m3s[self.moves.link, self.moves.option]

    def change(self, made: Floats, levers: Floats) -> Floats:
        """Return samples by limits: what the moves, each made in part or whole, and the levers add to the slack."""
        network, margins, linear = self._network, self.margins, self._linear
        share = np.bincount(self.moves.link, made * self._injected_share, network.link_count)
        causes, level = np.r_[share, levers], np.zeros(len(self._tanks))
        heads, flows = np.empty((len(self._steps), network.node_count + 1)), np.empty(linear.flow_m3s.shape)
        for sample in range(len(self._steps)):
            injections = share * linear.flow_m3s[sample] + self._levers[sample] @ levers
            rise, more = linear.respond(sample, (injections + self._level_injections[sample] @ level)[:, None])
            heads[sample], flows[sample] = rise[:, 0], more[:, 0]
            heads[sample, self._tanks] = level
            level = self._carry[sample] @ (level + self._gain[sample] @ causes)

        moved = np.empty(self.slack.shape)
        is_flow, is_supply = margins.kind == FLOW, margins.kind == SUPPLY
        at_node = ~(is_flow | is_supply)
        moved[:, at_node] = heads[:, margins.element[at_node]]
        if is_supply.any():
            moved[:, is_supply] = -(linear.layout.inflow[margins.element[is_supply]] @ flows.T).T
        if is_flow.any():
            moved[:, is_flow] = self._flow_change(flows, made, is_flow)
        return moved * margins.weight

    def _flow_change(self, flows: Floats, made: Floats, limits: np.ndarray) -> Floats:
        """Return the rise in the size of each flow, with a lower capacity counted as more flow."""
        link, weight = self.margins.element[limits], self.margins.weight[limits]
        links, capacity = self._network.link_count, self._run.case.capacity_m3s[self.moves.link, self.moves.option]
        moved, strain = (np.bincount(self.moves.link, part, links)[link] for part in (made, made / capacity))
        scale = np.where(weight < 0, 1 - moved - strain * FLOW_AS_HEAD_M / weight, 1)
        before = self._linear.flow_m3s[:, link]
        return np.abs(before + flows[:, link]) * scale - np.abs(before)
