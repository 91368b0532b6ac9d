"""One file for each named load, made from the design's text. It is a steady state, unless the load has a duration."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import gcd

import numpy as np

from wdn_epanet.decisions.edits import OFF
from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.parse.fields import hours_of
from wdn_epanet.epanet.simulation import TRIALS
from wdn_epanet.epanet.text import InpText, Row
from wdn_epanet.epanet.write.editor import Editor, number
from wdn_epanet.epanet.write.equipment import add_shut_off, drop_speed_pattern, set_status, stands_for_a_status
from wdn_epanet.epanet.write.index import Clause, FreshIds, Index
from wdn_epanet.epanet.write.layout import Layout
from wdn_epanet.epanet.write.moments import LoadStates, OwnSwitching
from wdn_epanet.epanet.write.operation import remove_controls
from wdn_epanet.epanet.write.pipes import CLOSED, set_pipe_status
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.network import LinkKind
from wdn_epanet.model.problem import Load, Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import PRV_TRICKLE_M3S
from wdn_epanet.model.units import DAY_S
from wdn_epanet.model.wording import clock_time

_INITIAL_LEVEL = 2
_MIN_LEVEL = 3
_MAX_LEVEL = 4


@dataclass(frozen=True, eq=False)
class LoadTexts(Mapping[str, InpText]):
    """The named loads' files by name. Each is made when it is asked for, as there may be thousands."""

    model: Model
    problem: Problem
    design_text: InpText
    layout: Layout
    speeds: Mapping[int, Floats]  # by load, of each pump that is sized or has a drive
    run: Solution | None = None  # of the design's own period, for the loads that follow it

    @cached_property
    def _places(self) -> dict[str, int]:
        return {load.name: place for place, load in enumerate(self.problem.loads) if load.is_named}

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> InpText:
        return self.of_load(self._places[name])

    def of_load(self, place: int, stated: Iterable[int] = (), instead: Load | None = None) -> InpText:
        """Return the file of a load, or of one like it `instead`.

        The `stated` junctions get a demand that is one plain figure, as those do whose demand the load changes.
        """
        load = instead or self.problem.loads[place]
        editor = Editor(self._lasting if _keeps_controls(load) else self._steady)
        if _keeps_controls(load):
            self._set_duration(editor, load)
        self._set_time(editor, load.scenario.time_s)
        self._set_demands(editor, load, stated)
        self._set_levels(editor, load)
        self._set_links(editor, load, place)
        if load.scenario.is_at_rest:
            self._set_at_rest(editor)
            self._keep_prvs_working(editor, load)
        text = editor.result()
        for link, standby in self.states.standing_in(load).items():
            text = _exchanged(text, self.problem.network.link_ids[link], standby)
        return text

    @cached_property
    def _steady(self) -> Index:
        """The design with no duration, and without what each load's statuses stand in for."""
        editor = Editor(self._lasting)
        _set_option(editor, "TIMES", "Duration", "0")
        editor.disable(row for row in _controls(editor.index) if not _reads_a_junction(editor.index, row))
        for row in editor.index.rows("PUMPS"):
            drop_speed_pattern(editor, row)
        return Index(editor.result())

    @cached_property
    def _lasting(self) -> Index:
        editor = Editor(Index(self.design_text))
        editor.disable(row for row in editor.index.rows("DEMANDS") if _sets_multiplier(editor.index, row))
        text = editor.result()
        return editor.index if text is self.design_text else Index(text)

    @cached_property
    def states(self) -> LoadStates:
        return LoadStates(self.model, self.problem, self.layout, self._operated, self.speeds, self.run, self._switching)

    def _switching(self) -> OwnSwitching:
        """Few studies need it, so it is read only when it is asked for."""
        return self._own_switching

    @cached_property
    def _own_switching(self) -> OwnSwitching:
        return OwnSwitching(self.problem.network, self.design_text)

    def _set_duration(self, editor: Editor, load: Load) -> None:
        """Controls and rules that count the time into the run count from the load's start."""
        _set_option(editor, "TIMES", "Duration", clock_time(load.duration_s, in_full=True))
        _set_option(editor, "TIMES", "Report Start", "0")
        index = editor.index
        start_s = load.scenario.time_s
        times = self.model.times
        # Once the patterns start late, EPANET steps to a change of period only if it is a time of reporting.
        report_s = gcd(times.report_step_s, times.pattern_step_s, times.pattern_start_s + start_s)
        if start_s and load.duration_s and report_s != times.report_step_s:
            _set_option(editor, "TIMES", "Report Timestep", clock_time(report_s, in_full=True))
        timed = [(row, 5) for row in _controls(index) if row.tokens[4].upper().startswith("TIME")]
        timed += [(row, 4) for rule in index.rules for row in rule.premises if _reads_the_time(row)]
        for row, at in timed if start_s else ():
            is_off = row.tokens[-1].upper() == "DISABLED"
            left_s = -1 if is_off else int(3600 * hours_of(row.tokens[at:])) - start_s
            if row in index.rows("CONTROLS") and left_s < 0:
                editor.disable([row])
            else:
                editor.change(row, {at: clock_time(max(left_s, 0), in_full=True)}, keep=at + 1)

    @cached_property
    def _operated(self) -> frozenset[str]:
        """The links that the design's controls and rules act on."""
        index = self._lasting
        ruled = (name for clause, name in index.rule_clauses if clause is Clause.SETS_LINK)
        return frozenset((*index.by_id("CONTROLS"), *ruled))

    def _set_at_rest(self, editor: Editor) -> None:
        """In still water EPANET gets the heads right, but may not settle; nor would a pump without a shut-off point."""
        index = editor.index
        ids = FreshIds(editor.index)
        editor.disable([*index.rows("EMITTERS"), *index.rows("LEAKAGE")])
        _set_option(editor, "OPTIONS", "Trials", str(TRIALS))
        _set_option(editor, "OPTIONS", "Unbalanced", "Continue")
        for row in index.rows("PUMPS"):
            add_shut_off(editor, row, ids)

    def _keep_prvs_working(self, editor: Editor, load: Load) -> None:
        """In still water EPANET may shut a PRV by chance, for good. A trickle through it alone prevents that."""
        network = self.problem.network
        conditions = load.conditions
        is_working = (network.link_kind == LinkKind.PRV) & conditions.is_open & ~np.isnan(conditions.setting)
        own = (piece for link in np.flatnonzero(is_working).tolist() for piece in self.layout.pieces[link])
        if not (valves := [*own, *self.layout.valves.values()]):
            return
        pattern_id = FreshIds(editor.index).make("trickle", "constant")
        editor.add("PATTERNS", pattern_id, "1", comment="For the trickle that keeps each PRV at its setting")
        trickle = PRV_TRICKLE_M3S / network.units.flow_m3s
        for valve in valves:
            editor.add("DEMANDS", valve.start, number(-trickle), pattern_id)
            editor.add("DEMANDS", valve.end, number(trickle), pattern_id)

    def _set_time(self, editor: Editor, time_s: int) -> None:
        if time_s:
            times = self.model.times
            _set_option(editor, "TIMES", "Pattern Start", clock_time(times.pattern_start_s + time_s, in_full=True))
            start_s = (times.start_clock_s + time_s) % DAY_S
            _set_option(editor, "TIMES", "Start ClockTime", clock_time(start_s, in_full=True))

    def _set_demands(self, editor: Editor, load: Load, more: Iterable[int]) -> None:
        network = self.problem.network
        scenario = load.scenario
        index = editor.index
        multiplier = self.model.demand_multiplier * scenario.multiplier
        stated = {network.node_ids[node]: node for node in (*scenario.demands_m3s, *scenario.extra_demands_m3s, *more)}
        if multiplier <= 0:  # which EPANET refuses
            _zero_demands(editor)
            multiplier = 1.0
        if multiplier != 1 or self.model.demand_multiplier != 1:
            _set_option(editor, "OPTIONS", "Demand Multiplier", number(multiplier))
        if not stated:
            return
        pattern_id = FreshIds(index).make("load", "constant")
        editor.add("PATTERNS", pattern_id, number(1 / multiplier), comment="For demands that the load states")
        for name, node in stated.items():
            demand = number(load.conditions.demand_m3s[node] / network.units.flow_m3s)
            row = index.named("JUNCTIONS", name)[0]
            if load.duration_s and node not in scenario.demands_m3s:  # its own demand still follows its pattern
                if len(row.tokens) > 2 and not index.named("DEMANDS", name):  # any row there replaces the junction's
                    editor.add("DEMANDS", name, *(row.tokens[2:4] if scenario.multiplier else ["0"]))
                extra_m3s = scenario.extra_demands_m3s.get(node, 0.0)
                editor.add("DEMANDS", name, number(extra_m3s / network.units.flow_m3s), pattern_id)
                continue
            elevation = {} if len(row.tokens) > 1 else {1: "0"}
            editor.change(row, elevation | {2: demand, 3: pattern_id})
            editor.disable(index.named("DEMANDS", name))

    def _set_levels(self, editor: Editor, load: Load) -> None:
        network = self.problem.network
        for node, level_m in self.states.levels_m(load).items():
            for row in editor.index.named("TANKS", network.node_ids[node]):
                lowest, highest = (float(row.tokens[at]) for at in (_MIN_LEVEL, _MAX_LEVEL))
                level = min(max(float(number(level_m / network.units.length_m)), lowest), highest)
                editor.change(row, {_INITIAL_LEVEL: repr(level)})

    def _set_links(self, editor: Editor, load: Load, place: int) -> None:
        statuses, fixed = self.states.statuses(load, place)
        for link, bypass in self.layout.bypasses.items():
            if link in load.scenario.closed or (link in self.speeds and self.speeds[link][place] == OFF):
                statuses[bypass.id] = CLOSED
        for name in fixed:
            editor.disable(editor.index.named("CONTROLS", name))
            for row in editor.index.named("PUMPS", name):
                drop_speed_pattern(editor, row)
        if _keeps_controls(load):
            remove_controls(editor, fixed)
        for name, token in (statuses | fixed).items():
            (set_pipe_status if editor.index.named("PIPES", name) else set_status)(editor, name, token)


def _exchanged(text: InpText, pump: str, standby: str) -> InpText:
    """Let a standby run as the pump did, with its status, pattern and controls, while the pump stands closed."""
    editor = Editor(Index(text))
    index = editor.index
    for name, other in ((pump, standby), (standby, pump)):
        for row in (*index.named("PUMPS", name), *index.named("STATUS", name)):
            editor.change(row, {0: other})
        for row in index.named("CONTROLS", name):
            editor.change(row, {1: other})
        for row in (*index.clauses(Clause.SETS_LINK, name), *index.clauses(Clause.READS_LINK, name)):
            editor.change(row, {2: other})
    return editor.result()


def _keeps_controls(load: Load) -> bool:
    return bool(load.duration_s) or load.follows_period


def _set_option(editor: Editor, section: str, name: str, value: str) -> None:
    """Give an option its value in every row that sets it, or in a new row."""
    words = name.split()
    rows = [row for row in editor.index.rows(section) if _is_option(row, words)]
    for row in rows:
        editor.change(row, dict(enumerate([*words, value])), keep=len(words) + 1)
    if not rows:
        editor.add(section, *words, value)


def _is_option(row: Row, words: list[str]) -> bool:
    """EPANET knows a keyword by its first four letters, and any START by its first word."""
    keywords = words[:1] if words[0] == "Start" else words
    stems = [token[:4].upper() for token in row.tokens[: len(keywords)]]
    return len(row.tokens) > len(keywords) and stems == [word[:4].upper() for word in keywords]


def _controls(index: Index) -> list[Row]:
    return [row for row in index.rows("CONTROLS") if not stands_for_a_status(row)]


def _reads_a_junction(index: Index, control: Row) -> bool:
    tokens = control.tokens
    return len(tokens) > 5 and tokens[3].upper().startswith("IF") and bool(index.named("JUNCTIONS", tokens[5]))


def _reads_the_time(premise: Row) -> bool:
    return premise.tokens[1].upper().startswith("SYST") and premise.tokens[2].upper().startswith("TIME")


def _sets_multiplier(index: Index, demand: Row) -> bool:
    return demand.tokens[0].upper().startswith("MULT") and not index.named("JUNCTIONS", demand.tokens[0])


def _zero_demands(editor: Editor) -> None:
    for section, position in (("JUNCTIONS", 2), ("DEMANDS", 1)):
        for row in editor.index.rows(section):
            if len(row.tokens) > position:
                editor.change(row, {position: "0"})
