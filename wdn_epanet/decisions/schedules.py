"""Whether each scheduled pump is on in each step of the patterns."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from wdn_epanet.decisions.decision import Decision
from wdn_epanet.decisions.domains import BIT, Domain
from wdn_epanet.decisions.edits import Edit, PumpSchedule
from wdn_epanet.decisions.pump_speeds import IS_ON, PumpSpeeds
from wdn_epanet.decisions.running_units import RunningUnits
from wdn_epanet.model.arrays import Bools, Floats, sums
from wdn_epanet.model.design import Design
from wdn_epanet.model.energy import prices_at, step_hours
from wdn_epanet.model.outline import PossibleStates
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.starts import schedule_starts
from wdn_epanet.model.tolerances import STILL_M3S
from wdn_epanet.model.units import DAY_S
from wdn_epanet.model.wording import clock_time

_Rng = np.random.Generator


class Schedules(Decision):
    """The array is scheduled pumps by pattern steps. One more column is for the last instant, where limits hold too."""

    name = IS_ON
    acts_in_loads = False

    @property
    def labels(self) -> list[str]:
        network = self.problem.network
        operation = self.problem.operation
        times = [clock_time(step * network.pattern_step_s) for step in range(operation.steps + 1)]
        return [f"{network.link_ids[link]} at {time}" for link in operation.scheduled for time in times]

    @cached_property
    def domains(self) -> list[Domain]:
        return [BIT] * self.ample.size

    @property
    def size(self) -> int:
        return self.ample[:, :-1].size

    @cached_property
    def ample(self) -> Bools:
        operation = self.problem.operation
        return np.ones((len(operation.scheduled), operation.steps + 1), dtype=bool)

    def standing(self, original: Solution) -> Bools:
        """A pump is on in the steps in which it delivers for half the time or more."""
        network = self.problem.network
        operation = self.problem.operation
        log = original.pumps
        assert log
        hours = step_hours(log.time_s, network.duration_s)
        step = np.minimum(network.pattern_period(log.time_s) - network.pattern_period(0), operation.steps - 1)
        is_on = self.ample.copy()
        for row, place in zip(is_on, np.searchsorted(network.pumps, operation.scheduled), strict=True):
            delivers = log.flow_m3s[:, place, 0] > STILL_M3S
            row[:-1] = sums(step, hours * delivers, operation.steps) * 3600 / network.pattern_step_s >= 0.5
            row[-1] = delivers[-1]
        return self.allowed(is_on)

    def allowed(self, values: Bools) -> Bools:
        """Fill the shortest pauses until each pump keeps to its cap on starts."""
        is_on = values.copy()
        for row, most_starts in zip(is_on, self._most_starts, strict=True):
            while schedule_starts(self.problem, row) > most_starts:
                pauses = np.flatnonzero(np.diff(np.r_[True, row[:-1], True])).reshape(-1, 2)
                first, end = pauses[np.diff(pauses).argmin()]
                row[first:end] = True
        return is_on

    def edits(self, design: Design) -> Iterator[Edit]:
        for link, is_on in zip(self.problem.operation.scheduled, design[self.name], strict=True):
            yield PumpSchedule(link, self._speeds(design, link) * is_on)

    def _speeds(self, design: Design, link: int) -> Floats:
        """Return the pumps that it may have by steps: their speeds while it is on. An old pump runs with its twins."""
        problem = self.problem
        by_drive = self._drives.in_steps(design, link) if problem.drives else None
        speeds = np.empty((problem.options.most_pumps.get(link, 1), self.ample.shape[1]))
        speeds[:] = problem.operation.speeds[link] if by_drive is None else by_drive
        if (running := self._units.in_steps(design, link)) is not None:
            old = len(problem.options.unit_counts(link, int(design.choice[link]))) - 1
            speeds *= np.arange(len(speeds))[:, None] < old + running
        return speeds

    @cached_property
    def _drives(self) -> PumpSpeeds:
        return PumpSpeeds(self.problem)

    @cached_property
    def _units(self) -> RunningUnits:
        return RunningUnits(self.problem)

    def relax(self) -> PossibleStates:
        speeds = self.problem.operation.speeds
        return {link: frozenset({(False, 0.0), (True, speed)}) for link, speed in speeds.items()}

    def tidied(self, design: Design) -> Bools:
        """A schedule that ends as it begins serves a longer run too."""
        is_on = design[self.name]
        return np.c_[is_on[:, :-1], is_on[:, 0]]

    def features(self, design: Design) -> Floats:
        """Besides each step, a pump's hours count together: as they are, and weighted by their price."""
        is_on = design[self.name]
        return np.r_[is_on.ravel(), is_on.sum(axis=1), 2 * (is_on * self._dearness).sum(axis=1)]

    def neighbour(self, design: Design, rng: _Rng) -> Bools:
        """Draw moves until one keeps to the caps on starts, but no more of them than there are steps."""
        is_on = design[self.name]
        for _ in range(is_on.shape[1]):
            moved = self._moved(is_on, rng)
            pumps = np.flatnonzero((moved != is_on).any(axis=1)).tolist()
            if pumps and all(self._keeps_cap(moved, pump) for pump in pumps):
                return moved
        return is_on

    def _moved(self, is_on: Bools, rng: _Rng) -> Bools:
        moved = is_on.copy()
        draw = rng.random()
        pump = int(rng.random() * len(is_on))
        if draw < 0.25:
            _flip(moved[pump], None, rng)
        elif draw < 0.7:  # an hour moves, so that about as much is pumped
            _flip(moved[pump], False, rng)
            other = pump if rng.random() < 0.6 else rng.integers(len(is_on))
            _flip(moved[other], True, rng)
        elif draw < 0.85:
            _shift(moved[pump], rng)
        else:
            _redraw(moved, pump, rng)
        steps_a_day = DAY_S // self.problem.network.pattern_step_s
        if self.problem.operation.steps > steps_a_day > 0 and rng.random() < 0.5:  # the same on every day
            for row, step in np.argwhere(is_on != moved).tolist():
                moved[row, step % steps_a_day :: steps_a_day] = moved[row, step]
        return moved

    def _keeps_cap(self, is_on: Bools, pump: int) -> bool:
        most = self._most_starts[pump]
        return most == np.inf or schedule_starts(self.problem, is_on[pump]) <= most

    @cached_property
    def _most_starts(self) -> list[float]:
        operation = self.problem.operation
        return [operation.max_starts.get(link, np.inf) for link in operation.scheduled]

    @cached_property
    def _dearness(self) -> Floats:
        """Pumps by steps: the price of energy less its mean, as a share of its range."""
        network = self.problem.network
        operation = self.problem.operation
        time_s = np.arange(operation.steps + 1) * network.pattern_step_s
        price = prices_at(self.problem, time_s)[:, np.searchsorted(network.pumps, operation.scheduled)].T
        return (price - price.mean(axis=1, keepdims=True)) / (np.ptp(price, axis=1, keepdims=True) + 1e-12)


def _flip(row: Bools, to: bool | None, rng: _Rng) -> None:
    """Switch one step that is not already at `to`. More often than not it is at the end of a spell."""
    may_be_anywhere = rng.random() < 0.35
    is_end = np.r_[True, row[1:] != row[:-1], True]
    is_offered = is_end[:-1] | is_end[1:] | may_be_anywhere
    steps = np.flatnonzero(is_offered if to is None else is_offered & (row != to))
    if len(steps):
        row[steps[int(rng.random() * len(steps))]] ^= True


def _shift(row: Bools, rng: _Rng) -> None:
    """Move a stretch by one step."""
    first, last = sorted(int(rng.random() * (len(row) + 1)) for _ in range(2))
    row[first:last] = np.roll(row[first:last], 1 if rng.random() < 0.5 else -1)


def _redraw(is_on: Bools, pump: int, rng: _Rng) -> None:
    """Give a stretch one state, or exchange it with another pump's."""
    first = int(rng.integers(is_on.shape[1]))
    stretch = slice(first, first + int(rng.geometric(0.3)))
    other = int(rng.integers(len(is_on)))
    if other == pump or rng.random() < 0.4:
        is_on[pump, stretch] = rng.random() < 0.4
    else:
        is_on[[pump, other], stretch] = is_on[[other, pump], stretch]
