"""The model, kept open in one engine for every design of a study.

One file is open for the model's own run, and one for each family of loads: those that differ only in their fires and
outages. A design is set in a file as the changes from the last one. It is written afresh only for the few changes that
the toolkit cannot make.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import inf
from typing import NamedTuple

from wdn_epanet.decisions.edits import Edit, PumpDuty, SpeedsInLoads, TriggerLevel
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.open_links import OpenLinks, fullest_shares, lay_all
from wdn_epanet.epanet.open_session.controls import NotSettable
from wdn_epanet.epanet.open_session.session import OpenSession
from wdn_epanet.epanet.projection import Projector
from wdn_epanet.epanet.write import Patched, apply, written
from wdn_epanet.epanet.write.edits import Draft, OpenDraft, set_in
from wdn_epanet.epanet.write.index import Index
from wdn_epanet.epanet.write.moments import LoadStates, OwnSwitching
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.model.problem import Load, Problem
from wdn_epanet.model.solution import LoadCase, Solution

log = logging.getLogger(__name__)
_MOST_OPEN = 30  # files, each of which holds four of the system's handles
_MOST_OPEN_LINKS = 100_000  # in them all: about 100 MB


class _Family(NamedTuple):
    first: int  # the number of its first load
    hydrants: list[int]


class _Written(NamedTuple):
    """The files that can stand for every design, and the edits that they were written with."""

    patched: Patched
    edits: list[Edit]


class _Prepared:
    """What is worked out once for a design, however many loads it is tried in."""

    def __init__(self, problem: Problem, design: Design) -> None:
        self.design = design
        self.edits = decisions_of(problem).edits(design)
        self.is_split = problem.split and bool(design.shares.max(axis=1).min() < 1)


class _OpenFile:
    """A session, with the design and the load that it has been given."""

    def __init__(self, problem: Problem, session: OpenSession, source: _Written, load: int | None) -> None:
        self.session = session
        self.source = source
        self.load = load
        self.prepared: _Prepared | None = None
        self.links = OpenLinks(problem, session, source.patched.layout, is_at_rest=_is_at_rest(problem, load))
        self._problem = problem
        self._edits = source.edits
        self._projector = Projector(self.links.layout)

    @property
    def projector(self) -> Projector:
        if self._projector.layout is not self.links.layout:
            self._projector = Projector(self.links.layout)
        return self._projector

    def take_edits(self, edits: list[Edit], index: Index) -> None:
        patched = self.source.patched
        draft = OpenDraft(self._problem, self.session, patched.layout, patched.schedule_ids, index)
        for edit, before in zip(edits, self._edits, strict=True):
            if not edit.is_same(before):
                set_in(edit, before, draft)
        self._edits = edits

    def take_states(self, states: LoadStates, number: int) -> None:
        """Begin the load as the design's own file of it would."""
        network = self._problem.network
        load = _intact(self._problem.loads[number])
        statuses, fixed = states.statuses(load, number)
        for name, status in (statuses | fixed).items():
            self.session.controls.drop_at_start(self.session.link(name))
            self.session.set_status(name, status)
        for node, level_m in states.levels_m(load).items():
            tank = network.tanks[node]
            levels = (each / network.units.length_m for each in (level_m, tank.min_level_m, tank.max_level_m))
            self.session.set_tank_level(network.node_ids[node], *levels)

    def take_load(self, number: int) -> None:
        """Move the fire and the outage to where another load of the family has them."""
        assert self.load is not None
        before = self._problem.loads[self.load]
        load = self._problem.loads[number]
        self.links.burst(load.scenario.closed)
        if number != self.load:
            for node in {*before.scenario.extra_demands_m3s, *load.scenario.extra_demands_m3s}:
                self.session.set_demand(self._problem.network.node_ids[node], _stated_demand_m3s(load, node))
        self.load = number


@dataclass(frozen=True, eq=False)
class OpenSources:
    """What the open models of all engines are made from."""

    model: Model
    problem: Problem
    index: Index
    written: dict[bool, _Written] = field(default_factory=dict)  # by whether pipes are split in it


class OpenModel:
    """Its methods raise EngineError if EPANET refuses a file."""

    def __init__(self, sources: OpenSources, opener: Callable[..., OpenSession]) -> None:
        self._model = sources.model
        self._problem = sources.problem
        self._opener = opener
        self._index = sources.index
        self._written = sources.written
        self._files: dict[tuple[bool, int | None], _OpenFile] = {}  # the last used is last
        self._prepared: _Prepared | None = None
        self._last_run: tuple[bytes, Solution] | None = None
        self._switching: tuple[list[Edit], OwnSwitching] | None = None
        self.openings = 0  # of files

    def solution(self, design: Design, load: int | None, nudge: float = 0.0, most_steps: float = inf) -> Solution:
        """Run a load, or else the model's own period, from EPANET's own first guess as a file would be."""
        file = self._file(design, load, nudge)
        solution = file.projector.solution(file.session, LoadCase.of(self._problem, load), design.shares, most_steps)
        if load is None and not nudge and self._has_following_loads:
            self._last_run = fingerprint(design), solution
        return solution

    def steady_state(self, design: Design, load: int | None) -> tuple[Floats, Floats] | None:
        """Return only the first step's heads and flows, starting from the last flows; None if it does not converge."""
        file = self._file(design, load, 0.0)
        return file.projector.steady_state(file.session, self._problem)

    def _file(self, design: Design, load: int | None, nudge: float) -> _OpenFile:
        if self._prepared is None or self._prepared.design is not design:
            self._prepared = _Prepared(self._problem, design)
        prepared = self._prepared
        key = prepared.is_split, None if load is None else self._families[load].first
        # The file is out of the list while it changes, so that one which is left half changed is never used again.
        file = self._files.pop(key, None) or self._opened(prepared, load)
        try:
            self._set(file, prepared, load, nudge)
        except NotSettable as reason:
            log.debug("The model is written and opened again, as %s", reason)
            file.session.close()
            self._written.pop(prepared.is_split, None)
            file = self._opened(prepared, load)
            self._set(file, prepared, load, nudge)
        self._files[key] = file
        return file

    def _set(self, file: _OpenFile, prepared: _Prepared, load: int | None, nudge: float) -> None:
        file.links.take(prepared.design, nudge)
        is_new = file.prepared is not prepared
        if is_new:
            file.take_edits(prepared.edits, self._index)
            file.prepared = prepared
        if load is None:
            return
        has_other_speeds = bool(self._problem.drives) and load != file.load
        if has_other_speeds or (is_new and self._has_own_start(load)):
            file.take_states(self._states(file.source, prepared, load), load)
        file.take_load(load)

    def _opened(self, prepared: _Prepared, load: int | None) -> _OpenFile:
        problem = self._problem
        if len(self._files) >= min(_MOST_OPEN, max(_MOST_OPEN_LINKS // problem.network.link_count, 2)):
            self._files.pop(next(iter(self._files))).session.close()
        if prepared.is_split not in self._written:
            draft = Draft(problem, self._index, is_for_users=False)
            fullest = prepared.design.with_arrays(shares=fullest_shares(problem))
            pieces = lay_all(problem, fullest, draft.ids, is_split=prepared.is_split)
            patched = written(self._model, draft, fullest, pieces, prepared.edits)
            self._written[prepared.is_split] = _Written(patched, prepared.edits)
        source = self._written[prepared.is_split]
        text = source.patched.text
        if load is not None:
            load, hydrants = self._families[load]
            text = source.patched.load_texts.of_load(load, hydrants, _intact(problem.loads[load]))
        self.openings += 1
        return _OpenFile(problem, self._opener(text, is_at_rest=_is_at_rest(problem, load)), source, load)

    def _has_own_start(self, load: int) -> bool:
        """Tell whether the statuses or the levels that a load begins with depend on the design."""
        problem = self._problem
        return problem.loads[load].follows_period or bool(problem.pumps or problem.drives or problem.operation.triggers)

    def _states(self, source: _Written, prepared: _Prepared, load: int) -> LoadStates:
        speeds = {edit.link: edit.speeds for edit in prepared.edits if isinstance(edit, PumpDuty | SpeedsInLoads)}
        run = self._own_run(prepared.design) if self._problem.loads[load].follows_period else None
        switching = partial(self._own_switching, prepared)
        return replace(source.patched.load_texts.states, speeds=speeds, run=run, own_switching=switching)

    def _own_run(self, design: Design) -> Solution:
        if self._last_run and self._last_run[0] == fingerprint(design):
            return self._last_run[1]
        return self.solution(design, None)

    def _own_switching(self, prepared: _Prepared) -> OwnSwitching:
        levels: list[Edit] = [edit for edit in prepared.edits if isinstance(edit, TriggerLevel)]
        if self._switching is None or self._switching[0] != levels:
            fullest = prepared.design.with_arrays(shares=fullest_shares(self._problem))
            text = apply(self._model, self._problem, fullest, self._index).text
            self._switching = levels, OwnSwitching(self._problem.network, text)
        return self._switching[1]

    @cached_property
    def _has_following_loads(self) -> bool:
        return any(load.follows_period for load in self._problem.loads)

    @cached_property
    def _families(self) -> list[_Family]:
        """By load."""
        known: dict[str, _Family] = {}
        families = []
        for number, load in enumerate(self._problem.loads):
            usual = replace(load.scenario, extra_demands_m3s={}, closed=frozenset())
            has_own_speeds = self._problem.most_lift_m[number].any()
            key = str(number) if has_own_speeds else repr((usual, load.follows_period, load.duration_s))
            family = known.setdefault(key, _Family(number, []))
            family.hydrants.extend(load.scenario.extra_demands_m3s)
            families.append(family)
        return families


def _intact(load: Load) -> Load:
    return replace(load, scenario=replace(load.scenario, closed=frozenset()))


def _is_at_rest(problem: Problem, load: int | None) -> bool:
    return load is not None and problem.loads[load].scenario.is_at_rest


def _stated_demand_m3s(load: Load, node: int) -> float:
    """Over a duration a fire is a demand of its own, beside the junction's. In a steady state they are one figure."""
    if load.duration_s and node not in load.scenario.demands_m3s:
        return load.scenario.extra_demands_m3s.get(node, 0.0)
    return load.conditions.demand_m3s[node]
