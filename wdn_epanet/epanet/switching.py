"""How the clock switches links: speed patterns, timed controls, and rules that read nothing but the time.

This follows EPANET's own steps, as a rule acts only at those. LinkStates are in the file's units.
"""

import operator
from bisect import bisect_right
from collections.abc import Container, Iterable, Mapping
from copy import copy

from wdn_epanet.epanet.parse.content import (
    PLAINLY_OPEN,
    Content,
    Control,
    ControlKind,
    LinkState,
    Premise,
    Rule,
    RuleAction,
)
from wdn_epanet.epanet.resting import rulings_at_rest
from wdn_epanet.model.network import LinkKind, NodeKind
from wdn_epanet.model.units import DAY_S

LinkStates = dict[str, LinkState]

_LEVEL_TOLERANCE = 1e-9
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Switching:
    """The states of the links that a control, a rule or a pattern acts on."""

    def __init__(self, content: Content) -> None:
        self.times = content.times
        self._controls = content.controls
        links = content.links
        self._timed = [control for control in content.controls if control.node is None]
        self._rules = [rule for rule in content.rules if rule.reads_only_the_clock]
        self._speeds = {name: content.patterns[link.pattern] for name, link in links.items() if link.pattern}
        self._actions = [action for rule in content.rules for part in rule.actions.values() for action in part]
        names = [*self._speeds, *(each.link for each in content.controls), *(each.link for each in self._actions)]
        self._pumps = {name for name in names if links[name].kind == LinkKind.PUMP}
        self._rulings_at_rest = rulings_at_rest(content)
        self._unsure = _switched_unsurely(content)
        self._start({name: links[name].state for name in names})

    @property
    def depends_on_the_design(self) -> bool:
        """Whether only a design's own run can tell what state some link has after the start."""
        return bool(self._unsure)

    def _start(self, initial: LinkStates) -> None:
        self._initial = initial
        # EPANET's steps so far, and the states that each one solves with.
        self._steps = [0]
        self._states = [self._controlled(initial, 0, {})]

    def with_open(self, pipes: Container[str]) -> "Switching":
        """Return the switching of a model in which these pipes begin open."""
        other = copy(self)
        other._start({name: PLAINLY_OPEN if name in pipes else state for name, state in self._initial.items()})
        return other

    def period(self, time_s: int) -> int:
        return (time_s + self.times.pattern_start_s) // self.times.pattern_step_s

    def states(self, time_s: int, levels: Mapping[str, float | None]) -> LinkStates:
        """Return the states at a time and at these tank levels. A reservoir's level is None."""
        if self._timed or self._rules:
            self._run_to(time_s)
        return self._controlled(self._states[max(bisect_right(self._steps, time_s) - 1, 0)], time_s, levels)

    def changes_at_rest(self, levels: Mapping[str, float | None]) -> LinkStates:
        """Return the states that full tanks order, by rules and then by controls. `levels` are the tanks' tops."""
        changes = self._ruled(self._states[0], self._rulings_at_rest)
        return changes | {each.link: each.state for each in self._controls if _level_is_reached(each, levels)}

    def running_speeds(self, pump: str) -> list[float]:
        """Return the speeds at which a pump may run, with the one that is most its own first."""
        own = self._initial[pump].setting
        states = [LinkState(True, it) for it in self._speeds[pump]] if pump in self._speeds else self.any_states()[pump]
        speeds = sorted({state.setting for state in states if state.is_open and state.setting}, reverse=True)
        is_stated = pump not in self._speeds and own != 1
        return sorted(speeds, key=lambda speed: not (is_stated and speed == own))

    def steps(self) -> list[int]:
        """Return the times at which EPANET solves, if nothing but the clock makes it. The last may be past the end."""
        self._run_to(self.times.duration_s)
        return self._steps[: bisect_right(self._steps, self.times.duration_s - 1) + 1]

    def any_states(self) -> dict[str, set[LinkState]]:
        """Return every state that a link may ever have, whatever the network does."""
        found = {name: {state} for name, state in self._initial.items()}
        for name, speeds in self._speeds.items():
            found[name].update(LinkState(speed > 0, speed) for speed in speeds)
        for control in self._controls:
            found[control.link].add(control.state)
        for action in self._actions:
            found[action.link].update([self._acted(LinkState(is_open), action) for is_open in (False, True)])
        # An action that changes nothing has left the stand-in for an open pump, which has no speed.
        return {name: states - {PLAINLY_OPEN} if name in self._pumps else states for name, states in found.items()}

    def timed_states(self, start_s: int, end_s: int) -> dict[str, set[LinkState]]:
        """Return the states from one time to another of the links that only the clock switches, and in one way.

        A rule acts at EPANET's steps, and a pattern undoes a control at the next, so their times move with the design.
        """
        unsure = {action.link for action in self._actions} | self._unsure
        timed = {control.link for control in self._timed}
        names = (timed ^ self._speeds.keys()) - unsure
        if names & timed:
            self._run_to(end_s)
        times = [start_s, *self._steps[bisect_right(self._steps, start_s) : bisect_right(self._steps, end_s - 1)]]
        states = [self.states(time_s, {}) for time_s in times] if names else []
        return {name: {each[name] for each in states} for name in names}

    def _run_to(self, time_s: int) -> None:
        while self._steps[-1] < time_s:
            now = self._steps[-1]
            states = self._states[-1]
            then = now + self._step_length(now, states)
            if self._rules:
                then, states = self._first_ruling(now, then, states)
            self._steps.append(then)
            self._states.append(self._controlled(states, then, {}))

    def _step_length(self, now: int, states: LinkStates) -> int:
        times = self.times
        # EPANET leaves the pattern start out of this sum, so a step may run over a change of period.
        to_period = (self.period(now) + 1) * times.pattern_step_s - now
        to_report = times.report_step_s - now % times.report_step_s
        waits = (self._wait(control, now) for control in self._timed if states[control.link] != control.state)
        return min(times.hydraulic_step_s, to_period, to_report, *(wait for wait in waits if wait > 0))

    def _wait(self, control: Control, now: int) -> int:
        if control.trigger == ControlKind.TIME:
            return int(control.value) - now
        return (int(control.value) - now - self.times.start_clock_s) % DAY_S

    def _controlled(self, states: LinkStates, now: int, levels: Mapping[str, float | None]) -> LinkStates:
        speeds = {name: factors[self.period(now) % len(factors)] for name, factors in self._speeds.items()}
        changes = {name: LinkState(speed > 0, speed) for name, speed in speeds.items()}
        for control in self._controls:
            if self._wait(control, now) == 0 if control.node is None else _level_is_reached(control, levels):
                changes[control.link] = control.state
        return states if changes.items() <= states.items() else states | changes

    def _first_ruling(self, now: int, until: int, states: LinkStates) -> tuple[int, LinkStates]:
        """Return when the rules next change something, and to what; or else `until` and the same states."""
        step = self.times.rule_step_s
        while now < until:
            before = now
            now = min(now + step - now % step, until)
            changes = self._ruled(states, ((it, it.actions[self._holds(it, before, now)]) for it in self._rules))
            if not changes.items() <= states.items():
                return now, states | changes
        return until, states

    def _ruled(self, states: LinkStates, rulings: Iterable[tuple[Rule, list[RuleAction]]]) -> LinkStates:
        """Return the states of the links that rules act on. Of the highest priority, the first wins."""
        winners: dict[str, tuple[float, RuleAction]] = {}
        for rule, actions in rulings:
            for action in actions:
                if action.link not in winners or rule.priority > winners[action.link][0]:
                    winners[action.link] = rule.priority, action
        return {link: self._acted(states[link], action) for link, (_, action) in winners.items()}

    def _holds(self, rule: Rule, before: int, now: int) -> bool:
        return rule.holds([self._is_true(premise, before, now) for premise in rule.premises])

    def _is_true(self, premise: Premise, before: int, now: int) -> bool:
        first = before + 1
        last = now
        value = int(premise.value)
        if premise.variable == "CLOCKTIME":
            first, last = ((time + self.times.start_clock_s) % DAY_S for time in (first, last))
        if premise.relation in _COMPARISONS:
            return _COMPARISONS[premise.relation](last, value)
        has_passed = first <= value <= last if first <= last else not last < value < first
        return has_passed == (premise.relation == "=")

    def _acted(self, state: LinkState, action: RuleAction) -> LinkState:
        is_pump = action.link in self._pumps
        if not isinstance(action.value, str):
            return LinkState(action.value > 0 or not is_pump, action.value)
        opens = action.value == "OPEN"
        if action.value == "ACTIVE" or opens == state.is_open:
            return state
        return LinkState(opens, float(opens) if is_pump else None)


def _switched_unsurely(content: Content) -> set[str]:
    """Return the links whose states the clock alone does not tell.

    EPANET's controls and rules take a link that the water holds shut for one that was switched off. So an order to
    close is lost on a pipe at a full tank or on a pump that cannot lift, and an order to open frees a PRV that is shut.
    """
    tanks = {name for name, node in content.nodes.items() if node.kind == NodeKind.TANK}
    at_a_tank = {name for name, link in content.links.items() if tanks.intersection(link.ends)}
    unsure = set()
    for control in content.controls:
        is_pump = content.links[control.link].kind == LinkKind.PUMP
        if control.node is not None or (control.link in at_a_tank and not is_pump):
            unsure.add(control.link)
    for rule in content.rules:
        for action in (*rule.actions[True], *rule.actions[False]):
            kind = content.links[action.link].kind
            is_freed = kind in (LinkKind.PRV, LinkKind.PSV) and isinstance(action.value, str)
            if not rule.reads_only_the_clock or action.link in at_a_tank or is_freed or kind == LinkKind.PUMP:
                unsure.add(action.link)
    return unsure


def _level_is_reached(control: Control, levels: Mapping[str, float | None]) -> bool:
    if control.node is None or control.node not in levels:
        return False
    level = levels[control.node]
    if level is None:  # EPANET compares volumes, and those of a reservoir are all equal
        return True
    beyond = level - control.value if control.trigger == ControlKind.ABOVE else control.value - level
    return beyond >= -_LEVEL_TOLERANCE
