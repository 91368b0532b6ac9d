"""What a design does to pumps, tanks and valves: each work with its capital cost, and the design without it."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from wdn_epanet.decisions.new_valves import NewValves
from wdn_epanet.decisions.pump_speeds import PumpSpeeds
from wdn_epanet.decisions.tank_heights import TankHeights, drawn_volumes_m3
from wdn_epanet.decisions.tank_volumes import TankVolumes
from wdn_epanet.decisions.valve_settings import ValveSettings
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.energy import largest_duty
from wdn_epanet.model.equipment import Station
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M
from wdn_epanet.model.units import Kind
from wdn_epanet.model.valves import NO_VALVE
from wdn_epanet.model.wording import height, listed, measured, named
from wdn_epanet.optimize.choices import without_tanks
from wdn_epanet.results.valves import built_valves

Undo = Callable[[Design], Design]


class Work(NamedTuple):
    section: str  # of the bill: pipes, pumps, tanks or valves
    description: str
    cost: float
    undo: Undo | None  # leaves it out of a design; None if the study does not let its element stay as it is
    links: tuple[int, ...] = ()
    nodes: tuple[int, ...] = ()
    length_m: float = np.nan
    new_id: str = ""  # of an element that the model does not have, which stands at its one node
    items: tuple[
        tuple[str, int, float], ...
    ] = ()  # for the bill, if it is not one thing: each with its count and price

    def elements(self, problem: Problem) -> list[str]:
        network = problem.network
        if self.new_id:
            return [self.new_id]
        return [*(network.link_ids[link] for link in self.links), *(network.node_ids[node] for node in self.nodes)]


def equipment_works(verdict: Verdict) -> list[Work]:
    return [*_stations(verdict), *_sized_pumps(verdict), *_tanks(verdict), *_valves(verdict), *_new_valves(verdict)]


def undoing(problem: Problem, links: tuple[int, ...]) -> Undo | None:
    """Return what keeps these links, or else leaves them unbuilt, as far as the study allows either."""
    action = problem.options.action[list(links)]
    preference = np.select([action == Action.KEEP, action == Action.OMIT], [2, 1])
    may_stay = preference.any(axis=1)
    if not may_stay.any():
        return None
    return partial(Design.with_options, links=np.array(links)[may_stay], options=preference.argmax(axis=1)[may_stay])


def _with_value(name: str, place: int, value: float | Floats, design: Design) -> Design:
    values = design[name].copy()
    values[place] = value
    return design.changed(**{name: values})


def _stations(verdict: Verdict) -> Iterator[Work]:
    """The pumps that take one model are one work, with their standby and their drives."""
    problem = verdict.problem
    design = verdict.design
    leader = problem.options.leader
    drives = compress(problem.drives, PumpSpeeds(problem).has_drives(design)) if problem.drives else ()
    by_leader = {drive.links[0]: drive for drive in drives}
    for first in np.unique(leader[problem.network.pumps]).tolist():
        links = tuple(np.flatnonzero(leader == first).tolist())
        option = int(design.choice[first])
        station = problem.options.stations.get((first, option))
        drive = by_leader.get(first)
        if not (station or drive):
            continue
        pumps = named("pump", [problem.network.link_ids[link] for link in links])
        description = f"Fit a variable-speed drive to {pumps}"
        items = []
        if station:
            description = _station_words(station, pumps, len(links), problem.options.action[first, option])
            description += ", with variable-speed drives" if drive else ""
            items.append(
                (f"Pump {station.model.name}, duty, as {pumps}", station.units * len(links), station.model.cost)
            )
        if station and station.standby:
            items.append((f"Pump {station.model.name}, standby", station.standby, station.model.cost))
        if drive:
            count = sum(PumpSpeeds(problem).drive_count(link, option) for link in links)
            items.append((f"Variable-speed drive, for {pumps}", count, drive.cost))
        cost = sum(count * price for _, count, price in items)
        is_one = len(items) == items[0][1] == 1
        yield Work(
            "pumps", description, cost, _undoing_station(problem, links), links, items=() if is_one else tuple(items)
        )


def _station_words(station: Station, pumps: str, count: int, action: int) -> str:
    units = f"a {station.model.name}" if station.units == 1 else station.name
    each = "each of " if count > 1 else ""
    words = f"Add {units} beside {each}{pumps}" if action == Action.DUPLICATE else f"Fit {units} as {each}{pumps}"
    return f"{words}, and {station.standby} more on standby" if station.standby else words


def _undoing_station(problem: Problem, links: tuple[int, ...]) -> Undo | None:
    keep = undoing(problem, links)
    places = [place for place, drive in enumerate(problem.drives) if drive.links[0] in links]
    if not (keep and places):
        return keep
    speeds = PumpSpeeds(problem).without_drives[places[0]]
    return lambda design: _with_value(PumpSpeeds.name, places[0], speeds, keep(design))


def _sized_pumps(verdict: Verdict) -> Iterator[Work]:
    problem = verdict.problem
    run = verdict.period if problem.period else None
    for place, pump in enumerate(problem.pumps):
        if duty := largest_duty(problem, verdict.design, place, run):
            description = f"Fit a pump for the chosen duty as {problem.network.link_ids[pump.link]}"
            yield Work("pumps", description, pump.capital_cost * duty, None, (pump.link,))


def _tanks(verdict: Verdict) -> Iterator[Work]:
    problem = verdict.problem
    design = verdict.design
    prices = TankHeights(problem).prices(design) + TankVolumes(problem).prices(design)
    for place in np.flatnonzero(problem.is_built(design.shares)).tolist():
        tank = problem.tanks[place]
        changes = list(_tank_changes(problem, design, place))
        if changes or tank.site:
            name = problem.network.node_ids[tank.node]
            description = f"Build tank {name}" if tank.site else f"Tank {name}"
            description += f": {listed(changes)}" if changes else ""
            may_stay = not tank.sizes_volume and (tank.sizes is None or "keep" in tank.sizes.actions)
            undo = partial(_without_tank_work, problem, place) if tank.site or may_stay else None
            yield Work("tanks", description, float(prices[place]), undo, nodes=(tank.node,))


def _tank_changes(problem: Problem, design: Design, place: int) -> Iterator[str]:
    tank = problem.tanks[place]
    units = problem.network.units
    if tank.sizes and (work := tank.sizes.nearest(design[TankVolumes.name][place])).action != "keep":
        volume = measured(work.volume_m3, Kind.VOLUME, units)
        size = f" ({work.name})" if work.name else ""
        yield f"enlarged to {volume}{size}" if work.action == "enlarge" else f"new, of {volume}{size}"
    if tank.sizes_volume:
        yield f"new, of {measured(drawn_volumes_m3(problem, design.flow_m3s)[place], Kind.VOLUME, units)}"
    if design.raise_m[place]:
        yield f"raised by {height(design.raise_m[place], units)}"


def _without_tank_work(problem: Problem, place: int, design: Design) -> Design:
    tank = problem.tanks[place]
    if tank.site:
        return design.changed(shares=without_tanks(problem, design.shares, np.arange(len(problem.tanks)) == place))
    if tank.sizes:
        design = _with_value(TankVolumes.name, place, tank.sizes.old_m3, design)
    return _with_value(TankHeights.name, place, 0.0, design)


def _valves(verdict: Verdict) -> Iterator[Work]:
    problem = verdict.problem
    network = problem.network
    for place, valve in enumerate(problem.valves):
        setting_m = verdict.design[ValveSettings.name][place]
        if abs(setting_m - valve.own_setting_m) > HEAD_TOLERANCE_M:
            setting = measured(setting_m, Kind.PRESSURE, network.units)
            undo = partial(_with_value, ValveSettings.name, place, valve.own_setting_m)
            yield Work("valves", f"Set valve {network.link_ids[valve.link]} to {setting}", 0.0, undo, (valve.link,))


def _new_valves(verdict: Verdict) -> Iterator[Work]:
    problem = verdict.problem
    network = problem.network
    for place, site, setting_m in built_valves(verdict):
        node = int(network.end[site.link])
        where = f"at {network.node_ids[node]}, on pipe {network.link_ids[site.link]}"
        description = f"Fit a PRV {where}, set to {measured(setting_m, Kind.PRESSURE, network.units)}"
        if site.is_tank(setting_m):
            description = f"Build a break-pressure tank {where}"
        undo = partial(_with_value, NewValves.name, place, NO_VALVE)
        yield Work("valves", description, site.price(setting_m), undo, nodes=(node,), new_id=site.id)
