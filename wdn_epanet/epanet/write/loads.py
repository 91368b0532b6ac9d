"""One steady-state file for each named load, made from the design's text."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.parse.content import DAY_S
from wdn_epanet.epanet.text import InpText, Row
from wdn_epanet.epanet.write.editor import Editor, number
from wdn_epanet.epanet.write.equipment import drop_speed_pattern, set_status
from wdn_epanet.epanet.write.index import Clause, FreshIds, Index
from wdn_epanet.epanet.write.layout import Layout
from wdn_epanet.epanet.write.pipes import CLOSED, OPEN, is_check_valve, set_pipe_status
from wdn_epanet.epanet.write.pumps import OFF, speed_token
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Load, Problem
from wdn_epanet.model.wording import clock_time

_INITIAL_LEVEL, _MIN_LEVEL, _MAX_LEVEL = 2, 3, 4


class LoadTexts(Mapping[str, InpText]):
    """The named loads' files by name. Each is made when it is asked for, as there may be thousands."""

    def __init__(
        self, model: Model, problem: Problem, design_text: InpText, layout: Layout, speeds: Mapping[int, Floats]
    ) -> None:
        self._model, self._problem, self._design_text = model, problem, design_text
        self._layout, self._speeds = layout, speeds
        self._places = {load.name: place for place, load in enumerate(problem.loads) if load.is_named}

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> InpText:
        return self.of_load(self._places[name])

    def of_load(self, place: int, stated: Iterable[int] = ()) -> InpText:
        """The `stated` junctions get their demand as one plain figure, as those do whose demand the load changes."""
        load, editor = self._problem.loads[place], Editor(self._steady)
        self._set_time(editor, load.scenario.time_s)
        self._set_demands(editor, load, stated)
        self._set_levels(editor, load)
        self._set_links(editor, load, place)
        return editor.result()

    @cached_property
    def _steady(self) -> Index:
        """The design with no duration, and without what each load's statuses stand in for."""
        editor = Editor(Index(self._design_text))
        _set_option(editor, "TIMES", "Duration", "0")
        editor.disable(row for row in editor.index.rows("CONTROLS") if not _reads_a_junction(editor.index, row))
        editor.disable(row for row in editor.index.rows("DEMANDS") if _sets_multiplier(editor.index, row))
        for row in editor.index.rows("PUMPS"):
            drop_speed_pattern(editor, row)
        return Index(editor.result())

    @cached_property
    def _operated(self) -> frozenset[str]:
        """The links that the design's controls and rules act on."""
        index = Index(self._design_text)
        ruled = (name for clause, name in index.rule_clauses if clause is Clause.SETS_LINK)
        return frozenset((*index.by_id("CONTROLS"), *ruled))

    def _set_time(self, editor: Editor, time_s: int) -> None:
        if time_s:
            times = self._model.times
            _set_option(editor, "TIMES", "Pattern Start", clock_time(times.pattern_start_s + time_s, in_full=True))
            start_s = (times.start_clock_s + time_s) % DAY_S
            _set_option(editor, "TIMES", "Start ClockTime", clock_time(start_s, in_full=True))

    def _set_demands(self, editor: Editor, load: Load, more: Iterable[int]) -> None:
        network, scenario, index = self._problem.network, load.scenario, editor.index
        multiplier = self._model.demand_multiplier * scenario.multiplier
        stated = {network.node_ids[node]: node for node in (*scenario.demands_m3s, *scenario.extra_demands_m3s, *more)}
        if multiplier <= 0:  # which EPANET refuses
            _zero_demands(editor)
            multiplier = 1.0
        if multiplier != 1 or self._model.demand_multiplier != 1:
            _set_option(editor, "OPTIONS", "Demand Multiplier", number(multiplier))
        if not stated:
            return
        pattern_id = FreshIds(index).make("load", "constant")
        editor.add("PATTERNS", pattern_id, number(1 / multiplier), comment="For demands that the load states")
        for name, node in stated.items():
            demand = number(load.conditions.demand_m3s[node] / network.units.flow_m3s)
            row = index.named("JUNCTIONS", name)[0]
            elevation = {} if len(row.tokens) > 1 else {1: "0"}
            editor.change(row, elevation | {2: demand, 3: pattern_id})
            editor.disable(index.named("DEMANDS", name))

    def _set_levels(self, editor: Editor, load: Load) -> None:
        network = self._problem.network
        for node, level_m in load.scenario.levels_m.items():
            for row in editor.index.named("TANKS", network.node_ids[node]):
                lowest, highest = (float(row.tokens[at]) for at in (_MIN_LEVEL, _MAX_LEVEL))
                level = min(max(float(number(level_m / network.units.length_m)), lowest), highest)
                editor.change(row, {_INITIAL_LEVEL: repr(level)})

    def _set_links(self, editor: Editor, load: Load, place: int) -> None:
        network, layout = self._problem.network, self._layout
        statuses: dict[str, str] = {}
        for link, token in self._model.statuses(load.scenario).items():
            if network.is_pipe[link]:
                pipe = OPEN if load.conditions.is_open[link] else CLOSED
                statuses |= {piece.id: pipe for piece in layout.pieces[link] if piece.id in self._operated}
            elif layout.pieces[link]:
                statuses[network.link_ids[link]] = token
        # A sized pump and a link out of service obey no control.
        fixed = {link: speed_token(speeds[place]) for link, speeds in self._speeds.items()}
        for link, token in (fixed | dict.fromkeys(load.scenario.closed, CLOSED)).items():
            for piece in layout.segments(link)[:1]:
                statuses[piece.id] = token
                editor.disable(editor.index.named("CONTROLS", piece.id))
        for link, bypass in layout.bypasses.items():
            if link in load.scenario.closed or (link in self._speeds and self._speeds[link][place] == OFF):
                statuses[bypass.id] = CLOSED
        for name, token in statuses.items():
            (set_pipe_status if is_check_valve(editor.index, name) else set_status)(editor, name, token)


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


def _reads_a_junction(index: Index, control: Row) -> bool:
    tokens = control.tokens
    return len(tokens) > 5 and tokens[3].upper().startswith("IF") and bool(index.named("JUNCTIONS", tokens[5]))


def _sets_multiplier(index: Index, demand: Row) -> bool:
    return demand.tokens[0].upper().startswith("MULT") and not index.named("JUNCTIONS", demand.tokens[0])


def _zero_demands(editor: Editor) -> None:
    for section, position in (("JUNCTIONS", 2), ("DEMANDS", 1)):
        for row in editor.index.rows(section):
            if len(row.tokens) > position:
                editor.change(row, {position: "0"})
