"""How the slacks of a solution change with the design, to first order, with pumps and valves switching when they did.

The causes c are an injection of each pipe's own flow, and a metre on each lift (a sized pump's in each load, then each
tank's raise). At sample k they, and the rise y[k] in the tanks' levels (m), act through that sample's `Sensitivity`.
Tanks carry a change on until they fill, by an implicit Euler step over the seconds to the next sample:

    y[k + 1] = carry[k] (y[k] + gain[k] c)
    gain = dt / area * d(inflow) / dc,     carry = (I - dt / area * d(inflow) / dy)^-1

`change` runs this forwards for one step of the design, and `rows` backwards (the adjoint) for a few limits.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wdn_epanet.constraints.constraint import AT_MOST, Variable
from wdn_epanet.constraints.duties import duties
from wdn_epanet.constraints.margins import Margins
from wdn_epanet.constraints.thresholds import tightest_threshold
from wdn_epanet.hydraulics.sensitivity import Sensitivity
from wdn_epanet.model.arrays import Floats, Ints, sums
from wdn_epanet.model.design import Design
from wdn_epanet.model.energy import efficiency_at, efficiency_curves, yearly_costs
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.period.linearisation import LinearSteps, kept_flow


@dataclass(frozen=True, eq=False)
class OptionChanges:
    """Changes that a step may make: giving `link[i]` the option `option[i]`."""

    link: Ints
    option: Ints


def sample_steps(margins: Margins, count: int, rng: np.random.Generator) -> Ints:
    """Choose about `count` steps: those where the tightest limits are tightest, and the rest spread over time."""
    time_s = margins.solution.time_s
    if len(time_s) <= count:
        return np.arange(len(time_s))
    tightest = np.argsort(margins.least)[: 20 * count]
    critical = list(dict.fromkeys(margins.slack[:, tightest].argmin(axis=0).tolist()))[: count // 3]
    spread = count - len(critical)
    times = (np.arange(spread) + rng.random(spread)) / spread * time_s[-1]
    return np.unique(np.r_[0, critical, np.searchsorted(time_s, times, side="right") - 1, len(time_s) - 1].astype(int))


class PeriodSensitivity:
    """`slack` is samples by rows of the margins.

    With a `stiffness` of one, each pipe's change is predicted as if it were the only one, so that water finds other
    ways. The higher it is, the more the prediction is that of changing the pipe's neighbours too, at fixed flows.
    """

    def __init__(
        self, design: Design, margins: Margins, moves: OptionChanges, stiffness: float, rng: np.random.Generator
    ) -> None:
        self.margins = margins
        self.moves = moves
        self._solution = margins.solution
        self._steps = sample_steps(margins, tuning.SAMPLES, rng)
        self._network = margins.solution.network
        self._linear = linear = LinearSteps(margins.solution, self._steps)
        odds = (linear.detour_odds(rng) * np.where(linear.is_unbuilt, 1, stiffness))[moves.link]
        self._kept = kept_flow(linear.loss_ratio[moves.link, moves.option], odds, linear.exponent)
        self._injected_share = (self._kept - 1) * (1 + odds)
        self.slack = self._sampled_slack()
        self.capacity_m3s = tightest_threshold(margins.solution.case, Variable.FLOW, AT_MOST)[0]
        # For each limit on flows: each move's own row, and by sample what its option's threshold adds to that slack.
        self._own = list(margins.own_limits(self._steps[:, None], moves.link, moves.option))
        self._coupled = list(margins.option_gains(self._steps[:, None], moves.link, moves.option))
        links = self._network.link_count
        self._tanks = np.array(list(self._network.tanks) if len(self._steps) > 1 else [], dtype=int)
        self._by_lift = [self._lift_injections(sample, design)[:, :links] for sample in linear.samples]
        self._by_level = [sample.head_injections(self._tanks)[:, :links] for sample in linear.samples]
        self._follow_tanks()

    def _sampled_slack(self) -> Floats:
        """Every row's worst slack shows in some sample, even if its own step is not one."""
        margins = self.margins
        steps = self._steps
        slack = margins.slack[steps]
        levels = np.flatnonzero(margins.variable == Variable.LEVEL)
        slack[:, levels] = np.minimum.reduceat(margins.slack[:, levels], np.r_[0, steps[:-1] + 1], axis=0)
        slack[slack.argmin(axis=0), np.arange(slack.shape[1])] = margins.least
        return slack

    def _lift_injections(self, sample: Sensitivity, design: Design) -> Floats:
        """Return lifts by arcs: the injections that act as a metre more of each."""
        problem = self._solution.case.problem
        load = self._solution.case.number
        lifts = np.zeros((*design.lift_m.shape, len(sample.at_start)))
        for place, pump in enumerate(problem.pumps if load is not None else ()):  # over the period it follows its curve
            lifts[load, place, pump.link] = sample.at_start[pump.link]
        raised = np.array([tank.node for tank in problem.tanks], dtype=int)
        return np.vstack([lifts.reshape(-1, lifts.shape[2]), sample.head_injections(raised)])

    def _responses(self, sample: int, by_head: Floats, by_flow: Floats | None) -> tuple[Floats, Floats]:
        """Return how some weighted sums of a sample's heads and flows respond to each cause, and to each level."""
        by_link = self._linear.samples[sample].adjoint(by_head, by_flow)[:, : self._network.link_count]
        by_cause = np.hstack([by_link * self._linear.flow_m3s[sample], by_link @ self._by_lift[sample].T])
        return by_cause, by_link @ self._by_level[sample].T

    def _follow_tanks(self) -> None:
        samples = len(self._steps)
        tanks = len(self._tanks)
        self._carry = np.zeros((samples, tanks, tanks))
        self._gain = np.zeros((samples, tanks, self._network.link_count + len(self._by_lift[0])))
        if not tanks:
            return
        inflow = -self._network.outflow_signs(self._tanks)
        level_m = self._solution.level_m
        is_full = level_m >= self._network.tank_levels_m[2] - HEAD_TOLERANCE_M
        has_filled = np.diff(np.cumsum(is_full, axis=0)[self._steps], axis=0) > 0
        rise_a_flow = np.diff(self._solution.time_s[self._steps])[:, None] / self._areas_m2(inflow)
        for sample, rate in enumerate(rise_a_flow):
            self._gain[sample], by_level = self._responses(sample, np.zeros((tanks, 0)), inflow * rate[:, None])
            self._carry[sample] = np.eye(tanks) - by_level
        self._carry[:-1] = np.linalg.pinv(self._carry[:-1]) * ~has_filled[:, :, None]

    def _areas_m2(self, inflow: Floats) -> Floats:
        """Read each tank's area from the solution, which holds for a tank with a volume curve too."""
        solution = self._solution
        rise_m = np.abs(np.diff(self._solution.level_m, axis=0))
        volume_m3 = np.abs(solution.flow_m3s[:-1] @ inflow.T) * np.diff(solution.time_s)[:, None] * (rise_m > 0)
        drawn_m2 = np.array([np.pi / 4 * tank.diameter_m**2 for tank in self._network.tanks.values()])
        moved_m = rise_m.sum(axis=0)
        area_m2 = np.where(moved_m > 0.01, volume_m3.sum(axis=0) / np.maximum(moved_m, 0.01), drawn_m2)
        return np.where(area_m2 > 0, area_m2, np.inf)  # EPANET holds the level of a tank with no diameter

    def rows(self, samples: Ints, rows: Ints) -> tuple[Floats, Floats]:
        """Return what each move, and a metre on each lift, adds to the slack of these rows at these samples."""
        margins = self.margins
        by_cause = np.zeros((len(rows), self._gain.shape[2]))
        by_level = np.zeros((len(rows), len(self._tanks)))
        by_gain = np.zeros((len(rows), *self._gain.shape[:2]))
        is_own_level = (margins.variable[rows, None] == Variable.LEVEL) & (margins.element[rows, None] == self._tanks)
        for sample in range(samples.max(), -1, -1):
            by_gain[:, sample] = by_level = by_level @ self._carry[sample]
            if len(here := np.flatnonzero(samples == sample)):
                gradients = margins.gradients(self._steps[samples[here]], rows[here])
                by_cause[here], direct = self._responses(sample, *gradients)
                by_level[here] = direct + is_own_level[here]
        by_cause += by_gain.reshape(len(rows), -1) @ self._gain.reshape(-1, by_cause.shape[1])
        by_move = by_cause[:, self.moves.link] * self._injected_share
        for own, gain in self._own:  # a pipe's own flow is known better than by the adjoint
            at, move = np.nonzero(rows[:, None] == own)
            step = self._steps[samples[at]]
            link = self.moves.link[move]
            after_m3s = np.abs(self._linear.flow_m3s[samples[at], link]) * self._kept[move]
            more_m3s = after_m3s - np.abs(self._solution.flow_m3s[step, link])
            by_move[at, move] = margins.weight[step, rows[at]] * more_m3s + gain[samples[at], move]
        for row, gain in self._coupled:
            at, move = np.nonzero(rows[:, None] == row)
            by_move[at, move] += gain[samples[at], move]
        return by_move, by_cause[:, self._network.link_count :]

    def energy_costs(self) -> tuple[Floats, Floats]:
        """Return what each move, and a metre on each lift, adds to the cost of energy if the same water is pumped.

        d(cost) = cost * (d(lift) / lift - d(efficiency) / efficiency),  by pump and sample
        """
        solution = self._solution
        network = self._network
        pumps = self._network.pumps
        problem = self._solution.case.problem
        assert problem.energy
        flow_m3s = solution.flow_m3s[self._steps][:, pumps]
        head_m = solution.head_m[self._steps]
        lift_m = np.maximum(head_m[:, network.end[pumps]] - head_m[:, network.start[pumps]], 1.0)
        duty = np.maximum(flow_m3s, 0) * lift_m
        cost = (
            duty
            / (duty.sum(axis=0) + 1e-12)
            * yearly_costs(solution)[0].sum(axis=(0, 2))
            * problem.energy.present_worth
        )
        gain = np.zeros(flow_m3s.shape)  # in efficiency, as a share of it, for a m3/s more
        for place, link in enumerate(pumps.tolist()):
            if len(curves := efficiency_curves(problem, link, int(solution.shares[link].argmax()))) == 1:
                unit_m3s, speed, _ = (figure[self._steps] for figure in duties(solution, link)[0])
                less, more = (efficiency_at(curves[0], unit_m3s * share, speed) for share in (0.98, 1.02))
                gain[:, place] = (more / less - 1) / (0.04 * np.abs(flow_m3s[:, place]) + 1e-9)
        by_cause = np.zeros(self._gain.shape[2])
        for sample in np.flatnonzero(cost.any(axis=1)).tolist():
            rate = cost[sample] / lift_m[sample]
            nodes = network.node_count
            by_head = sums(network.end[pumps], rate, nodes) - sums(network.start[pumps], rate, nodes)
            by_flow = sums(pumps, -cost[sample] * gain[sample], network.link_count)
            by_cause += self._responses(sample, by_head[None], by_flow[None])[0][0]
        return by_cause[self.moves.link] * self._injected_share, by_cause[network.link_count :]

    @cached_property
    def peak_m3s(self) -> Floats:
        return np.abs(self._solution.flow_m3s).max(axis=0)

    def overload(self) -> Floats:
        """Return, by move, the pipe's highest flow afterwards over what its new option may carry."""
        return self.peak_m3s[self.moves.link] * self._kept / self.capacity_m3s[self.moves.link, self.moves.option]

    def change(self, made: Floats, lifts: Floats) -> Floats:
        """Return samples by rows: what the moves, each made in part or whole, and the lifts add to the slack."""
        nodes = self._network.node_count
        links = self._network.link_count
        linear = self._linear
        share = sums(self.moves.link, made * self._injected_share, links)
        causes = np.r_[share, lifts]
        level_m = np.zeros(len(self._tanks))
        heads_m = np.empty((len(self._steps), nodes))
        flows_m3s = np.empty(linear.flow_m3s.shape)
        for sample, sensitivity in enumerate(linear.samples):
            by_sources = lifts @ self._by_lift[sample] + level_m @ self._by_level[sample]
            rise_m, more_m3s = sensitivity.forward(share * linear.flow_m3s[sample] + by_sources)
            heads_m[sample] = rise_m[:nodes]
            flows_m3s[sample] = more_m3s[:links]
            heads_m[sample, self._tanks] = level_m
            level_m = self._carry[sample] @ (level_m + self._gain[sample] @ causes)
        change = self.margins.change(self._steps, heads_m, flows_m3s)
        for own, gain in (*self._own, *self._coupled):
            np.add.at(change.T, own[made > 0], (gain * made).T[made > 0])
        return change
