"""The settings that each listed valve may take, and the sites of new valves, in SI."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.write.index import Clause, FreshIds, Index
from wdn_epanet.formulate.context import Context, listing
from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.connection import only_feeds
from wdn_epanet.model.network import LinkKind, Scenario
from wdn_epanet.model.problem import Load
from wdn_epanet.model.units import Kind
from wdn_epanet.model.valves import AdjustableValve, ValveOffer, ValveSite
from wdn_epanet.study.blocks import Selection, ValveBlock
from wdn_epanet.study.validation import block_place

_OF_SITES = ("pipes", "tag", "where", "kind", "cost")
_REGULATORS = (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)


def adjustable_valves(context: Context, model: Model) -> tuple[AdjustableValve, ...]:
    blocks = [block for block in context.study.valves if block.id]
    if not blocks:
        return ()
    prvs = context.some_links("PRV", context.network.link_kind == LinkKind.PRV)
    index = Index(model.text)
    start = model.conditions(Scenario())
    valves = []
    for link, block, place in context.listed("valves", blocks, prvs):
        if keys := [key for key in _OF_SITES if getattr(block, key) is not None]:
            remedy = "Keep id to set a valve of the model, or else name the pipes that may get a new one"
            context.fault(f"{place}, {keys[0]}", "This key is for new valves", remedy)
        elif index.named("CONTROLS", block.id) or index.clauses(Clause.SETS_LINK, block.id):
            cause = f"A control or a rule acts on valve '{block.id}', so it has no one setting"
            context.fault(place, cause, "Remove that from the model, or remove this block")
        elif np.isnan(start.setting[link]) or not start.is_open[link]:
            cause = f"The model holds valve '{block.id}' open or shut, so its setting does nothing"
            context.fault(place, cause, "Remove its row from [STATUS]")
        elif settings_m := _settings_m(context, block, place):
            valves.append(AdjustableValve(link, settings_m, block.settings is None, float(start.setting[link])))
    return tuple(valves)


def _settings_m(context: Context, block: ValveBlock, place: str) -> tuple[float, ...]:
    """Return the listed settings or the ends of the range, rising; or none after recording a fault."""
    if (block.settings is None) == (block.setting_range is None):
        context.fault(place, "A valve needs either settings or setting_range", "Give one of the two")
        return ()
    given_m = [context.si(each, Kind.PRESSURE) for each in block.settings or block.setting_range or ()]
    if block.settings is None and (len(given_m) != 2 or given_m[0] > given_m[1]):
        remedy = 'Give the lowest setting and then the highest, as in ["20 m", "60 m"]'
        context.fault(f"{place}, setting_range", "This is not a range", remedy)
        return ()
    return tuple(sorted(set(given_m)))


def sites_of_valves(context: Context, model: Model, loads: Sequence[Load]) -> tuple[ValveSite, ...]:
    """A pipe that several blocks pick may get the valve of any of them."""
    network = context.network
    offers: dict[int, list[ValveOffer]] = defaultdict(list)
    for number, block in enumerate(context.study.valves):
        place = block_place("valves", number)
        if not block.id and (own := _offers(context, block, place)):
            for link in _pipes(context, block, loads, place):
                offers[link] += own
    if context.study.max_new_valves is not None and all(block.id for block in context.study.valves):
        context.note("max_new_valves has no effect, as no block of [[valves]] offers a new one.")
    if not offers:
        return ()
    _note_wrong_way(context, sorted(offers))
    ids = FreshIds(Index(model.text))
    names = {link: network.link_ids[link] for link in sorted(offers)}
    return tuple(
        ValveSite(link, ids.make(name, "valve"), ids.make(name, "inlet"), tuple(offers[link]))
        for link, name in names.items()
    )


def _offers(context: Context, block: ValveBlock, place: str) -> list[ValveOffer]:
    if not any(getattr(block, key) is not None for key in _OF_SITES):
        remedy = "Give id for a valve of the model, or else pipes, tag or where for new ones"
        context.fault(f"{place}, id", "This key is missing", remedy)
        return []
    if block.cost is None:
        context.fault(f"{place}, cost", "This key is missing", "Give the price of each one that is built")
        return []
    cost = block.cost * context.study.price_multiplier
    if block.kind == "break-tank":
        if block.settings is not None or block.setting_range is not None:
            context.fault(place, "A break-tank has no setting", 'Remove that, or write kind = "prv"')
        return [ValveOffer(0.0, 0.0, cost, is_tank=True)]
    settings_m = _settings_m(context, block, place)
    if settings_m and block.settings is None:
        return [ValveOffer(settings_m[0], settings_m[-1], cost)]
    return [ValveOffer(setting_m, setting_m, cost) for setting_m in settings_m]


def _pipes(context: Context, block: ValveBlock, loads: Sequence[Load], place: str) -> list[int]:
    """A pipe that is named and cannot take the valve is a fault. One that is only picked is passed over."""
    if block.pipes is not None and block.tag is not None:
        context.fault(place, "The block has both pipes and tag", "Keep one, or write two blocks")
        return []
    network = context.network
    known = context.find_all(context.pipes, block.pipes or (), f"{place}, pipes")
    names = None if block.pipes is None else tuple(network.link_ids[link] for link in known)
    links = context.select(context.pipes, Selection(ids=names, tag=block.tag, where=block.where), place)
    was_picked = bool(links)
    for is_barred, why, remedy in _barred_nodes(context, block, loads):
        if barred := [link for link in links if is_barred[network.end[link]]]:
            links = [link for link in links if not is_barred[network.end[link]]]
            cause = f"A valve at the end of {listing(network.link_ids, barred)} {why}"
            if block.pipes is None:
                context.note(f"{cause}, so none is offered there.")
            else:
                context.fault(f"{place}, pipes", cause, remedy)
    if block.pipes == () or (was_picked and not links and block.pipes is None):
        context.fault(place, "No pipe of the block can take a valve", "Pick pipes whose second node is a junction")
    return links


def _barred_nodes(context: Context, block: ValveBlock, loads: Sequence[Load]) -> Iterator[tuple[Bools, str, str]]:
    """Yield the nodes that a new valve may not face, with the reason and the remedy."""
    network = context.network
    nodes = np.arange(network.node_count)
    elsewhere = "Leave that pipe out, or divide it with a junction"
    yield network.is_source, "would face a tank or a reservoir", f"{elsewhere}. A valve faces its pipe's second node"
    is_valve = network.link_kind > LinkKind.PUMP
    yield np.isin(nodes, network.end[is_valve]), "would face a node that another valve faces", elsewhere
    inlets = network.start[np.isin(network.link_kind, _REGULATORS)]
    yield np.isin(nodes, inlets), "would lead straight into another valve, which EPANET refuses", elsewhere
    if block.kind == "break-tank":
        needs_pressure = (network.base_demand_m3s != 0) | (network.emitter > 0)
        for demand_m3s in {id(load.conditions.demand_m3s): load.conditions.demand_m3s for load in loads}.values():
            needs_pressure |= demand_m3s != 0
        stated_m = context.node_table(context.study.limits.nodes).min_pressure_m
        needs_pressure[[node for node, least_m in stated_m.items() if least_m > 0]] = True
        yield needs_pressure, "would leave no pressure at a node that needs some, as a break-tank", elsewhere


def _note_wrong_way(context: Context, links: list[int]) -> None:
    network = context.network
    fed = only_feeds(network, np.ones(network.link_count, dtype=bool), network.is_source)
    if backwards := [link for link in links if fed[link] == network.start[link]]:
        context.note(
            f"No valve is of use at the end of {listing(network.link_ids, backwards)}, as water can only come from "
            "there. Reverse such a pipe in the model to make it a site."
        )
