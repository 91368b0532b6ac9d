"""The pipes' rules and the pumps' options as arrays of links by options."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from wdn_epanet.formulate.context import Context, listing
from wdn_epanet.formulate.limits import by_pipe
from wdn_epanet.formulate.rules import LAYS_PIPE, ORDER, PipeRule, PipeRules
from wdn_epanet.formulate.stations import PumpOption
from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.problem import Action, Options, Size
from wdn_epanet.model.tolerances import PLACEHOLDER_M
from wdn_epanet.model.units import Kind

MAX_OPTIONS = 20_000_000  # links times the options of the link with the most: about 700 MB


def build_options(context: Context, rules: PipeRules, by_pump: Mapping[int, list[PumpOption]]) -> Options | None:
    """Return None if the options would not fit in memory."""
    network = context.network
    links_of = defaultdict(list)
    for link, rule in enumerate(rules.by_link):
        links_of[id(rule)].append(link)  # most links share a rule, and its sizes are slow to hash
    width = max(_count(rules.by_link[links[0]]) for links in links_of.values())
    width = max([width, *(len(options) + 1 for options in by_pump.values())]) if by_pump else width
    if network.link_count * width > MAX_OPTIONS:
        cause = f"{network.link_count:,} links with up to {width:,} options are over the limit of {MAX_OPTIONS:,}"
        context.fault("pipes", cause, "Use a shorter catalogue, or narrow it with `sizes`")
        return None

    shape = (network.link_count, max(width, 1))
    action = np.full(shape, int(Action.NONE))
    size = np.full(shape, -1)
    cost_per_m = np.zeros(shape)
    # Pumps have no diameter, and valves no roughness, but each option must carry both.
    diameter_m = np.where(network.diameter_m > 0, network.diameter_m, 1.0)[:, None].repeat(shape[1], axis=1)
    roughness = np.where(network.is_pipe, network.roughness, 1.0)[:, None].repeat(shape[1], axis=1)
    for links in links_of.values():
        rule = rules.by_link[links[0]]
        row = [(each, index) for each in ORDER if each in rule.actions for index in _sizes_for(each, rule)]
        action[links, : len(row)] = [each for each, _ in row]
        size[links, : len(row)] = [index for _, index in row]
        if Action.CLEAN in rule.actions:
            column = row.index((Action.CLEAN, -1))
            roughness[links, column], cost_per_m[links, column] = rule.clean

    is_new = size >= 0
    catalogue = _as_columns(rules.sizes)
    diameter_m[is_new] = catalogue[0, size[is_new]]
    cost_per_m[is_new] = catalogue[1, size[is_new]]
    new_roughness = catalogue[2, size[is_new]]
    roughness[is_new] = np.where(np.isnan(new_roughness), roughness[is_new], new_roughness)
    cost_per_m *= np.where(network.is_pipe, network.length_m, 0.0)[:, None]
    fixed_cost = by_pipe(context, "fixed_cost", Kind.NUMBER, None) * context.study.price_multiplier
    cost_per_m += fixed_cost[:, None] * (is_new | (action == Action.CLEAN))
    stations = {}
    for link, offered in by_pump.items():
        with_its_tank = [PumpOption(Action.OMIT)] * (Action.OMIT in rules.by_link[link].actions)
        action[link] = Action.NONE
        for option, (own, station) in enumerate(dict.fromkeys([*offered, *with_its_tank])):
            action[link, option] = own
            if station:
                cost_per_m[link, option] = station.cost
                stations[link, option] = station
    return Options(action, cost_per_m, diameter_m, roughness, size, rules.sizes, rules.leader, stations, fixed_cost)


def allows(rules: PipeRules, action: Action) -> Bools:
    return np.array([action in rule.actions for rule in rules.by_link], bool)


def note_surprises(context: Context, rules: PipeRules, stays_closed: Bools) -> None:
    """Tell the user of pipes that are treated as asked, but perhaps not as meant."""
    network = context.network
    may_stay = allows(rules, Action.KEEP) | allows(rules, Action.DUPLICATE) | allows(rules, Action.CLEAN)
    if (idle := stays_closed & ~may_stay).any():
        names = listing(network.link_ids, np.flatnonzero(idle))
        context.note(
            f"Closed pipes ({names}) stay closed but are laid and priced. Allow 'keep' or 'omit' to avoid that."
        )
    if (markers := may_stay & network.is_pipe & (network.diameter_m < PLACEHOLDER_M)).any():
        names = listing(network.link_ids, np.flatnonzero(markers))
        context.note(f"Pipes that may stay ({names}) are too thin to carry water. For a new route, allow 'omit'.")


def _sizes_for(action: Action, rule: PipeRule) -> tuple[int, ...]:
    return rule.sizes if action in LAYS_PIPE else (-1,)


def _count(rule: PipeRule) -> int:
    return sum(len(_sizes_for(action, rule)) for action in rule.actions)


def _as_columns(sizes: tuple[Size, ...]) -> np.ndarray:
    """Return rows of diameters, costs a metre, and roughnesses (NaN where each pipe keeps its own)."""
    return np.array([(size.diameter_m, size.cost_per_m, size.roughness) for size in sizes], float).reshape(-1, 3).T
