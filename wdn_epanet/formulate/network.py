"""A study's model, with the what-if values written into its text so that design.inp carries them."""

from collections.abc import Container
from math import isclose

from wdn_epanet.epanet.model import Model, read_model, read_text
from wdn_epanet.epanet.text import InpText, with_tokens
from wdn_epanet.formulate.context import Context
from wdn_epanet.formulate.growth import rises_of, with_rises
from wdn_epanet.model.units import Kind
from wdn_epanet.study.schema import Study
from wdn_epanet.study.sources import ModelCopy


def read_network(study: Study) -> Model:
    source = study.network
    if isinstance(source, ModelCopy):
        return read_model(source.model())
    return read_text(InpText(source.read()), source.name)


def with_what_ifs(context: Context, model: Model) -> Model:
    study = context.study
    text = model.text
    if heads_m := context.values(context.sources, study.source_heads, Kind.LENGTH, "source_heads"):
        text = text.edited(_with_heads(model, heads_m))
        context.note(f"The design's files have the study's source_heads: {', '.join(study.source_heads)}.")
    if study.demand_multiplier != 1:
        text = _with_multiplier(text, model.demand_multiplier * study.demand_multiplier, model.network.node_index)
        context.note(f"The design's files have {study.demand_multiplier:g} times the model's demands.")
    if rises := rises_of(context):
        text = with_rises(text, model, rises, model.demand_multiplier * study.demand_multiplier)
    return model if text is model.text else read_text(text, model.name)


def with_same_what_ifs(study: Study, studied: Model, edited: InpText, name: str) -> InpText:
    """Give an edited copy the study's growth and source heads, where it still has the original's."""
    if study.demand_multiplier == 1 and not (study.source_heads or study.growth):
        return edited
    original = read_network(study)
    copy = read_text(edited, name)
    heads_m = {}
    for source in study.source_heads:
        node = studied.network.node_index[source]
        own = copy.network.node_index.get(source)
        if own is not None and isclose(copy.network.elevation_m[own], original.network.elevation_m[node], abs_tol=1e-3):
            level_m = studied.network.tanks[node].initial_level_m if node in studied.network.tanks else 0.0
            heads_m[own] = studied.network.elevation_m[node] + level_m
    text = copy.text.edited(_with_heads(copy, heads_m))
    if study.demand_multiplier != 1 and isclose(copy.demand_multiplier, original.demand_multiplier, rel_tol=1e-4):
        text = _with_multiplier(text, studied.demand_multiplier, copy.network.node_index)
    rises = rises_of(Context(study, original.network))
    ungrown = {name: rise for name, rise in rises.items() if _has_old_demand(name, copy, original, studied)}
    return with_rises(text, copy, ungrown, studied.demand_multiplier)


def _has_old_demand(junction: str, copy: Model, original: Model, studied: Model) -> bool:
    if junction not in copy.network.node_index:
        return False
    own, old, grown = (it.network.base_demand_m3s[it.network.node_index[junction]] for it in (copy, original, studied))
    return bool(abs(own - old) < abs(own - grown))


def _with_heads(model: Model, heads_m: dict[int, float]) -> dict[int, str]:
    """Return the lines that give reservoirs a base head, and move tanks so that their water starts at a head."""
    network = model.network
    text = model.text
    lines = {}
    for row in (*text.rows("RESERVOIRS"), *text.rows("TANKS")):
        if (node := network.node_index.get(row.tokens[0])) in heads_m:
            level_m = network.tanks[node].initial_level_m if node in network.tanks else 0.0
            elevation = (heads_m[node] - level_m) / network.units.length_m
            lines[row.at] = with_tokens(text.lines[row.at], {1: f"{elevation:.12g}"})
    return lines


def _with_multiplier(text: InpText, multiplier: float, nodes: Container[str]) -> InpText:
    """Set the demand multiplier, wherever [OPTIONS] or a MULTIPLY line in [DEMANDS] does, else in a new line."""
    value = f"{multiplier:.12g}"
    places = {row.at: 2 for row in text.rows("OPTIONS") if _sets_multiplier(row.tokens)}
    for row in text.rows("DEMANDS"):
        if row.tokens[0].upper().startswith("MULT") and row.tokens[0] not in nodes:
            places[row.at] = 1
    if places:
        return text.edited({at: with_tokens(text.lines[at], {place: value}) for at, place in places.items()})
    line = f" Demand Multiplier {value}{text.newline}"
    options = next((block for block in text.blocks if block.name == "OPTIONS" and block.stop > block.header + 1), None)
    if options:
        return text.edited({options.header: text.lines[options.header] + line})
    first = text.blocks[0].header
    return text.edited({first: f"[OPTIONS]{text.newline}{line}{text.newline}{text.lines[first]}"})


def _sets_multiplier(tokens: list[str]) -> bool:
    return len(tokens) > 2 and tokens[0].upper().startswith("DEMAND") and not tokens[1].upper().startswith("MODEL")
