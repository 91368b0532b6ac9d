"""Recognises the pumps of an edited file, and its other decisions that only EPANET judges."""

from collections.abc import Sequence

import numpy as np

from wdn_epanet.decisions.decision import EditedCopy
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.decisions.trigger_levels import TriggerLevels
from wdn_epanet.epanet.diff.pair import Pair, same
from wdn_epanet.epanet.diff.valves import new_settings_m
from wdn_epanet.epanet.write import Patched
from wdn_epanet.epanet.write.index import FreshIds, Index
from wdn_epanet.epanet.write.layout import Layout, Piece
from wdn_epanet.epanet.write.operation import level_rows
from wdn_epanet.epanet.write.pumps import recorded_speeds, speed_pattern_ids
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.equipment import Station
from wdn_epanet.model.network import Network, Scenario
from wdn_epanet.model.problem import Action
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M
from wdn_epanet.model.wording import counted


def pump_option(pair: Pair, link: int, layout: Layout) -> int:
    """Return the option that a pump or a valve has taken. A pump that is in no catalogue counts as the first."""
    action = pair.problem.options.action[link]
    name = pair.old.network.link_ids[link]
    if not layout.pieces[link]:
        return int((action == Action.OMIT).argmax())
    if not np.isin(action, (Action.REPLACE, Action.DUPLICATE)).any():
        return int((action == Action.KEEP).argmax())  # `compare_links` tells whether it was
    own, *twins = layout.pieces[link]
    standbys = layout.standbys.get(link, ())
    is_kept = _is_as_it_was(pair, link)
    if is_kept and not (twins or standbys) and (action == Action.KEEP).any():
        return int((action == Action.KEEP).argmax())
    may_be_replaced = any(it.units == 1 + len(twins) for it in _offered(pair, link, Action.REPLACE).values())
    if twins and (action == Action.DUPLICATE).any() and (is_kept or not may_be_replaced):
        if not is_kept:
            pair.refuse(f"Pump {name} has a twin, so it must itself stay as it was.", name)
        return _station(pair, link, Action.DUPLICATE, twins, standbys)
    return _station(pair, link, Action.REPLACE, [own, *twins], standbys)


def _is_as_it_was(pair: Pair, link: int) -> bool:
    old, new = pair.old.network, pair.new.network
    own = new.link_index[old.link_ids[link]]
    has_its_power = same(old.power_m4s.get(link, 0) * 1e3, new.power_m4s.get(own, 0) * 1e3)
    return has_its_power and same(_points(old, link), _points(new, own))


def _offered(pair: Pair, link: int, action: Action) -> dict[int, Station]:
    options = pair.problem.options
    return {
        option: options.stations[link, option] for option in np.flatnonzero(options.action[link] == action).tolist()
    }


def _station(pair: Pair, link: int, action: Action, units: Sequence[Piece], standbys: Sequence[Piece]) -> int:
    """Return the option whose model, units and standby these pumps have, or else the nearest."""
    old, new = pair.old.network, pair.new.network
    name = old.link_ids[link]
    offered = _offered(pair, link, action)
    bought, *others = (new.link_index[piece.id] for piece in (*units, *standbys))
    for other in others:
        if not same(_curves(new, bought), _curves(new, other)):
            pair.refuse(f"Pump {new.link_ids[other]} must be of the same model as pump {units[0].id}.", name)
    head, efficiency = _curves(new, bought)

    def misfit(option: int) -> tuple[bool, int, bool]:
        station = offered[option]
        has_head = same(_points(old, link, station.model.head), head)
        has_efficiency = same(_points(old, link, station.model.efficiency), efficiency)
        return not has_head, abs(station.units - len(units)), not has_efficiency

    nearest = min(offered, key=misfit, default=0)
    if not offered or misfit(nearest)[0]:
        pair.refuse(f"Pump {units[0].id}: its curve is not one that it may take. It is priced as the cheapest.", name)
    elif (station := offered[nearest]).units != len(units):
        pair.refuse(f"Pump {name} has {counted(len(units), 'new unit')}, which the study does not allow.", name)
    elif station.standby != len(standbys):
        pair.refuse(f"Pump {name} has {len(standbys)} closed on standby, and must have {station.standby}.", name)
    return nearest


def _curves(network: Network, link: int) -> tuple[list[list[float]], list[list[float]]]:
    return _points(network, link), _points(network, link, network.efficiencies.get(link, np.zeros((0, 2))))


def _points(network: Network, link: int, points: Floats | None = None) -> list[list[float]]:
    points = network.curves.get(link, np.zeros((0, 2))) if points is None else points
    return (points / [network.units.flow_m3s, network.units.length_m]).tolist()


def speeds_in_loads(pair: Pair) -> dict[int, Floats]:
    """Return the speeds that the file records for the loads, or else those that it gives a pump with a drive."""
    problem = pair.problem
    pattern_ids = speed_pattern_ids(problem, FreshIds(Index(pair.old.text)))
    speeds = recorded_speeds(Index(pair.new.text), pattern_ids, len(problem.loads))
    for link in (link for drive in problem.drives for link in drive.links):
        own = pair.new.network.link_index.get(problem.network.link_ids[link])
        recorded = speeds.get(link)
        speeds[link] = np.zeros(len(problem.loads)) if recorded is None else recorded
        for number, load in enumerate(problem.loads if own is not None else ()):
            if recorded is None or not load.is_named:
                conditions = pair.new.conditions(Scenario(load.scenario.time_s))
                speeds[link][number] = conditions.setting[own] * conditions.is_open[own]
    return speeds


def simulated_arrays(pair: Pair, shares: Floats, patched: Patched) -> dict[str, np.ndarray]:
    """Return what the file has of the decisions that only EPANET judges. Its schedules show only in a run."""
    found = patched.load_texts.speeds, new_settings_m(pair, patched.layout)
    copy = EditedCopy(pair.new.network, pair.new.conditions(Scenario()), shares, *found, pair.refuse)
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
