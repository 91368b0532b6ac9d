"""A case as EPANET solved it for one design, and how the limits that are watched in it respond to the pipes.

To first order, with the other pipes left as they are, a watched slack (m) follows the resistances r as

    slack(r) = slack + sum over pipes of gradient[e] * (r[e] / r_solved[e] - 1)
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.constraints.margins import Margins
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.optimize.effort import linearising_work, step_work
from wdn_epanet.optimize.period.linearisation import LinearSteps
from wdn_epanet.optimize.period.sensitivities import OptionChanges, PeriodSensitivity
from wdn_epanet.optimize.upgrade.resistances import Resistances


class CaseRecord(ABC):
    """`rows` are the watched rows of the margins."""

    def __init__(self, resistances: Resistances, design: Design, margins: Margins, rows: Ints) -> None:
        self.resistances = resistances
        self.design = design
        self.margins = margins
        self.rows = rows
        self.slack = margins.least[rows]
        self.solved_resistance = resistances.of(design)

    @property
    @abstractmethod
    def work(self) -> float:
        """Of linearising it."""

    @abstractmethod
    def effects(self, links: Ints) -> Floats:
        """Return rows by these links by options: what the option alone adds to the slack."""

    @abstractmethod
    def predicted(self, resistance: Floats) -> tuple[Floats, Floats]:
        """Return the slacks with other resistances, and how far off (m) each of them may well be."""


class SteadyRecord(CaseRecord):
    """Of a case with one step."""

    @property
    def work(self) -> float:
        return step_work(len(self.solved_resistance)) / 4

    @cached_property
    def linear(self) -> LinearSteps:
        return LinearSteps(self.margins.solution, np.zeros(1, dtype=int))

    @cached_property
    def by_loss(self) -> Floats:
        """Rows by links: what a metre more of loss, from the link's start to its end, adds to the slack."""
        (sensitivity,) = self.linear.samples
        gradients = self.margins.gradients(np.zeros(len(self.rows), dtype=int), self.rows)
        by_loss = -sensitivity.adjoint(*gradients) * sensitivity.at_start
        return np.nan_to_num(by_loss[:, : len(self.solved_resistance)])

    @cached_property
    def _gradient(self) -> Floats:
        linear = self.linear
        flow_m3s = linear.flow_m3s[0]
        return self.by_loss * linear.resistance * np.abs(flow_m3s) ** linear.exponent * np.sign(flow_m3s)

    @cached_property
    def is_of_heads(self) -> bool:
        """Whether every watched limit depends on the heads alone, and not on the options too."""
        return bool((self.margins.variable[self.rows] == Variable.HEAD).all())

    def ratios(self, links: Ints) -> Floats:
        """Return these links by options: each option's resistance over that which was solved."""
        is_burst = self.margins.solution.case.is_burst[0, links, None]
        table = np.where(is_burst, self.resistances.burst[links], self.resistances.intact[links])
        return table / (table * self.design.shares[links]).sum(axis=1, keepdims=True)

    def effects(self, links: Ints) -> Floats:
        return self._gradient[:, links, None] * (self.ratios(links) - 1) + self.direct_effects(links)

    def direct_effects(self, links: Ints) -> Floats:
        """Like `effects`, but only what an option changes in a limit itself, as a bore does in one on velocity."""
        width = self.design.shares.shape[1]
        effects = np.zeros((len(self.rows), len(links) * width))
        if not self.is_of_heads:
            moves = np.zeros((1, 1), dtype=int), np.repeat(links, width), np.tile(np.arange(width), len(links))
            for row, gain in (*self.margins.own_limits(*moves), *self.margins.option_gains(*moves)):
                effects += np.where(self.rows[:, None] == row, gain, 0)
        return np.nan_to_num(effects.reshape(len(self.rows), len(links), width))

    def predicted(self, resistance: Floats) -> tuple[Floats, Floats]:
        changed = np.flatnonzero(resistance != self.solved_resistance)
        terms = self._gradient[:, changed] * (resistance[changed] / self.solved_resistance[changed] - 1)
        doubt = np.abs(terms).sum(axis=1)
        if self._is_unpredictable[changed].any():
            doubt += np.inf
        return self.slack + terms.sum(axis=1), doubt

    @cached_property
    def _is_unpredictable(self) -> np.ndarray:
        """By link: whether another option does more to a watched limit than its resistance tells."""
        is_burst = self.margins.solution.case.is_burst[0]
        if self.is_of_heads:
            return is_burst
        return is_burst | self.direct_effects(np.arange(len(is_burst))).any(axis=(0, 2))


class PeriodRecord(CaseRecord):
    """Of a case with several steps. Each row is watched at its worst step, and switches make any change a risk."""

    @property
    def work(self) -> float:
        return linearising_work(self.resistances.ranked.problem)

    @cached_property
    def _effects(self) -> Floats:
        ranked = self.resistances.ranked
        effects = np.zeros((len(self.rows), *ranked.exists.shape))
        moves = OptionChanges(*np.nonzero(ranked.exists & ranked.problem.network.is_pipe[:, None]))
        sensitivity = PeriodSensitivity(self.design, self.margins, moves, 1.0, np.random.default_rng(0))
        samples = sensitivity.slack[:, self.rows].argmin(axis=0)
        effects[:, moves.link, moves.option] = sensitivity.rows(samples, self.rows)[0]
        return np.nan_to_num(effects)

    def effects(self, links: Ints) -> Floats:
        return self._effects[:, links]

    def predicted(self, resistance: Floats) -> tuple[Floats, Floats]:
        changed = np.flatnonzero(resistance != self.solved_resistance)
        if not len(changed):
            return self.slack, np.zeros(len(self.rows))
        option = np.abs(self.resistances.intact[changed] - resistance[changed, None]).argmin(axis=1)
        return self.slack + self._effects[:, changed, option].sum(axis=1), np.full(len(self.rows), np.inf)


def record_of(resistances: Resistances, design: Design, margins: Margins, rows: Ints) -> CaseRecord:
    kind = SteadyRecord if len(margins.slack) == 1 else PeriodRecord
    return kind(resistances, design, margins, rows)
