"""What each listed pump may become: its model, its units and standby, its drive, and the limits on its duty."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.operating_range import MaxPumpFlow, MinPumpFlow
from wdn_epanet.constraints.suction import SUCTION_MARGIN_M, SuctionHead
from wdn_epanet.formulate.context import Context
from wdn_epanet.formulate.rules import LAYS_PIPE, ORDER
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.equipment import Drive, PumpModel, Station, best_flows_m3s
from wdn_epanet.model.network import NodeKind
from wdn_epanet.model.problem import Action, LimitValues
from wdn_epanet.model.wording import listed
from wdn_epanet.study.blocks import PumpBlock, loses_own_curves
from wdn_epanet.study.plant_tables import read_pumps

_FREE_DUTY_KEYS = ("max_head", "cost_per_flow_head", "cost_per_kw", "efficiency")
_STATION_KEYS = ("ids", "units", "standby", "speeds", "drive_cost", "operating_range")


class PumpOption(NamedTuple):
    action: Action
    station: Station | None = None


class _Group(NamedTuple):
    """The pumps of one block."""

    links: tuple[int, ...]
    block: PumpBlock
    place: str


class Stations:
    """A pump with a free duty point is left to `sized_pumps`."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._network = context.network
        by_place = defaultdict(list)
        for link, block, place in context.listed_pumps():
            by_place[place].append((link, block))
        groups = [_Group(tuple(link for link, _ in rows), rows[0][1], place) for place, rows in by_place.items()]
        for group in groups:
            _check_keys(context, group.block, group.place)
        self._groups = [group for group in groups if group.block.max_head is None]

    def options(self) -> dict[int, list[PumpOption]]:
        found = {link: list(self._options(group, link)) for group in self._groups for link in group.links}
        return {link: options for link, options in found.items() if options}

    def _options(self, group: _Group, link: int) -> Iterator[PumpOption]:
        """The standby stands beside a block's first pump, and serves all that lie between the same nodes."""
        block = group.block
        first = group.links[0]
        standby = block.standby or 0
        is_covered = standby > 0 and self._ends(link) == self._ends(first)
        names = block.actions or (("replace",) if block.catalogue else ("keep",))
        for action in (action for action in ORDER if action.name.lower() in names):
            if action not in LAYS_PIPE:
                yield PumpOption(action)
                continue
            for units in sorted(set(block.units or (1,))):
                for model in self._models(block):
                    yield PumpOption(action, Station(model, units, standby if link == first else 0, is_covered))

    def _ends(self, link: int) -> tuple[int, int]:
        return self._network.start[link], self._network.end[link]

    def _models(self, block: PumpBlock) -> list[PumpModel]:
        """Return those that it may be bought in."""
        context = self._context
        table = context.plant_table(read_pumps, block.catalogue) if block.catalogue else None
        if table is None or (block.actions and not {"replace", "duplicate"}.intersection(block.actions)):
            return []
        return [replace(model, cost=model.cost * context.study.price_multiplier) for model in table.models]

    def with_groups(self, leader: Ints) -> Ints:
        """Return the leaders of the links, with the pumps of one block as a group."""
        leader = leader.copy()
        for group in self._groups:
            leader[list(group.links)] = group.links[0]
        return leader

    def drives(self) -> tuple[Drive, ...]:
        context = self._context
        study = context.study
        has_period = self._network.duration_s > 0 and (study.whole_period or not study.loads)
        drives = []
        for links, block, place in self._groups:
            if not block.speeds:
                continue
            if has_period and block.operation != "schedule":
                cause = "Over the model's own period, a speed is chosen for each step of a schedule"
                context.fault(f"{place}, speeds", cause, 'Add operation = "schedule", or state the loads as [[loads]]')
            if 1 not in block.speeds:
                context.note(f"Pump '{block.id}' always has a drive, as 1 is not among its speeds.")
            if block.drive_cost is None:
                context.note(f"The drive of pump '{block.id}' costs nothing. Give it drive_cost.")
            price = (block.drive_cost or 0.0) * study.price_multiplier
            drives.append(Drive(links, tuple(sorted(set(block.speeds))), price))
        return tuple(drives)

    def limits(self) -> LimitValues:
        """Return those that hold whenever a pump runs."""
        least, most, margin_m = np.full((3, self._network.link_count), [[-np.inf], [np.inf], [-np.inf]])
        for group in self._groups:
            links = list(group.links)
            if group.block.operating_range is not None and self._has_range(group):
                least[links], most[links] = group.block.operating_range
            if any(model.npshr is not None for model in self._models(group.block)):
                margin_m[links] = SUCTION_MARGIN_M
                self._note_suction(group)
        stated: dict[str, Floats] = {MinPumpFlow.name: least, MaxPumpFlow.name: most, SuctionHead.name: margin_m}
        return {name: allowed for name, allowed in stated.items() if np.isfinite(allowed).any()}

    def _has_range(self, group: _Group) -> bool:
        """Record a fault unless the range is one, and each pump that may be bought has a best flow."""
        context = self._context
        block = group.block
        place = f"{group.place}, operating_range"
        shares = block.operating_range or ()
        if len(shares) != 2 or shares[0] >= shares[1]:
            context.fault(place, "This is not a range", 'Give the least share and then the most, as in ["70%", "120%"]')
            return False
        models = self._models(block)
        if constant := [f"'{model.name}'" for model in models if not best_flows_m3s(model.efficiency)]:
            cause = f"There is no best flow for {listed(constant)}, as there is no efficiency curve"
            context.fault(place, cause, "Give each point of a pump its own efficiency, or remove the range")
            return False
        own = self._network.efficiencies
        flat = [link for link in group.links if link not in own or not best_flows_m3s(own[link])]
        names = listed([f"'{self._network.link_ids[link]}'" for link in flat]) if flat else ""
        if flat and not block.catalogue:
            cause = f"There is no best flow for {names}, as the model has no efficiency curve for it"
            context.fault(place, cause, "Add one to the model's [ENERGY], or remove the range")
            return False
        if flat and not loses_own_curves(block):
            context.note(f"The model has no efficiency curve for {names}, so only new pumps keep to operating_range.")
        return True

    def _note_suction(self, group: _Group) -> None:
        network = self._network
        block = group.block
        if unstated := [f"'{model.name}'" for model in self._models(block) if model.npshr is None]:
            self._context.note(f"No suction head is checked for {listed(unstated)}, as the table gives no NPSHR.")
        if (network.node_kind[network.start[list(group.links)]] == NodeKind.RESERVOIR).any():
            self._context.note(
                f"For its suction head, pump '{block.id}' stands at the water level of its reservoir. If it is set "
                "higher or lower, draw its suction pipe and give its inlet that elevation."
            )


def _check_keys(context: Context, pump: PumpBlock, place: str) -> None:
    given = {key for key in pump.model_fields_set if getattr(pump, key) is not None}
    actions = set[str](pump.actions or ())
    if pump.catalogue and (free := [key for key in _FREE_DUTY_KEYS if key in given]):
        remedy = "Keep the catalogue, or else max_head for a free duty point"
        context.fault(f"{place}, {free[0]}", "A pump from a catalogue has its maker's curves and price", remedy)
    elif pump.max_head is not None and actions - {"replace"}:
        remedy = "Give a catalogue to choose among keeping, duplicating and omitting it"
        context.fault(f"{place}, actions", "A pump with a free duty point is always replaced", remedy)
    elif pump.max_head is not None and (keys := [key for key in _STATION_KEYS if key in given]):
        remedy = "Give a catalogue in place of max_head, or remove this key"
        context.fault(f"{place}, {keys[0]}", "A pump with a free duty point is one pump, at any speed", remedy)
    elif pump.max_head is None and not pump.catalogue:
        _check_without_catalogue(context, given, actions, place)
    elif pump.catalogue and actions and not actions & {"replace", "duplicate"}:
        context.note(f"The catalogue of pump '{pump.id}' is not used, as it may not be replaced or duplicated.")
    if pump.drive_cost is not None and not pump.speeds and pump.max_head is None:
        context.fault(f"{place}, speeds", "This key is missing", "List the speeds that the drive may give")


def _check_without_catalogue(context: Context, given: set[str], actions: set[str], place: str) -> None:
    if given & {"units", "standby"}:
        context.fault(f"{place}, catalogue", "This key is missing", "Add a table of the pumps that may be bought")
    elif given <= {"id", "ids"} or given.intersection(_FREE_DUTY_KEYS) or actions & {"replace", "duplicate"}:
        remedy = "Add a catalogue of pumps, or max_head for a free duty point"
        context.fault(f"{place}, max_head", "This key is missing", remedy)
