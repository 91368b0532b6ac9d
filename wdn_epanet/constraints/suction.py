"""A new pump's suction head. Whenever it delivers, with the flow q in each unit and the speed s,

    available - s^2 * NPSHR(q / s) >= margin
    available = pressure at its inlet + (air pressure - vapour pressure) / specific gravity

in metres. The pump stands at the elevation of its inlet node, under the standard atmosphere there.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.constraints.coupled import CoupledLimit, CoupledRows, Terms
from wdn_epanet.constraints.duties import Duty, duties
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.equipment import Station
from wdn_epanet.model.network import Network, NodeKind
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M, STILL_M3S
from wdn_epanet.model.units import Kind

SUCTION_MARGIN_M = 1.0
_SEA_LEVEL_M = 10.33  # of water
_VAPOUR_M = 0.24  # at 20 C
_AMPLE_M = 10.0  # the slack of a pump that stands, or states no need
_NUDGE = 1e-3  # of the flow, for a slope


class SuctionHead(CoupledLimit):
    name = "suction_head"
    title = "Least suction head to spare"
    kind = Kind.LENGTH
    on_links = True
    variable = Variable.CHOICE
    absolute_tolerance = HEAD_TOLERANCE_M
    wording = "pump {name} has {value} more suction head than its NPSHR, and needs {limit} more"
    unreal_wording = "no real head reaches the inlet of pump {name}"
    remedy = "A wider suction pipe would help there, or a pump that is set lower or needs less."

    @property
    def place(self) -> str:
        return "at pump"

    def value(self, solution: Solution) -> Floats:
        problem = solution.case.problem
        spare_m = np.full(solution.flow_m3s.shape, np.nan)
        for link in pumps_with_npshr(problem):
            station = problem.options.stations.get((link, int(solution.shares[link].argmax())))
            spare_m[:, link] = available_m(solution, link) - required_m(station, duties(solution, link)[-1])
        return spare_m

    def rows(self, solution: Solution, allowed: Floats) -> CoupledRows:
        return _SuctionRows(solution, allowed)


@lru_cache(maxsize=4)
def pumps_with_npshr(problem: Problem) -> list[int]:
    return sorted({link for (link, _), station in problem.options.stations.items() if station.model.npshr is not None})


def available_m(solution: Solution, link: int) -> Floats:
    """A pump that draws from a reservoir stands at its water level."""
    network = solution.network
    inlet = int(network.start[link])
    pressure_m = solution.real_head_m[:, inlet] - network.elevation_m[inlet]
    if network.node_kind[inlet] == NodeKind.RESERVOIR:
        pressure_m = np.zeros(len(pressure_m))
    return pressure_m + _air_less_vapour_m(network, inlet)


def _air_less_vapour_m(network: Network, node: int) -> float:
    altitude_m = np.clip(network.elevation_m[node], 0, 11_000)  # where the formula holds
    air_m = _SEA_LEVEL_M * (1 - 2.25577e-5 * altitude_m) ** 5.25588
    return float((air_m - _VAPOUR_M) / network.units.specific_gravity)


def required_m(station: Station | None, duty: Duty) -> Floats:
    """NaN where it delivers nothing, or its maker states no need."""
    if station is None or station.model.npshr is None:
        return np.full(len(duty.speed), np.nan)
    speed = np.where((duty.flow_m3s > STILL_M3S) & (duty.speed > 0), duty.speed, np.nan)
    return speed**2 * np.interp(duty.flow_m3s / speed, *station.model.npshr.T)


class _SuctionRows(CoupledRows):
    def __init__(self, solution: Solution, allowed_m: Floats) -> None:
        self._solution = solution
        self._stations = solution.case.problem.options.stations
        self._allowed_m = np.broadcast_to(allowed_m, solution.flow_m3s.shape)
        self._duties = {link: duties(solution, link)[-1] for link in pumps_with_npshr(solution.case.problem)}
        self.element = np.arange(solution.network.link_count)
        self.slack = np.full(solution.flow_m3s.shape, np.inf)
        for link in self._duties:
            self.slack[:, link] = self._slack_m(link, self._option(link))

    def _option(self, link: int) -> int:
        return int(self._solution.shares[link].argmax())

    def _slack_m(self, link: int, option: int, flow_factor: float = 1.0) -> Floats:
        """Another option is taken to pass the same flow in all."""
        counts = self._solution.case.problem.options.unit_counts
        duty = self._duties[link]
        flow_m3s = flow_factor * duty.flow_m3s * sum(counts(link, self._option(link))) / sum(counts(link, option))
        needed_m = required_m(self._stations.get((link, option)), duty._replace(flow_m3s=flow_m3s))
        return np.fmin(available_m(self._solution, link) - needed_m - self._allowed_m[:, link], _AMPLE_M)

    @cached_property
    def by_head(self) -> Terms:
        links = np.array(list(self._duties))
        return Terms(links, self._solution.network.start[links], 1.0 * (self.slack[:, links] < _AMPLE_M))

    @cached_property
    def by_flow(self) -> Terms:
        links = np.array(list(self._duties))
        nudged_m = np.column_stack([self._slack_m(link, self._option(link), 1 + _NUDGE) for link in self._duties])
        step_m3s = _NUDGE * np.maximum(self._solution.flow_m3s[:, links], STILL_M3S)
        return Terms(links, links, (nudged_m - self.slack[:, links]) / step_m3s)

    def option_gains(self, step: Ints, link: Ints, option: Ints) -> Iterator[tuple[Ints, Floats]]:
        steps, links, options = np.broadcast_arrays(step, link, option)
        gain_m = np.zeros(links.shape)
        is_pump = np.isin(links, list(self._duties))
        for own, other in {*zip(links[is_pump].tolist(), options[is_pump].tolist(), strict=True)}:
            is_own = (links == own) & (options == other)
            gain_m[is_own] = (self._slack_m(own, other) - self.slack[:, own])[steps[is_own]]
        yield link, gain_m
