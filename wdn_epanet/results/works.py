"""What a design does to pumps, tanks and valves: each work with its capital cost, and the design without it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from wdn_epanet.decisions.tank_heights import TankHeights, drawn_volumes_m3
from wdn_epanet.decisions.tank_volumes import TankVolumes
from wdn_epanet.decisions.valve_settings import ValveSettings
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.model.design import Design
from wdn_epanet.model.energy import largest_duty
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import height, listed, measured
from wdn_epanet.optimize.choices import without_tanks

Undo = Callable[[Design], Design]


class Work(NamedTuple):
    section: str  # of the bill: pipes, pumps, tanks or valves
    description: str
    cost: float
    undo: Undo | None  # leaves it out of a design; None if the study does not let its element stay as it is
    links: tuple[int, ...] = ()
    nodes: tuple[int, ...] = ()
    length_m: float = np.nan

    def elements(self, problem: Problem) -> list[str]:
        network = problem.network
        return [*(network.link_ids[link] for link in self.links), *(network.node_ids[node] for node in self.nodes)]


def equipment_works(verdict: Verdict) -> list[Work]:
    return [*_catalogue_pumps(verdict), *_sized_pumps(verdict), *_tanks(verdict), *_valves(verdict)]


def undoing(problem: Problem, links: tuple[int, ...]) -> Undo | None:
    """Return what keeps these links, or else leaves them unbuilt, as far as the study allows either."""
    action = problem.options.action[list(links)]
    preference = np.select([action == Action.KEEP, action == Action.OMIT], [2, 1])
    may_stay = preference.any(axis=1)
    if not may_stay.any():
        return None
    return partial(Design.with_options, links=np.array(links)[may_stay], options=preference.argmax(axis=1)[may_stay])


def _with_value(name: str, place: int, value: float, design: Design) -> Design:
    values = design[name].copy()
    values[place] = value
    return design.changed(**{name: values})


def _catalogue_pumps(verdict: Verdict) -> Iterator[Work]:
    problem = verdict.problem
    choice = verdict.design.choice
    for link in problem.network.pumps.tolist():
        if model := problem.options.models.get((link, int(choice[link]))):
            name = problem.network.link_ids[link]
            is_twin = problem.options.action[link, choice[link]] == Action.DUPLICATE
            description = f"Add a {model.name} beside pump {name}" if is_twin else f"Fit a {model.name} as pump {name}"
            yield Work("pumps", description, model.cost, undoing(problem, (link,)), (link,))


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
