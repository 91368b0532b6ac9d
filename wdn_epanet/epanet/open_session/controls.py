"""The controls and rules of an open file. Nodes and links are the toolkit's numbers, and values are in its units."""

from ctypes import c_double, c_int
from dataclasses import dataclass
from functools import cached_property

from wdn_epanet.epanet.toolkit import Count, Project

_BELOW, _ABOVE, _TIMER = range(3)  # kinds of control
_NODE, _LINK = 6, 7  # what a premise reads
_HEAD = 1
_GRADE = 2
_LEVEL = 3
_FLOW = 5
_IS_GREATER = (3, 5, 9)
_IS_CLOSED = 2
_NO_SETTING = -1e10
_FIRST_VALVE = 3  # among the kinds of link


class NotSettable(Exception):
    """The toolkit cannot make this change, so the file has to be written with it and opened again."""


@dataclass(eq=False)
class _Control:
    number: int
    kind: int
    link: int
    setting: float
    node: int
    level: float
    is_on: bool = True


@dataclass(eq=False)
class _Premise:
    rule: int
    number: int
    target: tuple[int, int]  # a node or a link, and its number
    variable: int
    is_above: bool
    value: float
    links: set[int]  # which its rule acts on


@dataclass(eq=False)
class _Action:
    rule: int
    number: int
    part: str  # then or else
    link: int
    status: int
    setting: float


class OpenControls:
    """What the file has disabled is left out."""

    def __init__(self, project: Project, version: str) -> None:
        self._project = project
        self._version = version
        self._controls = self._read_controls()  # at once, as a level is read back from where its tank then stands

    def hold_shut(self, link: int, is_shut: bool) -> None:
        """Let no control or rule open a link, or else let them again."""
        for control in self._controls:
            if control.link == link:
                control.is_on = not is_shut
                self._store(control)
        for action in self._actions:
            if action.link == link:
                effect = (_IS_CLOSED, _NO_SETTING) if is_shut else (action.status, action.setting)
                self._project.call(f"set{action.part}action", action.rule, action.number, link, *effect)

    def drop_at_start(self, link: int) -> None:
        """Drop the controls that act on a link at time zero, and so would undo the status that it is given."""
        for control in list(self._controls):
            if (control.link, control.kind, control.level) == (link, _TIMER, 0):
                control.is_on = False
                self._store(control)
                self._controls.remove(control)

    def follow_raise(self, node: int, height: float) -> None:
        """A control keeps a tank's head and not its level, and a premise on the head has to rise with the tank."""
        for control in self._controls:
            if control.node == node:
                self._store(control)
        for premise in self._premises:
            if premise.target == (_NODE, node) and premise.variable in (_HEAD, _GRADE):
                self._set_value(premise, premise.value + height)

    def reads_flow(self, link: int) -> bool:
        return link in self._gauged_links

    def scale_flow(self, link: int, factor: float) -> None:
        """Scale the flows that rules compare a link's flow with."""
        for premise in self._premises:
            if (premise.target, premise.variable) == ((_LINK, link), _FLOW):
                self._set_value(premise, premise.value * factor)

    def set_level(self, link: int, tank: int, is_above: bool, rank: int, level: float) -> None:
        """Set one of the levels of a tank that switch a link: the controls' come first, and then the rules'.

        The file of a steady load has no such controls, and its rules never act. Its statuses stand in for them.
        """
        kind = _ABOVE if is_above else _BELOW
        controls = [each for each in self._controls if (each.link, each.node, each.kind) == (link, tank, kind)]
        if rank < len(controls):
            controls[rank].level = level
            self._store(controls[rank])
            return
        on_level = (each for each in self._premises if (each.target, each.variable) == ((_NODE, tank), _LEVEL))
        premises = [each for each in on_level if each.is_above == is_above and link in each.links]
        if controls or rank < len(premises):
            self._set_value(premises[rank - len(controls)], level)

    def _store(self, control: _Control) -> None:
        if not control.is_on:
            # A control of no link does nothing, but EPANET would still end a step at its level or its time.
            self._project.call("setcontrol", control.number, _TIMER, control.link, 0.0, 0, 0.0)
            self._project.call("setcontrol", control.number, _TIMER, 0, 0.0, 0, 0.0)
            return
        if self._is_unreadable(control):
            raise NotSettable("EPANET 2.2 cannot set a control that opens or closes a valve")
        level = max(control.level, 0.0)  # a level of zero is read back with the rounding of a head
        arguments = control.kind, control.link, control.setting, control.node, level
        self._project.call("setcontrol", control.number, *arguments)

    def _is_unreadable(self, control: _Control) -> bool:
        is_valve = self._project.get(c_int, "getlinktype", control.link) >= _FIRST_VALVE
        return self._version == "2.2" and is_valve and control.setting in (0, 1)

    def _set_value(self, premise: _Premise, value: float) -> None:
        premise.value = value
        self._project.call("setpremisevalue", premise.rule, premise.number, value)

    def _numbers(self, what: Count, word: str) -> list[int]:
        numbers = range(1, self._project.get(c_int, "getcount", what) + 1)
        return [each for each in numbers if self._version == "2.2" or self._project.get(c_int, word, each)]

    def _read_controls(self) -> list[_Control]:
        kinds = (c_int, c_int, c_double, c_int, c_double)
        numbers = self._numbers(Count.CONTROLS, "getcontrolenabled")
        return [_Control(number, *self._project.get_all(kinds, "getcontrol", number)) for number in numbers]

    @cached_property
    def _rule_sizes(self) -> dict[int, list[int]]:
        """By rule: how many premises it has, and how many actions in each of its two parts."""
        numbers = self._numbers(Count.RULES, "getruleenabled")
        return {rule: self._project.get_all((c_int, c_int, c_int, c_double), "getrule", rule)[:3] for rule in numbers}

    @cached_property
    def _actions(self) -> list[_Action]:
        actions = []
        for rule, (_, *counts) in self._rule_sizes.items():
            for part, count in zip(("then", "else"), counts, strict=True):
                for number in range(1, count + 1):
                    effect = self._project.get_all((c_int, c_int, c_double), f"get{part}action", rule, number)
                    actions.append(_Action(rule, number, part, *effect))
        return actions

    @cached_property
    def _premises(self) -> list[_Premise]:
        premises = []
        for rule, (count, *_) in self._rule_sizes.items():
            links = {action.link for action in self._actions if action.rule == rule}
            for number in range(1, count + 1):
                read = self._project.get_all((*[c_int] * 6, c_double), "getpremise", rule, number)
                _, kind, element, variable, relation, _, value = read
                is_above = relation in _IS_GREATER
                premises.append(_Premise(rule, number, (kind, element), variable, is_above, value, links))
        return premises

    @cached_property
    def _gauged_links(self) -> set[int]:
        return {each.target[1] for each in self._premises if (each.target[0], each.variable) == (_LINK, _FLOW)}
