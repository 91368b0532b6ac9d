"""The steady states that a study names: its loads, and one for each hydrant and each outage."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace

from wdn_epanet.epanet.model import Model
from wdn_epanet.formulate.context import Context
from wdn_epanet.model.network import Scenario
from wdn_epanet.model.units import Kind
from wdn_epanet.study.blocks import LoadBlock
from wdn_epanet.study.fields import PEAK, UNSAFE_IN_FILE_NAME
from wdn_epanet.study.quantities import to_seconds
from wdn_epanet.study.validation import block_place

_LEVEL_ROUNDING_M = 1e-9


@dataclass(frozen=True, eq=False)
class Family:
    """A block, and the loads that it stands for: one, or one for each of `elements`."""

    block: LoadBlock
    place: str
    scenario: Scenario
    supply_m3s: dict[int, float]
    hydrants: tuple[int, ...] | None = None
    lost_links: tuple[int, ...] | None = None
    fire_m3s: float = 0.0

    def __len__(self) -> int:
        return len(next((each for each in (self.hydrants, self.lost_links) if each is not None), [self]))


@dataclass(frozen=True, eq=False)
class Member:
    name: str
    scenario: Scenario
    hydrant: int | None = None


def families(context: Context, model: Model) -> list[Family]:
    study = context.study
    found = [_family(context, model, "loads", number, block) for number, block in enumerate(study.loads)]
    _refuse_equal_names(context, found)
    for number, fires in enumerate(study.fires):
        family = _family(context, model, "fires", number, fires)
        hydrants = tuple(context.select(context.junctions, fires, family.place))
        found.append(replace(family, hydrants=hydrants, fire_m3s=context.si(fires.flow, Kind.FLOW)))
    for number, outages in enumerate(study.outages):
        family = _family(context, model, "outages", number, outages)
        links = context.select(context.pipes if outages.ids is None else context.links, outages, family.place)
        found.append(replace(family, lost_links=tuple(links)))
    return found


def members(context: Context, family: Family, taken: set[str]) -> Iterator[Member]:
    """Yield a family's loads. `taken` gathers the names so far, as a file system compares them."""
    scenario = family.scenario
    network = context.network
    if family.hydrants is None and family.lost_links is None:
        taken.add(as_compared(family.block.name))
        yield Member(family.block.name, scenario)
    for node in family.hydrants or ():
        extra = {**scenario.extra_demands_m3s, node: scenario.extra_demands_m3s.get(node, 0.0) + family.fire_m3s}
        name = _free_name(f"{family.block.name}-{network.node_ids[node]}", taken)
        yield Member(name, replace(scenario, extra_demands_m3s=extra), node)
    for link in family.lost_links or ():
        name = _free_name(f"{family.block.name}-{network.link_ids[link]}", taken)
        yield Member(name, replace(scenario, closed=scenario.closed | {link}))


def static_member(context: Context, taken: set[str]) -> Member:
    """Return the state with no demand and full tanks. A pump of constant power has no shut-off head, and so stands."""
    network = context.network
    replaced = {name for pump in context.study.pumps if pump.catalogue or pump.max_head for name in pump.names}
    unbounded = frozenset(link for link in network.power_m4s if network.link_ids[link] not in replaced)
    levels_m = {node: tank.max_level_m for node, tank in network.tanks.items()}
    scenario = Scenario(multiplier=0.0, levels_m=levels_m, closed=unbounded, is_at_rest=True)
    return Member(_free_name("static", taken), scenario)


def _family(context: Context, model: Model, key: str, number: int, block: LoadBlock) -> Family:
    place = block_place(key, number, block.name if "name" in block.model_fields_set else None)
    scenario = Scenario(
        time_s=model.peak_time_s() if block.time == PEAK else to_seconds(block.time),
        multiplier=block.multiplier,
        demands_m3s=context.values(context.junctions, block.demands, Kind.FLOW, f"{place}, demands"),
        extra_demands_m3s=context.values(context.junctions, block.extra_demands, Kind.FLOW, f"{place}, extra_demands"),
        levels_m=_levels_m(context, block, f"{place}, levels"),
        closed=frozenset(context.find_all(context.links, block.closed, f"{place}, closed")),
    )
    return Family(block, place, scenario, context.values(context.sources, block.supply, Kind.FLOW, f"{place}, supply"))


def _levels_m(context: Context, block: LoadBlock, place: str) -> dict[int, float]:
    network = context.network
    units = context.network.units
    levels_m = context.values(context.tanks, block.levels, Kind.LENGTH, place)
    for node, level_m in levels_m.items():
        low, high = network.tanks[node].min_level_m, network.tanks[node].max_level_m
        if not low - _LEVEL_ROUNDING_M <= level_m <= high + _LEVEL_ROUNDING_M:
            cause = f"The level {level_m / units.length_m:g} is outside tank '{network.node_ids[node]}'"
            ends = f"{low / units.length_m:g} to {high / units.length_m:g} {units.length}"
            remedy = f"Give {ends}, measured from its floor"
            context.fault(place, cause, remedy)
        levels_m[node] = min(max(level_m, low), high)
    return levels_m


def _refuse_equal_names(context: Context, loads: list[Family]) -> None:
    first: dict[str, Family] = {}
    for load in loads:
        other = first.setdefault(as_compared(load.block.name), load)
        if other is not load:
            cause = f"The loads '{other.block.name}' and '{load.block.name}' would be written to the same file"
            context.fault(f"{load.place}, name", cause, "Give each load its own name, differing in more than case")


def as_compared(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _free_name(wanted: str, taken: set[str]) -> str:
    stem = name = UNSAFE_IN_FILE_NAME.sub("_", wanted).rstrip(". ")
    copies = 1
    while as_compared(name) in taken:
        copies += 1
        name = f"{stem}-{copies}"
    taken.add(as_compared(name))
    return name
