"""The speed of each pump that may have a drive: in each steady load, and in each step of its schedule."""

from collections.abc import Iterator
from functools import cached_property
from itertools import compress

import numpy as np

from wdn_epanet.decisions.decision import Decision, EditedCopy, Loads
from wdn_epanet.decisions.domains import Choice, Domain
from wdn_epanet.decisions.edits import Edit, SpeedsInLoads
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Costs, Design
from wdn_epanet.model.equipment import Drive
from wdn_epanet.model.outline import PossibleStates
from wdn_epanet.model.problem import Action, Load, LoadKind
from wdn_epanet.model.tolerances import TYPED_WITHIN
from wdn_epanet.model.wording import clock_time, listed

IS_ON = "is_on"  # the array of `Schedules`
_ALL_AT_ONCE = 0.3  # the chance that a random move gives one speed to a stretch of loads or steps


class PumpSpeeds(Decision):
    """The array is drives by loads, followed by the columns of a schedule if there is a period.

    A drive is bought, for every unit and standby, if its pumps ever run at another speed than 1.
    """

    name = "speed"
    is_fixable = True

    @property
    def labels(self) -> list[str]:
        problem = self.problem
        network = problem.network
        columns = [f"in {load.name or load.scenario.time_s}" for load in problem.loads]
        columns += [f"at {clock_time(step * network.pattern_step_s)}" for step in range(self._step_count)]
        return [f"{network.link_ids[drive.links[0]]} {column}" for drive in problem.drives for column in columns]

    @property
    def _step_count(self) -> int:
        return self.problem.operation.steps + 1 if self.problem.period else 0

    @cached_property
    def _is_chosen(self) -> Bools:
        """Where there is a speed to choose. At rest a pump has the highest that it ever runs at."""
        problem = self.problem
        rows = []
        for drive in problem.drives:
            in_loads = [self._has_own_speed(drive, load) for load in problem.loads]
            rows.append(in_loads + [drive.links[0] in problem.operation.scheduled] * self._step_count)
        return np.array(rows, dtype=bool)

    def _has_own_speed(self, drive: Drive, load: Load) -> bool:
        is_apart = not load.follows_period and (load.is_named or not self.problem.period)
        return is_apart and load.kind is not LoadKind.STATIC and any(_runs(load, link) for link in drive.links)

    @cached_property
    def domains(self) -> list[Domain]:
        rows = zip(self.problem.drives, self._is_chosen, strict=True)
        return [Choice(drive.speeds if is_chosen else drive.speeds[-1:]) for drive, row in rows for is_chosen in row]

    @cached_property
    def ample(self) -> Floats:
        return np.array([domain.high for domain in self.domains]).reshape(self._is_chosen.shape)

    @cached_property
    def without_drives(self) -> Floats:
        """The speeds that are nearest to 1."""
        return self.allowed(np.ones(self.ample.shape))

    def standing(self, original: object) -> Floats:
        return self.without_drives

    def is_active(self, design: Design) -> Bools:
        return self._is_running(design).ravel()

    def _is_running(self, design: Design) -> Bools:
        problem = self.problem
        is_running = self._is_chosen.copy()
        scheduled = problem.operation.scheduled
        for row, drive in zip(is_running, problem.drives, strict=True):
            row &= problem.options.action[drive.links[0], design.choice[drive.links[0]]] != Action.OMIT
            if drive.links[0] in scheduled:
                row[len(problem.loads) :] &= design[IS_ON][[scheduled.index(link) for link in drive.links]].any(axis=0)
        return is_running

    def has_drives(self, design: Design) -> Bools:
        return (self._is_running(design) & (np.abs(design[self.name] - 1) > TYPED_WITHIN)).any(axis=1)

    def drive_count(self, link: int, option: int) -> int:
        """Return how many a pump needs in an option."""
        options = self.problem.options
        station = options.stations.get((link, option))
        is_built = options.action[link, option] != Action.OMIT
        return sum(options.unit_counts(link, option)) * is_built + (station.standby if station else 0)

    def cost(self, design: Design, loads: Loads) -> Costs:
        total = 0.0
        for drive, is_bought in zip(self.problem.drives, self.has_drives(design), strict=True):
            count = sum(self.drive_count(link, design.choice[link]) for link in drive.links)
            total += drive.cost * count * is_bought
        return Costs(pumping=float(total))

    def option_costs(self, design: Design) -> Floats:
        options = self.problem.options
        costs = np.zeros(options.cost.shape)
        for drive in compress(self.problem.drives, self.has_drives(design)):
            for link in drive.links:
                for option in np.flatnonzero(options.exists[link]).tolist():
                    costs[link, option] = drive.cost * self.drive_count(link, option)
        return costs

    def in_steps(self, design: Design, link: int) -> Floats | None:
        """Return the speeds of a scheduled pump while it is on, if it has a drive."""
        rows = (row for drive, row in zip(self.problem.drives, design[self.name], strict=True) if link in drive.links)
        return next((row[len(self.problem.loads) :] for row in rows), None)

    def edits(self, design: Design) -> Iterator[Edit]:
        problem = self.problem
        loads = problem.loads
        for drive, row, is_running in zip(problem.drives, design[self.name], self._is_running(design), strict=True):
            highest = row[is_running].max() if is_running.any() else 1.0
            speeds = np.where(is_running, row, highest)[: len(loads)]
            for link in drive.links:
                yield SpeedsInLoads(link, speeds * [_runs(load, link) for load in loads])

    def relax(self) -> PossibleStates:
        """The bound lets a pump with several speeds give any lift up to that of its highest."""
        drives = self.problem.drives
        return {link: frozenset((True, speed) for speed in drive.speeds) for drive in drives for link in drive.links}

    def read(self, copy: EditedCopy) -> Floats:
        """Those of a schedule show only in a run."""
        speeds = self.without_drives.copy()
        count = len(self.problem.loads)
        for row, is_chosen, drive in zip(speeds, self._is_chosen[:, :count], self.problem.drives, strict=True):
            found = np.array([copy.speeds[link] for link in drive.links])
            name = self.problem.network.link_ids[drive.links[0]]
            runs = (found > 0) & is_chosen
            row[:count] = np.where(runs.any(axis=0), found.max(axis=0), row[:count])
            if (runs & (np.abs(found - row[:count]) > TYPED_WITHIN)).any():
                copy.refuse(f"The pumps that are listed with {name} must all run at one speed.", name)
            if foreign := unlisted_speeds(drive, found[runs]):
                copy.refuse(f"Pump {name}: {foreign} is not a speed that it may take.", name)
        return speeds

    def neighbour(self, design: Design, rng: np.random.Generator) -> Floats:
        """One speed alone can never be rid of a drive's price, so some moves change many."""
        speeds = super().neighbour(design, rng)
        changed = np.argwhere(speeds != design[self.name])
        if not len(changed) or rng.random() > _ALL_AT_ONCE:
            return speeds
        drive, column = changed[0]
        if rng.random() < _ALL_AT_ONCE:
            speeds[drive] = self.without_drives[drive]
        else:
            reach = rng.integers(speeds.shape[1], size=2)
            speeds[drive, max(column - reach[0], 0) : column + reach[1] + 1] = speeds[drive, column]
        return self.allowed(speeds)

    def instructions(self, design: Design) -> Iterator[str]:
        """A schedule's speeds are in its timetable."""
        problem = self.problem
        rows = zip(problem.drives, design[self.name], self._is_running(design), self.has_drives(design), strict=True)
        for drive, row, is_running, has_drive in rows:
            names = listed([problem.network.link_ids[link] for link in drive.links])
            by_speed: dict[float, list[str]] = {}
            for load, speed, runs in zip(problem.loads, row.tolist(), is_running, strict=False):
                if runs:
                    by_speed.setdefault(speed, []).append(f"'{load.name}'")
            if not has_drive:
                yield f"Pump {names} needs no drive."
            elif by_speed:
                speeds = (f"{speed:g} in {listed(loads)}" for speed, loads in sorted(by_speed.items(), reverse=True))
                yield f"The drive runs pump {names} at a speed of {'; '.join(speeds)}."


def unlisted_speeds(drive: Drive, speeds: Floats) -> str:
    """Name those that are not on offer."""
    is_listed = np.isclose(speeds[:, None], drive.speeds, atol=10 * TYPED_WITHIN).any(axis=1)
    return listed([f"{speed:g}" for speed in np.unique(speeds[~is_listed])]) if not is_listed.all() else ""


def _runs(load: Load, link: int) -> bool:
    return bool(load.conditions.is_open[link] and load.conditions.setting[link] > 0)
