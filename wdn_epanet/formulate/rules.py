"""What the [[pipes]] blocks allow each pipe to become, once later blocks have overridden earlier ones."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from wdn_epanet.formulate.context import Context, listing
from wdn_epanet.formulate.limits import by_pipe
from wdn_epanet.formulate.tanks import site_of
from wdn_epanet.model.arrays import Bools, Ints
from wdn_epanet.model.connection import reached
from wdn_epanet.model.errors import suggest
from wdn_epanet.model.problem import Action, Size
from wdn_epanet.model.tolerances import TYPED_WITHIN
from wdn_epanet.model.units import Kind
from wdn_epanet.study.catalogue import Catalogue
from wdn_epanet.study.decoding import comparable
from wdn_epanet.study.plausibility import roughness_in_si
from wdn_epanet.study.validation import block_place

_KEYS = ("actions", "sizes", "catalogue", "clean", "same_size")
_UNSET = -1
ORDER = (Action.KEEP, Action.OMIT, Action.CLEAN, Action.REPLACE, Action.DUPLICATE)  # in a link's row of options
LAYS_PIPE = frozenset({Action.REPLACE, Action.DUPLICATE})


@dataclass(frozen=True)
class PipeRule:
    actions: frozenset[Action]
    sizes: tuple[int, ...] = ()  # indices into `PipeRules.sizes`, by rising diameter
    clean: tuple[float, float] = (math.nan, math.nan)  # roughness, and cost a metre


@dataclass(frozen=True, eq=False)
class PipeRules:
    by_link: list[PipeRule]
    sizes: tuple[Size, ...]
    leader: Ints


def pipe_rules(context: Context, is_closed: Bools) -> PipeRules:
    """Return each link's rule. `is_closed` marks the links that the file closes."""
    network = context.network
    blocks = context.study.pipes
    last_block = np.full((network.link_count, len(_KEYS)), _UNSET)
    for number, block in enumerate(blocks):
        links = context.select(context.pipes, block, block_place("pipes", number))
        for column, key in enumerate(_KEYS):
            if getattr(block, key) is not None:
                last_block[links, column] = number
    resolver = _Resolver(context)
    rule_of = cache(resolver.rule)
    stays = PipeRule(frozenset({Action.KEEP}))
    may_change = network.is_pipe & reached(network, np.ones(network.link_count, dtype=bool))[network.start]
    last_block[~may_change] = _UNSET
    rows = zip(last_block[:, :-1].tolist(), is_closed.tolist(), may_change.tolist(), strict=True)
    rules = [rule_of(*numbers, closed) if changes else stays for numbers, closed, changes in rows]

    rules = _without_thin_sizes(context, rules, resolver.sizes)
    groups = defaultdict(list)
    for link in np.flatnonzero(last_block[:, -1] != _UNSET).tolist():
        if blocks[last_block[link, -1]].same_size:
            groups[int(last_block[link, -1])].append(link)
    leader = np.arange(network.link_count)
    for number, links in groups.items():
        leader[links] = links[0]
        _share_options(context, rules, links, f"{block_place('pipes', number)}, same_size")
    return PipeRules(rules, tuple(resolver.sizes), leader)


def _without_thin_sizes(context: Context, rules: list[PipeRule], sizes: list[Size]) -> list[PipeRule]:
    """Apply `min_diameter`. A pipe that is left with no size may still take its other actions."""
    least_m = by_pipe(context, "min_diameter", Kind.DIAMETER, context.study.limits.min_diameter).tolist()
    known: dict[tuple[int, float], PipeRule] = {}
    stuck = []
    for link, (rule, bore_m) in enumerate(zip(rules, least_m, strict=True)):
        if bore_m and rule.sizes and (id(rule), bore_m) not in known:
            wide = tuple(at for at in rule.sizes if sizes[at].diameter_m >= bore_m * (1 - TYPED_WITHIN))
            actions = rule.actions if wide else rule.actions - LAYS_PIPE
            known[id(rule), bore_m] = replace(rule, actions=actions, sizes=wide)
        stuck += [link] * (not known.get((id(rule), bore_m), rule).actions - {Action.OMIT} and bool(rule.sizes))
    if stuck:
        cause = f"No size that pipes {listing(context.network.link_ids, stuck)} may take has so wide a bore"
        context.fault("min_diameter", cause, "Lower it, or add a wider size")
        return rules
    return [known.get((id(rule), bore_m), rule) for rule, bore_m in zip(rules, least_m, strict=True)]


def with_sites(context: Context, rules: PipeRules) -> PipeRules:
    """Let the links of each candidate tank be omitted."""
    by_link = list(rules.by_link)
    for node, tank, place in context.listed("tanks", context.study.tanks, context.sources):
        for link in site_of(context, node, tank):
            by_link[link] = replace(by_link[link], actions=by_link[link].actions | {Action.OMIT})
            if (rules.leader == rules.leader[link]).sum() > 1:
                cause = f"Its pipe '{context.network.link_ids[link]}' is omitted with it, but is in a same_size group"
                context.fault(place, cause, "Take the pipe out of the group")
    return replace(rules, by_link=by_link)


def _share_options(context: Context, rules: list[PipeRule], links: list[int], place: str) -> None:
    """Leave the pipes of a group only the actions and sizes that all of them may take."""
    distinct = {rules[link] for link in links}
    if len(distinct) == 1:
        return
    actions = frozenset.intersection(*(rule.actions for rule in distinct))
    sizes = tuple(sorted(set.intersection(*(set(rule.sizes) for rule in distinct))))
    if not actions or (actions & LAYS_PIPE and not sizes and all(rule.sizes for rule in distinct)):
        cause = f"Pipes {listing(context.network.link_ids, links)} have no {'size' if actions else 'action'} in common"
        context.fault(place, cause, "Give them the same actions, catalogue and sizes")
    for link in links:
        rules[link] = replace(rules[link], actions=actions, sizes=sizes)


class _Resolver:
    """Makes a rule from the numbers of the blocks that last set each key."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.blocks = context.study.pipes
        self.sizes: list[Size] = []
        self._first_size: dict[int, int] = {}  # by a catalogue's identity
        for source in filter(None, (context.study.catalogue, *(block.catalogue for block in self.blocks))):
            catalogue = context.catalogue(source)
            if catalogue and id(catalogue) not in self._first_size:
                self._first_size[id(catalogue)] = len(self.sizes)
                scale = context.study.price_multiplier
                self.sizes += [replace(size, cost_per_m=size.cost_per_m * scale) for size in catalogue.sizes]

    def rule(self, actions_at: int, sizes_at: int, catalogue_at: int, clean_at: int, is_closed: bool) -> PipeRule:
        names = ("replace",) if actions_at == _UNSET else self.blocks[actions_at].actions or ()
        actions = frozenset(Action[name.upper()] for name in names)
        if is_closed and Action.OMIT in actions:
            actions -= {Action.KEEP}  # to leave a closed candidate as it is, is to omit it
        rule = PipeRule(actions, self._sizes(sizes_at, catalogue_at) if actions & LAYS_PIPE else ())
        return replace(rule, clean=self._clean(clean_at, actions_at)) if Action.CLEAN in actions else rule

    def _sizes(self, sizes_at: int, catalogue_at: int) -> tuple[int, ...]:
        source = self.context.study.catalogue if catalogue_at == _UNSET else self.blocks[catalogue_at].catalogue
        if source is None:
            remedy = 'Give a price list, as catalogue = "pipes.csv" in the study or --catalogue pipes.csv'
            self.context.fault("catalogue", "There is no catalogue", remedy)
        catalogue = source and self.context.catalogue(source)
        if not catalogue:
            return ()
        rows = set(range(len(catalogue.sizes)))
        if sizes_at != _UNSET:
            place = f"{block_place('pipes', sizes_at)}, sizes"
            rows = {row for name in self.blocks[sizes_at].sizes or () for row in self._rows(catalogue, name, place)}
        return tuple(self._first_size[id(catalogue)] + row for row in sorted(rows))

    def _rows(self, catalogue: Catalogue, name: str, place: str) -> list[int]:
        """Return the rows with this name or, failing that, this diameter."""
        rows = catalogue.rows_by_name.get(comparable(name), [])
        if not rows:
            with suppress(ValueError):
                wanted_m = self.context.si(name, Kind.DIAMETER)
                rows = [
                    n
                    for n, s in enumerate(catalogue.sizes)
                    if math.isclose(s.diameter_m, wanted_m, rel_tol=TYPED_WITHIN)
                ]
        if not rows:
            remedy = suggest(name, catalogue.rows_by_name, "Use a name or a diameter from that catalogue")
            self.context.fault(place, f"{catalogue.name} has no size '{name}'", remedy)
        return rows

    def _clean(self, clean_at: int, actions_at: int) -> tuple[float, float]:
        context = self.context
        cleaning = None if clean_at == _UNSET else self.blocks[clean_at].clean
        if cleaning is None:
            cause = "Cleaning has no roughness and cost"
            remedy = "Add clean = { roughness = ..., cost = ... }"
            context.fault(f"{block_place('pipes', actions_at)}, clean", cause, remedy)
            return math.nan, math.nan
        cost_per_m = cleaning.cost * context.study.price_multiplier / context.network.units.length_m
        try:
            return roughness_in_si(cleaning.roughness, None, context.network), cost_per_m
        except ValueError as error:
            context.fault(f"{block_place('pipes', clean_at)}, clean.roughness", *error.args)
            return math.nan, cost_per_m
