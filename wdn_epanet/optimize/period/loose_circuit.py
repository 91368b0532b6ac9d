"""The circuit on which the bound over a period works: loose loads side by side, joined by the water in the tanks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from wdn_epanet.constraints.registry import with_tolerances
from wdn_epanet.hydraulics.energy import ArcEnergy, pump_draws
from wdn_epanet.hydraulics.pumps import option_curve
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.energy import KW_PER_M4S, efficiency_curves
from wdn_epanet.model.network import SHUT_OFF, LinkKind
from wdn_epanet.model.outline import Outline
from wdn_epanet.model.problem import Problem, SizedTank
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M, LIFT_TOLERANCE_M, TOPPING_UP
from wdn_epanet.optimize.iterate import LimitedCircuit, Storage
from wdn_epanet.optimize.period.windows import LooseLoad, Windows

_USUAL_LIFT_M = 30.0


class _Lossless:
    """The draw of a pump whose curve is not known."""

    def at(self, flow: Floats) -> Floats:
        return np.maximum(flow, 0)

    def least(self, low: Floats, high: Floats) -> Floats:
        return np.maximum(low, 0)


class LooseCircuit(LimitedCircuit):
    """If `windows` are given, the first loads are theirs. Its own `problem` has these loads, and no period."""

    def __init__(self, whole: Problem, outline: Outline, loads: Sequence[LooseLoad], windows: Windows | None) -> None:
        self._whole = whole
        self._loose = loads
        moving = np.flatnonzero(np.max([load.level_range_m for load in loads], axis=0) > 0).tolist()
        tanks = {node: SizedTank(node, 0.0, 0.0) for node in moving}
        for tank in whole.tanks:  # volumes are priced by the stores, or by a steady day's draw
            tanks[tank.node] = replace(tank, must_refill=False, sizes_volume=tank.sizes_volume and not whole.period)
        steady = replace(whole, loads=tuple(loads), pumps=(), tanks=tuple(tanks.values()), period=None, energy=None)
        super().__init__(with_tolerances(steady))
        self.demand_range = np.array(
            [self.by_vertex([it.demand_range_m3s[end] for it in loads], 0.0) for end in (0, 1)]
        )
        self.is_mean = np.array([load.seconds > 0 for load in loads])
        self.level_range[self.feeds(moving)] = [load.level_range_m[moving] for load in loads]
        self.may_shut = self.by_link(np.array([load.may_shut for load in loads]), False)
        for first, load in zip(range(0, self.arc_count, self.arcs_a_load), loads, strict=True):
            for link, settings in load.settings.items():
                self.loose_gain[first + link] = self._most_gain_m(link, settings)
            for pump in whole.pumps:  # it gives most where it passes nothing
                speed = max(1.0, load.conditions.setting[pump.link])
                self.loose_gain[first + pump.link] = SHUT_OFF * speed**2 * (pump.max_lift_m + LIFT_TOLERANCE_M)
        self.may_shut |= ~np.isnan(self.loose_gain)
        if windows:
            tanks_left = zip(whole.network.tanks, outline.may_empty, strict=True)
            stores = (self._store(node, windows) for node, may_empty in tanks_left if not may_empty and node in moving)
            self.stores = list(filter(None, stores))

    def _most_gain_m(self, link: int, settings: set[float | None]) -> float:
        """Return the head that a link can give at any of several settings."""
        problem = self.problem
        network = self.problem.network
        most = max(filter(None, settings), default=0.0)
        if network.link_kind[link] == LinkKind.PUMP and link not in network.power_m4s:
            options = np.flatnonzero(problem.options.exists[link]).tolist()
            return max(-float(option_curve(problem, link, each, most).loss(np.zeros(1))[0][0]) for each in options)
        if network.link_kind[link] in (LinkKind.PUMP, LinkKind.GPV):
            return network.artificial_head_m
        return most * (network.link_kind[link] == LinkKind.PBV)

    def _store(self, node: int, windows: Windows) -> Storage | None:
        """Over n days that are laid on top of each other, the first holds the mean of the n days' first volumes."""
        tank = self._whole.network.tanks[node]
        sized = next(it for it in self.problem.tanks if it.node == node)
        first_m3, full_m3 = tank.stored_m3
        count = len(windows.groups)
        repeats = windows.repeats
        if not (tank.diameter_m and full_m3) or (sized.sizes and tank.has_volume_curve):
            return None
        offers = [(work.volume_m3, work.cost) for work in sized.sizes.offers] if sized.sizes else [(full_m3, 0.0)]
        volumes_m3, costs = np.array(offers + [(0.0, 0.0)] * bool(sized.site)).T
        first = first_m3 / full_m3
        period = self._whole.period
        slack = 2 * HEAD_TOLERANCE_M * tank.widest_area_m2 / full_m3  # the check's tolerance, and as much for rounding
        fall_m = period.allowed_fall_m(node) if period and windows.is_whole else np.inf
        gained = -first if fall_m == np.inf else -slack - fall_m * tank.widest_area_m2 / full_m3
        seconds = np.array([load.seconds for load in self._loose[:count]])
        shares = (first / repeats, (first + repeats - 1) / repeats), gained / repeats
        return Storage(self.feeds([node])[:count, 0], seconds, volumes_m3, costs, *shares, TOPPING_UP * self.flow_scale)

    @cached_property
    def least_flow(self) -> Floats:
        """Only a steady load holds a pump to the first point of its curve."""
        return super().least_flow * self.is_pipe[:, None]

    @cached_property
    def cost_scale(self) -> float:
        """Energy and tanks may be all that there is to pay for."""
        flow = np.full(self.arc_count, self.flow_scale)
        options = self.problem.options.cost.shape[1]
        pumping = self.energy.most_cost(flow, _USUAL_LIFT_M) / 100 / options if self.energy else 0.0
        return max(super().cost_scale, (pumping + sum(store.costs.mean() for store in self.stores)) / self.arcs_a_load)

    @cached_property
    def energy(self) -> ArcEnergy | None:
        """A pump whose curve is not known runs at its best efficiency."""
        network = self.problem.network
        kw_worth = np.array([load.kw_worth for load in self._loose])
        draws = pump_draws(self.problem, self.load_numbers, self.arcs_a_load, kw_worth)
        for arc in np.flatnonzero(~np.isnan(self.loose_gain) & (self.kind == LinkKind.PUMP)).tolist():
            load = self._loose[self.load_of_arc[arc]]
            link = int(self.link[arc])
            worth = load.kw_worth[np.searchsorted(network.pumps, link)] * KW_PER_M4S * network.units.specific_gravity
            for option in np.flatnonzero(self.exists[arc]).tolist():
                curves = efficiency_curves(self._whole, link, option)
                best = max(curve[0, 1] if curve.shape == (1, 2) and not curve[0, 0] else 1.0 for curve in curves)
                draws[arc, option] = worth / np.clip(best, 0.01, 1) + load.duty_cost.get(link, 0.0), _Lossless()
        return ArcEnergy(draws) if any(rate for rate, _ in draws.values()) else None
