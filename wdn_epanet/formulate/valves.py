"""The settings that each listed valve may take, in SI."""

import numpy as np

from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.write.index import Clause, Index
from wdn_epanet.formulate.context import Context
from wdn_epanet.model.network import LinkKind, Scenario
from wdn_epanet.model.problem import AdjustableValve
from wdn_epanet.model.units import Kind
from wdn_epanet.study.blocks import ValveBlock


def adjustable_valves(context: Context, model: Model) -> tuple[AdjustableValve, ...]:
    if not context.study.valves:
        return ()
    prvs = context.some_links("PRV", context.network.link_kind == LinkKind.PRV)
    index = Index(model.text)
    start = model.conditions(Scenario())
    valves = []
    for link, block, place in context.listed("valves", context.study.valves, prvs):
        if index.named("CONTROLS", block.id) or index.clauses(Clause.SETS_LINK, block.id):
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
