"""What the pumps' energy costs in a circuit's steady loads.

    cost = rate * |lift| * sum over the pump and its twin of q / efficiency(q)

The rate is the present worth of one m3/s lifted by one metre with no loss, for the load's hours and price.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from wdn_epanet.hydraulics.pumps import PumpDraw
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.energy import KW_PER_M4S
from wdn_epanet.model.problem import Problem


class Draw(Protocol):
    """What a pump draws for each metre of lift."""

    def at(self, flow: Floats) -> Floats: ...

    def least(self, low: Floats, high: Floats) -> Floats:
        """Return no more than it draws anywhere between two flows."""


Draws = dict[tuple[int, int], tuple[float, Draw]]  # a rate and a draw, by arc and option


def pump_draws(problem: Problem, loads: tuple[int, ...], arcs_a_load: int, kw_worth: Floats) -> Draws:
    """`kw_worth` has the present worth of a kW, by the problem's loads and by pump."""
    network = problem.network
    draws = Draws()
    rates = kw_worth * KW_PER_M4S * network.units.specific_gravity
    for place, number in enumerate(loads):
        load = problem.loads[number]
        for link, rate in zip(network.pumps.tolist(), rates[number].tolist(), strict=True):
            speed = float(load.conditions.setting[link])
            is_burst = link in load.scenario.closed
            for option in np.flatnonzero(problem.options.exists[link] & (rate > 0) & (speed > 0)).tolist():
                draw = PumpDraw(problem, link, option, speed, is_burst=is_burst)
                draws[place * arcs_a_load + link, option] = rate, draw
    return draws


class ArcEnergy:
    """Arrays that are given list pairs of an arc and an option."""

    def __init__(self, draws: Draws) -> None:
        self._draws = draws
        self._arcs = np.unique([arc for arc, _ in draws])

    def __len__(self) -> int:
        return len(self._draws)

    def cost(self, arc: Ints, option: Ints, flow: Floats, loss: Floats) -> Floats:
        cost = np.zeros(len(arc))
        for at, rate, draw in self._priced(arc, option):
            cost[at] = rate * np.abs(loss[at]) * draw.at(flow[at])
        return cost

    def least_cost(self, arc: Ints, option: Ints, flow: Floats, loss: Floats) -> Floats:
        """Return no more than the cost anywhere between two ends, which are the rows of `flow` and of `loss`."""
        cost = np.zeros(len(arc))
        for at, rate, draw in self._priced(arc, option):
            lift = np.abs(loss[:, at]).min(axis=0) * (loss[0, at] * loss[1, at] > 0)
            cost[at] = rate * lift * draw.least(flow[0, at], flow[1, at])
        return cost

    def most_cost(self, flow: Floats, lift_m: float) -> float:
        """Return what energy costs with this flow and lift, at EPANET's least efficiency of 1%."""
        return float(sum(100 * rate * max(flow[arc], 0) * lift_m for (arc, _), (rate, _) in self._draws.items()))

    def _priced(self, arc: Ints, option: Ints) -> Iterator[tuple[Ints, float, Draw]]:
        pumped = np.flatnonzero(np.isin(arc, self._arcs))
        arc = arc[pumped]
        option = option[pumped]
        for (own_arc, own_option), (rate, draw) in self._draws.items():
            if len(at := pumped[(arc == own_arc) & (option == own_option)]):
                yield at, rate, draw
