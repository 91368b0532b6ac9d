"""[CONTROLS] and [RULES]."""

from typing import ClassVar

from wdn_epanet.epanet.parse.content import Columns, Content, Control, ControlKind, Premise, Rule, RuleAction
from wdn_epanet.epanet.parse.fields import BadLine, Fields, each_row, shown
from wdn_epanet.epanet.parse.links import read_setting, read_state, switchable_link
from wdn_epanet.epanet.parse.options import note_pressure_use
from wdn_epanet.epanet.text import guarded, quoted
from wdn_epanet.model.network import LinkKind, NodeKind
from wdn_epanet.model.units import DAY_S
from wdn_epanet.model.wording import clock_time

_RELATIONS = {"IS": "=", "NOT": "<>", "BELOW": "<", "ABOVE": ">"}


def clean_controls(content: Content) -> None:
    each_row(content, {"CONTROLS": _control, "RULES": _RuleReader().read})
    content.rules = [rule for rule in content.rules if rule.actions[True]]


def _control(line: Fields) -> None:
    is_disabled = line.match(-1, "DISABLED") is not None
    if is_disabled:
        line.tokens.pop()
    line.need(6, "LINK id status AT TIME time, or LINK id status IF NODE id ABOVE value")
    state = read_state(line, 2, switchable_link(line, 1).kind)
    if word := line.match(4, "TIME CLOCKTIME"):
        seconds = int(3600 * line.hours(5))
        control = Control(line[1], state, ControlKind(word), seconds % DAY_S if word == "CLOCKTIME" else seconds)
    else:
        line.need(8, "LINK id status IF NODE id ABOVE value")
        is_junction = line.node(5).kind == NodeKind.JUNCTION
        trigger = ControlKind(line.keyword(6, "BELOW ABOVE", "a comparison"))
        value = line.number(7, "level or pressure")
        if is_junction:
            _pressure(line, 7)
        control = Control(line[1], state, trigger, _within_volume_curve(line, value), line[5])
    if is_disabled:
        line.drop(["2.2"])
        line.refused_by("2.2", "DISABLED")
    else:
        line.content.controls.append(control)


def _within_volume_curve(line: Fields, level: float) -> float:
    """EPANET compares a tank's volumes, and so takes a level beyond its curve for the curve's end."""
    node = line.node(5)
    lowest, highest = node.curve_levels
    within = min(max(level, lowest), highest)
    if within != level and within == node.initial_level:
        line.content.switched_by_chance.add(line[1])
    return within


def _pressure(line: Fields, position: int) -> float:
    note_pressure_use(line.content)
    return line.scaled(position, line.number(position, "pressure"), line.content.pressure_scale)


class _RuleReader:
    """Follows a rule from line to line."""

    _FOLLOWS: ClassVar = {
        "IF": ("RULE",),
        "AND": ("IF", "THEN", "ELSE"),
        "OR": ("IF",),
        "THEN": ("IF",),
        "ELSE": ("THEN",),
        "PRIORITY": ("THEN", "ELSE"),
        "DISABLED": ("THEN", "ELSE", "PRIORITY"),
    }

    def __init__(self) -> None:
        self._rule = Rule("")
        self._part = ""
        self._lines: list[Fields] = []
        self._is_disabled = False

    def read(self, line: Fields) -> None:
        word = line.keyword(0, "RULE IF AND OR THEN ELSE PRIOrity DISABLED", "a word that begins a clause")
        if word == "RULE":
            self._begin(line)
            return
        is_in_place = self._part in self._FOLLOWS[word]
        if word not in ("AND", "OR", "DISABLED"):
            self._part = word
        if not is_in_place:
            raise BadLine(f"{word} is out of place", "Write a rule in the order RULE, IF, THEN, ELSE, PRIORITY")
        self._lines.append(line)
        self._clause(line, word)
        while self._is_disabled and self._lines:
            self._lines.pop().drop(["2.2"])

    def _begin(self, line: Fields) -> None:
        self._rule = Rule(line[-1])
        self._part = "RULE"
        self._lines = [line]
        self._is_disabled = False
        line.need(2, "RULE id")
        self._rule.name = line[1]
        if len(line) > 2:  # only EPANET 2.0 allows more
            line.rewrite([["RULE", line[1]]])
            shortened = guarded(f"RULE {quoted(line[1])} ;{' '.join(line.tokens[2:])}{line.content.text.newline}")
            line.content.mend(line.at, shortened, "a rule's name is one word")
        line.content.rules.append(self._rule)

    def _clause(self, line: Fields, word: str) -> None:
        rule = self._rule
        if word == "DISABLED":
            self._is_disabled = True
            line.refused_by("2.2", "DISABLED")
            rule.actions = {True: [], False: []}
        elif word == "PRIORITY":
            line.need(2, "PRIORITY value")
            rule.priority = line.number(1, "priority")
            rule.rows.append([word, rule.priority])
        elif self._part == "IF":
            subject, relation, value = _premise(line)
            element = "" if subject[0] == "SYSTEM" else str(subject[1])
            rule.premises.append(Premise(word == "OR", str(subject[-1]), relation, value, element))
            is_time = subject[-1] in ("TIME", "CLOCKTIME")
            rule.rows.append([word, *subject, relation, clock_time(float(value), in_full=True) if is_time else value])
        elif not self._is_disabled:
            action, columns = _action(line)
            rule.actions[self._part == "THEN"].append(action)
            rule.rows.append([word, *columns])


def _premise(line: Fields) -> tuple[Columns, str, float | str]:
    """Return what a premise reads, how it compares it, and with what (in the cleaned copy's units)."""
    if len(line) not in (5, 6):
        raise BadLine("a condition needs five or six words", "Write it as: IF TANK T1 LEVEL ABOVE 5")
    thing = line.keyword(1, "JUNCtion RESERvoir TANK NODE PIPE PUMP VALVE LINK SYSTEM", "something a rule can read")
    if thing == "SYSTEM":
        variable = line.keyword(2, "DEMAND TIME CLOCKTIME", "a property of the system")
        value = line.flow(len(line) - 1, "demand") if variable == "DEMAND" else int(3600 * line.hours(4))
        return ["SYSTEM", variable], _relation(line, 3), value
    line.need(6, "IF TANK T1 LEVEL ABOVE 5")
    is_link = thing in ("PIPE", "PUMP", "VALVE", "LINK")
    variable, reading = _link_premise(line) if is_link else _node_premise(line)
    return ["LINK" if is_link else "NODE", line[2], variable], _relation(line, 4), reading


def _relation(line: Fields, position: int) -> str:
    word = line.keyword(position, "= <> <= >= < > IS NOT BELOW ABOVE", "a comparison")
    return _RELATIONS.get(word, word)


def _link_premise(line: Fields) -> tuple[str, float | str]:
    kind = line.link(2).kind
    variable = line.keyword(3, "FLOW STATUS SETTING", "a property of a link")
    if status := line.match(5, "OPEN CLOSED ACTIVE"):
        return variable, status
    if variable == "SETTING":
        return variable, read_setting(line, 5, kind) * line.content.setting_scale(kind)
    return variable, line.flow(5, "flow")


def _node_premise(line: Fields) -> tuple[str, float | str]:
    kind = line.node(2).kind
    variable = line.keyword(3, "DEMAND HEAD GRADE LEVEL PRESSURE FILLTIME DRAINTIME", "a property of a node")
    if variable.endswith("TIME") and kind == NodeKind.JUNCTION:
        raise BadLine(f"junction {shown(line[2])} has no {variable}", "Name a tank")
    if variable == "PRESSURE":
        return variable, _pressure(line, 5)
    value = line.flow(5, "demand") if variable == "DEMAND" else line.number(5, variable.lower())
    return variable.replace("GRADE", "HEAD"), value


def _action(line: Fields) -> tuple[RuleAction, Columns]:
    if len(line) != 6:
        raise BadLine("an action needs six words", "Write it as: THEN PUMP P1 STATUS IS OPEN")
    name = line[2]
    kind = switchable_link(line, 2).kind
    status = line.match(5, "OPEN CLOSED ACTIVE")
    if status is None:
        setting = line.not_negative(5, "setting")
        state = read_state(line, 5, kind)
        if kind != LinkKind.PIPE:
            scaled = setting * line.content.setting_scale(kind)
            return RuleAction(name, setting), ["LINK", name, "SETTING", "IS", scaled]
        status = "OPEN" if state.is_open else "CLOSED"
    return RuleAction(name, status), ["LINK", name, "STATUS", "IS", status]
