"""Why junctions are cut off from every source: what shuts each link between them and the water."""

from collections.abc import Iterator, Sequence

import numpy as np

from wdn_epanet.constraints.violation import Violation
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.connection import parts
from wdn_epanet.model.network import LinkKind, Network
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import TRICKLE_M3S
from wdn_epanet.model.wording import MOST_NAMED, discharge, height, link_name, listed
from wdn_epanet.results.diagnosis.pressure import MOST_CHOKES, MOST_IN_FULL
from wdn_epanet.results.diagnosis.states import is_empty, is_full, state_of, when
from wdn_epanet.results.diagnosis.storage import keeping_water
from wdn_epanet.results.diagnosis.trial import Trial


def causes(trial: Trial, violations: Sequence[Violation]) -> Iterator[str]:
    """Yield a sentence for each link or tank that keeps the water away, with its remedy."""
    verdict = trial.verdict
    problem = trial.problem
    by_state: dict[tuple[int | None, int | None], list[Violation]] = {}
    for violation in violations:
        by_state.setdefault((violation.load, violation.time_s), []).append(violation)
    lost: dict[str, None] = {}
    sentences: dict[int, str] = {}
    emptied: dict[int, Violation] = {}
    for same_state in by_state.values():
        first = same_state[0]
        state = state_of(verdict, same_state[0])
        borders = _borders(problem.network, state, [each.index or 0 for each in same_state])
        closed = frozenset() if first.load is None else problem.loads[first.load].scenario.closed
        if out_of_service := [link for link in borders if link in closed]:
            lost |= dict.fromkeys(problem.network.link_ids[link] for link in out_of_service)
        else:
            for link in borders:
                sentences.setdefault(link, _cause(verdict, state, link, when(verdict, first)))
                for end in (problem.network.start[link], problem.network.end[link]):
                    if is_empty(verdict, state, end):
                        emptied.setdefault(int(end), first)
    if lost:
        yield (
            f"The loss of {listed(list(lost), MOST_NAMED)} cuts customers off, whatever the sizes. A second route "
            "would help: add a candidate pipe, with the actions replace and omit, or allow a duplicate. To leave such "
            "links out of an [[outages]] block, give it skip_cut_off = true."
        )
    yield from list(dict.fromkeys(sentences.values()))[:MOST_IN_FULL]
    for tank, violation in list(emptied.items())[:MOST_CHOKES]:
        yield keeping_water(trial.on(violation), tank)
    if any(problem.network.emitter[each.index] > 0 for each in violations):
        yield "A junction with an emitter is a customer. If one may go without water, lower its limit in a node table."


def _borders(network: Network, state: Solution, nodes: list[int]) -> list[int]:
    """Return the links between the water and the cut-off zones of these nodes."""
    is_cut_off = state.is_cut_off[0]
    zone = parts(network, is_cut_off[network.start] & is_cut_off[network.end])
    inside = np.isin(zone, zone[nodes])
    return np.flatnonzero(inside[network.start] != inside[network.end]).tolist()


def _cause(verdict: Verdict, state: Solution, link: int, moment: str) -> str:
    problem = verdict.problem
    network = verdict.problem.network
    kind = network.link_kind[link]
    setting = state.setting[0, link]
    points_in = bool(state.is_cut_off[0, network.end[link]])
    outer, inner = (network.start[link], network.end[link]) if points_in else (network.end[link], network.start[link])
    has_inflow = (state.demand_m3s[0, state.is_cut_off[0]] < -TRICKLE_M3S).any()
    # An inflow that cannot get away drives the artificial head up.
    needs_water = not has_inflow or state.head_m[0, inner] < state.head_m[0, outer]
    what = link_name(network, link)
    if needs_water and is_empty(verdict, state, outer):
        return f"Tank {network.node_ids[outer]} is empty{moment}, and nothing else feeds them."
    if not needs_water and is_full(verdict, state, outer):
        return f"Tank {network.node_ids[outer]} is full{moment}, and the inflow has nowhere else to go."
    if _is_one_way(problem, state, link) and points_in != needs_water:
        ends = f"from {network.node_ids[network.start[link]]} to {network.node_ids[network.end[link]]}"
        return f"{what} passes water only {ends}, the wrong way. If it is drawn backwards, reverse it."
    if state.is_stalled[0, link]:
        return f"{what} has a constant power, and at so small a flow its lift is unreal. Give it a curve."
    if kind == LinkKind.PUMP:
        return f"{what} is off{moment}. Change its pattern or controls, or design for [[loads]] in which it runs."
    if kind in (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV) and not np.isnan(setting):
        return f"{what} {_throttles(network, state, link)}"
    return f"{what} is closed{moment}. Open it in the model, or add another route."


def _is_one_way(problem: Problem, state: Solution, link: int) -> bool:
    network = problem.network
    if network.link_kind[link] in (LinkKind.PRV, LinkKind.PSV):
        return not np.isnan(state.setting[0, link])
    is_check_valve = problem.loads[0].conditions.direction[link] > 0
    return bool(network.link_kind[link] == LinkKind.PUMP or is_check_valve)


def _throttles(network: Network, state: Solution, link: int) -> str:
    units = network.units
    setting = state.setting[0, link]
    if network.link_kind[link] == LinkKind.FCV:
        return f"passes only {discharge(setting, units)}, less than is needed. Raise its setting."
    if network.link_kind[link] == LinkKind.PRV:
        return "shuts against the pressure beyond it, and the inflow has nowhere else to go. Raise its setting."
    return held_too_high(network, link, setting, state.head_m[0])


def held_too_high(network: Network, link: int, setting_m: float, head_m: Floats) -> str:
    """Finish a sentence about a PSV whose supply cannot reach its setting while it passes the water that is needed."""
    units = network.units
    node = network.start[link]
    held_m = network.elevation_m[node] + setting_m
    highest_m = head_m[network.is_source].max()
    has_pumps = (network.link_kind == LinkKind.PUMP).any()
    why = "more than its supply keeps there at the flow that is needed"
    if held_m > highest_m and not has_pumps:
        why = f"above the {height(highest_m, units)} of the highest source"
    held = f"a head of {height(held_m, units)} at node {network.node_ids[node]}"
    return f"is set to hold {held}, {why}. Lower its setting."
