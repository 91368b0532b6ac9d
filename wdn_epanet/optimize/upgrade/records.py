"""A case as EPANET solved it for one design, and how the limits that are watched in it respond to the pipes.

To first order, with the other pipes left as they are, a watched slack (m) follows the resistances r as

    slack(r) = slack + sum over pipes of gradient[e] * (r[e] / r_solved[e] - 1)

Links and options that go in and come out are numbered as the search knows them.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.constraints.margins import Margins
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import linearising_work, step_work
from wdn_epanet.optimize.period.linearisation import LinearSteps
from wdn_epanet.optimize.period.sensitivities import OptionChanges, PeriodSensitivity
from wdn_epanet.optimize.upgrade.resistances import Resistances


class CheckRecord(ABC):
    """`slack` is by watched limit, and is that of the design whose options are `choice`."""

    slack: Floats
    choice: Ints

    @abstractmethod
    def effects(self, links: Ints) -> Floats:
        """Return limits by these links by options: what the option alone adds to the slack."""

    @abstractmethod
    def predicted(self, choice: Ints) -> tuple[Floats, Floats]:
        """Return the slacks with other options, and how far off (m) each of them may well be."""


class CaseRecord(CheckRecord):
    """`rows` are the watched rows of the margins. `design` is the problem's own."""

    def __init__(self, resistances: Resistances, choice: Ints, design: Design, margins: Margins, rows: Ints) -> None:
        self.resistances = resistances
        self.choice = choice
        self.design = design
        self.margins = margins
        self.rows = rows
        self.slack = margins.least[rows]
        self._own_choice = design.choice

    @property
    @abstractmethod
    def work(self) -> float:
        """Of linearising it."""

    def watching(self, rows: Ints) -> "CaseRecord":
        return type(self)(self.resistances, self.choice, self.design, self.margins, rows)

    def effects(self, links: Ints) -> Floats:
        links, is_here = self.resistances.own_links(links)
        return self.resistances.by_search_options(self._own_effects(links), links) * is_here[:, None]

    @abstractmethod
    def _own_effects(self, links: Ints) -> Floats: ...

    def _changes(self, choice: Ints) -> tuple[Ints, Ints, Floats]:
        """Return the pipes that resist otherwise with this choice, their options, and their r / r_solved."""
        choice = self.resistances.own_choice(choice)
        links = np.flatnonzero(choice != self._own_choice)
        table = self.resistances.intact
        ratio = table[links, choice[links]] / table[links, self._own_choice[links]]
        links = links[ratio != 1]
        return links, choice[links], ratio[ratio != 1]


class SolvedPipes(NamedTuple):
    """Some pipes in one steady load. One that the load's network lacks has no flow, and no effect."""

    transfer: Floats  # pipes by pipes
    conductance: Floats
    flow_m3s: Floats
    resistance: Floats
    ratios: Floats  # pipes by options: each one's resistance over that which was solved
    is_closed: Bools
    by_loss: Floats  # watched limits by pipes
    direct_effects: Floats  # watched limits by pipes by options


class SteadyRecord(CaseRecord):
    """Of a case with one step."""

    @property
    def work(self) -> float:
        return step_work(len(self._own_choice)) / 4

    @cached_property
    def linear(self) -> LinearSteps:
        return LinearSteps(self.margins.solution, np.zeros(1, dtype=int))

    def pipes(self, links: Ints) -> SolvedPipes:
        resistances = self.resistances
        links, is_here = resistances.own_links(links)
        linear = self.linear
        (sensitivity,) = linear.samples
        ratios = self._ratios(links)
        # A stand-in would still feed a small demand, and so omitting its only feed would seem to do no harm.
        ratios = np.where(resistances.is_shut[links] & (ratios > 1), ratios * tuning.UNBUILT_LOSS**2, ratios)
        return SolvedPipes(
            np.nan_to_num(sensitivity.transfer(links)) * np.outer(is_here, is_here),
            sensitivity.at_start[links],
            linear.flow_m3s[0, links] * is_here,
            linear.resistance[links],
            resistances.by_search_options(ratios, links),
            linear.is_closed[0, links] | ~is_here,
            self._by_loss[:, links] * is_here,
            resistances.by_search_options(self._direct_effects(links), links) * is_here[:, None],
        )

    @cached_property
    def _by_loss(self) -> Floats:
        """Rows by links: what a metre more of loss, from the link's start to its end, adds to the slack."""
        (sensitivity,) = self.linear.samples
        gradients = self.margins.gradients(np.zeros(len(self.rows), dtype=int), self.rows)
        by_loss = -sensitivity.adjoint(*gradients) * sensitivity.at_start
        return np.nan_to_num(by_loss[:, : len(self._own_choice)])

    @cached_property
    def _gradient(self) -> Floats:
        linear = self.linear
        flow_m3s = linear.flow_m3s[0]
        return self._by_loss * linear.resistance * np.abs(flow_m3s) ** linear.exponent * np.sign(flow_m3s)

    @cached_property
    def _is_of_heads(self) -> bool:
        """Whether every watched limit depends on the heads alone, and not on the options too."""
        return bool((self.margins.variable[self.rows] == Variable.HEAD).all())

    def _ratios(self, links: Ints) -> Floats:
        is_burst = self.margins.solution.case.is_burst[0, links, None]
        table = np.where(is_burst, self.resistances.burst[links], self.resistances.intact[links])
        return table / (table * self.design.shares[links]).sum(axis=1, keepdims=True)

    def _own_effects(self, links: Ints) -> Floats:
        return self._gradient[:, links, None] * (self._ratios(links) - 1) + self._direct_effects(links)

    def _direct_effects(self, links: Ints) -> Floats:
        """Like the effects, but only what an option changes in a limit itself, as a bore does in one on velocity."""
        width = self.design.shares.shape[1]
        effects = np.zeros((len(self.rows), len(links) * width))
        if not self._is_of_heads:
            moves = np.zeros((1, 1), dtype=int), np.repeat(links, width), np.tile(np.arange(width), len(links))
            for row, gain in (*self.margins.own_limits(*moves), *self.margins.option_gains(*moves)):
                effects += np.where(self.rows[:, None] == row, gain, 0)
        return np.nan_to_num(effects.reshape(len(self.rows), len(links), width))

    def predicted(self, choice: Ints) -> tuple[Floats, Floats]:
        changed, _, ratio = self._changes(choice)
        terms = self._gradient[:, changed] * (ratio - 1)
        doubt = np.abs(terms).sum(axis=1)
        if self._is_unpredictable[changed].any():
            doubt += np.inf
        return self.slack + terms.sum(axis=1), doubt

    @cached_property
    def _is_unpredictable(self) -> Bools:
        """By link: whether another option does more to a watched limit than its resistance tells."""
        is_burst = self.margins.solution.case.is_burst[0]
        if self._is_of_heads:
            return is_burst
        return is_burst | self._direct_effects(np.arange(len(is_burst))).any(axis=(0, 2))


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

    def _own_effects(self, links: Ints) -> Floats:
        return self._effects[:, links]

    def predicted(self, choice: Ints) -> tuple[Floats, Floats]:
        changed, option, _ = self._changes(choice)
        if not len(changed):
            return self.slack, np.zeros(len(self.rows))
        return self.slack + self._effects[:, changed, option].sum(axis=1), np.full(len(self.rows), np.inf)
