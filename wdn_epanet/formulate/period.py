"""Whether a study needs the model's own period to be run for its pumps, its tanks or their energy."""

from collections.abc import Iterator

from wdn_epanet.epanet.model import Model
from wdn_epanet.formulate.context import Context
from wdn_epanet.formulate.pumps import operation_options
from wdn_epanet.formulate.tanks import TANK_EXCEPTIONS, with_exceptions
from wdn_epanet.model.problem import Period
from wdn_epanet.study.fields import MODEL_PRICES


def plant_period(context: Context, model: Model) -> Period | None:
    """Return the period, as yet without its limits, if only a run of it can price or judge the plant."""
    study = context.study
    network = context.network
    places = list(_needing_a_period(context))
    if not network.duration_s or (study.loads and not study.whole_period):
        remedy = "Add whole_period = true" if network.duration_s else "Give the model a Duration, such as 24:00"
        for place in places:
            context.fault(place, "This needs a run over the model's own period, and the study has none", remedy)
        return None
    has_free_duty = any(pump.max_head is not None for pump in study.pumps)
    prices_energy = study.economics is not None and len(network.pumps) > 0
    steps = model.steps()
    if steps == (0,) and not (study.loads or places) and _is_all_free_at_one_price(context):
        return None  # nothing changes over the period, so one load stands for it
    sizes_pumps = any(pump.catalogue or pump.actions for pump in study.pumps)
    sizes_tanks = any(
        it.model_fields_set - {"id", "min_level", *TANK_EXCEPTIONS}
        for it in study.tanks
        if network.node_index.get(it.id) in network.tanks
    )
    decides_operation = any(pump.operation != "as-is" for pump in study.pumps)
    counts = prices_energy or has_free_duty or decides_operation or sizes_tanks or (sizes_pumps and steps is None)
    if not (counts or places):
        return None
    recovers = study.tanks_recover if "tanks_recover" in study.model_fields_set else counts
    period = Period({}, recovers, counts, operation_options(context, model), study.max_new_tanks)
    return with_exceptions(context, period)


def _is_all_free_at_one_price(context: Context) -> bool:
    study = context.study
    free = sum(pump.max_head is not None for pump in study.pumps)
    return not study.economics or (free == len(context.network.pumps) and study.economics.energy_price != MODEL_PRICES)


def _needing_a_period(context: Context) -> Iterator[str]:
    study = context.study
    for _, pump, place in context.listed_pumps():
        asked = {"operation": pump.operation != "as-is", "max_starts": pump.max_starts is not None}
        yield from (f"{place}, {key}" for key, is_asked in asked.items() if is_asked)
    for _, tank, place in context.listed("tanks", study.tanks, context.sources):
        only_replaces = tank.actions in (None, ("replace",))
        asked = {"catalogue": bool(tank.catalogue), "actions": not only_replaces, "min_level": bool(tank.min_level)}
        asked |= {key: getattr(tank, key) is not None for key in TANK_EXCEPTIONS}
        yield from (f"{place}, {key}" for key, is_asked in asked.items() if is_asked)
    if study.max_new_tanks is not None and not any("omit" in (tank.actions or ()) for tank in study.tanks):
        context.note("max_new_tanks has no effect, as no tank has the action 'omit'.")
