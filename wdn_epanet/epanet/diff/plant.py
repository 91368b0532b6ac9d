"""Recognises the pumps, the tanks and the operation of an edited file."""

import numpy as np

from wdn_epanet.decisions.decision import EditedCopy
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.decisions.trigger_levels import TriggerLevels
from wdn_epanet.epanet.diff.pair import Pair, same
from wdn_epanet.epanet.write.index import Index
from wdn_epanet.epanet.write.layout import Layout
from wdn_epanet.epanet.write.operation import level_rows
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.network import Network, Scenario
from wdn_epanet.model.problem import Action
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M


def pump_option(pair: Pair, link: int, layout: Layout) -> int:
    """Return the option that a pump or a valve has taken. A pump that is in no catalogue counts as the first."""
    old = pair.old.network
    new = pair.new.network
    options = pair.problem.options
    name = old.link_ids[link]
    action = options.action[link]
    twin = layout.twin(link)
    if not layout.pieces[link]:
        return int((action == Action.OMIT).argmax())
    if not np.isin(action, (Action.REPLACE, Action.DUPLICATE)).any():
        return int((action == Action.KEEP).argmax())  # `compare_links` tells whether it was
    is_kept = same(_points(old, link), _points(new, new.link_index[name]))
    is_kept &= same(old.power_m4s.get(link, 0) * 1e3, new.power_m4s.get(new.link_index[name], 0) * 1e3)
    if twin and not is_kept:
        pair.refuse(f"Pump {name} has a twin, so it must itself stay as it was.", name)
    if is_kept and not twin and (action == Action.KEEP).any():
        return int((action == Action.KEEP).argmax())
    bought = new.link_index[twin.id if twin else name]
    offered = np.flatnonzero(action == (Action.DUPLICATE if twin else Action.REPLACE)).tolist()
    matches = [it for it in offered if same(_points(old, link, options.models[link, it].head), _points(new, bought))]
    if not matches:
        pair.refuse(
            f"Pump {new.link_ids[bought]}: its curve is not one that it may take. It is priced as the cheapest.", name
        )
        return [*offered, 0][0]
    efficiency = _points(new, bought, new.efficiencies.get(bought, np.zeros((0, 2))))
    return min(matches, key=lambda it: not same(_points(old, link, options.models[link, it].efficiency), efficiency))


def _points(network: Network, link: int, points: Floats | None = None) -> list[list[float]]:
    points = network.curves.get(link, np.zeros((0, 2))) if points is None else points
    return (points / [network.units.flow_m3s, network.units.length_m]).tolist()


def simulated_arrays(pair: Pair, shares: Floats) -> dict[str, np.ndarray]:
    """Return what the file has of the decisions that only EPANET judges. Its schedules show only in a run."""
    copy = EditedCopy(pair.new.network, pair.new.conditions(Scenario()), shares, pair.refuse)
    arrays = {decision.name: decision.read(copy) for decision in decisions_of(pair.problem).simulated}
    if pair.problem.operation.triggers:
        arrays[TriggerLevels.name] = _trigger_levels_m(pair)
    return arrays


def _trigger_levels_m(pair: Pair) -> Floats:
    """A pump's level controls are matched in their order. `compare_operation` tells whether they are the same ones."""
    network = pair.problem.network
    operation = pair.problem.operation
    rows = level_rows(Index(pair.new.text), {network.node_ids[node] for node in network.tanks})
    levels_m = np.array([trigger.level_m for trigger in operation.triggers])
    for place, trigger in enumerate(operation.triggers):
        name = network.link_ids[trigger.pumps[0]]
        tank = network.node_ids[trigger.tank]
        if row := next(
            (it for it in rows if name in it.links and (it.tank, it.is_above) == (tank, trigger.is_above)), None
        ):
            levels_m[place] = float(row.row.tokens[row.position]) * network.units.length_m
            rows.remove(row)
    for below, above, gap_m in operation.bands:
        if levels_m[above] - levels_m[below] < gap_m - HEAD_TOLERANCE_M:
            name = network.link_ids[operation.triggers[below].pumps[0]]
            pair.refuse(f"Pump {name}: its levels are less than a tenth of the tank's depth apart.", name)
    return levels_m


def schedules_of(pair: Pair, layout: Layout, run: Solution) -> Bools:
    """Return the schedules that a run shows. Refuse one that is no schedule, and a twin that goes its own way."""
    network = pair.problem.network
    operation = pair.problem.operation
    log = run.pumps
    assert log
    within = log.time_s < network.duration_s
    period = network.pattern_period(log.time_s[within]) - network.pattern_period(0)
    is_on = np.zeros((len(operation.scheduled), operation.steps + 1), dtype=bool)
    for link, (own, twin) in zip(network.pumps.tolist(), log.speed[within].transpose(1, 2, 0), strict=True):
        name = network.link_ids[link]
        if layout.twin(link) and not np.allclose(own, twin):
            pair.refuse(f"Pump {name}: its twin does not switch with it.", name)
        if link in operation.scheduled:
            row = is_on[operation.scheduled.index(link)]
            row[period] = own > 0
            row[-1] = log.speed[-1, np.searchsorted(network.pumps, link), 0] > 0
            if not np.allclose(own, row[period] * (speed := operation.speeds[link])):
                pace = "full speed" if speed == 1 else f"a speed of {speed:g}"
                pair.refuse(f"Pump {name} must run at {pace}, or stand, for the whole of each pattern step.", name)
    return is_on
