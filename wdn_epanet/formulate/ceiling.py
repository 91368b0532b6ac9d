"""The ceiling on the pressure where a model gives head for nothing: at an inflow, and after a pump of constant power.

    ceiling = max(100 m, 1.25 * the junction's highest pressure in the model as it stands)

A model of placeholders has no such figure. There the head may reach 100 m above the highest junction. In any other
model, an inflow that closed links shut in has EPANET's artificial pressure, and so no ceiling; a note says so.
"""

from functools import cached_property

import numpy as np

from wdn_epanet.constraints.pressure import MaxPressure, PressureCeiling
from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.simulation import RawRun, Session
from wdn_epanet.epanet.toolkit import EngineError, versions
from wdn_epanet.formulate.context import Context
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.problem import LimitValues
from wdn_epanet.model.tolerances import PLACEHOLDER_M
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import MOST_NAMED, listed, measured, named
from wdn_epanet.study.blocks import loses_own_curves

_USUAL_MOST_M = 100.0
_OVER_ITS_OWN = 1.25


class Ceiling:
    def __init__(self, context: Context, model: Model) -> None:
        self._context = context
        self._model = model
        self._network = context.network
        self._is_free = np.zeros(self._network.node_count, dtype=bool)  # in any load so far

    def over(self, limits: LimitValues, demand_m3s: Floats | None = None) -> LimitValues:
        """Return the limits with a ceiling where they have no `max_pressure`. A load's demands may add inflows."""
        is_free = self._has_free_head if demand_m3s is None else self._has_free_head | (demand_m3s < 0)
        is_free = is_free & ~self._network.is_source & np.isinf(limits.get(MaxPressure.name, np.inf))
        if not is_free.any():
            return limits
        self._is_free |= is_free
        most_m = np.where(is_free, self._most_m, np.inf)
        return {**limits, PressureCeiling.name: most_m} if np.isfinite(most_m).any() else limits

    def note(self) -> None:
        if not self._is_free.any():
            return
        network = self._network
        is_capped = np.isfinite(self._most_m)
        figures = [
            f"{measured(self._most_m[node], Kind.PRESSURE, network.units)} at junction {network.node_ids[node]}"
            for node in np.flatnonzero(self._is_free & is_capped)
        ]
        if figures:
            self._context.note(
                "Nothing in a model limits the head at an inflow, or after a pump of constant power, so the pressure "
                f"is held to {listed(figures, MOST_NAMED)}. For another figure set max_pressure, there or everywhere."
            )
        if names := [network.node_ids[node] for node in np.flatnonzero(self._is_free & ~is_capped)]:
            self._context.note(
                f"The inflow at {named('junction', names)} has no way out in the model as it stands, so nothing limits "
                "the pressure there. Set max_pressure to what its source can give."
            )

    @cached_property
    def _has_free_head(self) -> Bools:
        network = self._network
        is_free = self._model.inflows()
        replaced = {name for pump in self._context.study.pumps if loses_own_curves(pump) for name in pump.names}
        is_free[[network.end[link] for link in network.power_m4s if network.link_ids[link] not in replaced]] = True
        return is_free

    @cached_property
    def _most_m(self) -> Floats:
        elevation_m = self._network.elevation_m
        own_m = self._highest_pressures_m()
        over_the_highest_m = elevation_m[~self._network.is_source].max() + _USUAL_MOST_M - elevation_m
        return np.where(own_m > -np.inf, np.maximum(_OVER_ITS_OWN * own_m, _USUAL_MOST_M), over_the_highest_m)

    def _highest_pressures_m(self) -> Floats:
        """Return them by node, in the model's own run: inf at an inflow that is shut in, and -inf if there is none."""
        network = self._network
        highest_m = np.full(network.node_count, -np.inf)
        is_shut_in = np.zeros(network.node_count, dtype=bool)
        try:
            with Session(self._model.text, "2.3" if self._model.needs_23 else versions()[0]) as session:
                for run in session.blocks():
                    nodes = [run.node_index[name] for name in network.node_ids]
                    head_m = run.head_m[:, nodes]
                    if self._draws_through_placeholders(run, head_m):
                        return np.full(network.node_count, -np.inf)
                    pressure_m = head_m - network.elevation_m
                    is_real = run.balanced[:, None] & (np.abs(pressure_m) < network.artificial_head_m)
                    highest_m = np.maximum(highest_m, pressure_m.max(axis=0, where=is_real, initial=-np.inf))
                    is_forced_in = (run.demand_m3s[:, nodes] < 0) & (pressure_m >= network.artificial_head_m)
                    is_shut_in |= is_forced_in.any(axis=0)
        except EngineError:
            pass  # the model's notes say that EPANET cannot balance it
        if not self._placeholders.size:
            highest_m[is_shut_in & np.isinf(highest_m)] = np.inf
        return highest_m

    @cached_property
    def _placeholders(self) -> Ints:
        return np.flatnonzero(self._network.is_pipe & (self._network.diameter_m < PLACEHOLDER_M))

    def _draws_through_placeholders(self, run: RawRun, head_m: Floats) -> bool:
        network = self._network
        pipes = self._placeholders
        is_open = run.is_open[:, [run.link_index[network.link_ids[pipe]] for pipe in pipes]]
        loss_m = np.abs(head_m[:, network.start[pipes]] - head_m[:, network.end[pipes]])
        return bool((is_open & ~(loss_m < network.artificial_head_m)).any())
