"""The steps from a study to a problem, with every fault found on the way reported at once."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.epanet.model import Model
from wdn_epanet.formulate.context import Context, Findings
from wdn_epanet.formulate.economics import check_economics, energy_prices, present_worth_factor
from wdn_epanet.formulate.limits import min_segment_m
from wdn_epanet.formulate.loads import LoadMaker
from wdn_epanet.formulate.network import read_network, with_what_ifs
from wdn_epanet.formulate.options import allows, build_options, note_surprises
from wdn_epanet.formulate.period import plant_period
from wdn_epanet.formulate.pumps import schedule_speeds, sized_pumps
from wdn_epanet.formulate.reach import closed_pipes, refuse_cut_off
from wdn_epanet.formulate.rules import pipe_rules, with_sites
from wdn_epanet.formulate.stations import Stations
from wdn_epanet.formulate.tanks import sized_tanks
from wdn_epanet.formulate.valves import adjustable_valves, sites_of_valves
from wdn_epanet.model.errors import InputError
from wdn_epanet.model.network import Network, Scenario
from wdn_epanet.model.problem import Action, LimitValues, Load, Problem
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import amount, listed, measured
from wdn_epanet.study.catalogue import read_catalogue
from wdn_epanet.study.fields import MODEL_PRICES
from wdn_epanet.study.node_table import read_node_rows
from wdn_epanet.study.plant_tables import read_pumps, read_tanks
from wdn_epanet.study.quantities import to_si
from wdn_epanet.study.schema import Study, StudyError


@dataclass(frozen=True, eq=False)
class Formulation:
    model: Model  # with the study's growth and source_heads written into its text
    problem: Problem
    notes: tuple[str, ...]  # warnings and plain statements for the user
    usual_limits: LimitValues  # the study's own, which a design is held against even where only its loads must pass
    at_rest: Load  # likewise
    terms: Mapping[str, str]  # what the study says that the problem no longer shows, in words
    table_doubts: tuple[str, ...]  # readings of its tables that the user may not have meant
    contingency: float = 0.0  # as a share of the capital
    present_worth: float | None = None  # of a running cost of 1 a year, if all of them are paid by the year


def formulate(study: Study, later: Network | None = None) -> Formulation:
    """Read a study's network and tables, and state its problem. Raises one InputError with every fault.

    A study of one stage may name elements that only the network of a `later` one has.
    """
    try:
        model = read_network(study)
    except InputError as error:
        raise InputError((*error.faults, *_faults_without_network(study).faults)) from None
    context = Context(study, model.network, later)
    check_economics(context)
    context.note(*model.notes)
    model = with_what_ifs(context, model)
    context.network = model.network  # the same IDs, at the what-if heads
    formulation = _formulated(context, model)
    if context.faults or formulation is None:
        raise InputError(context.faults)
    return formulation


def load_study(path: str | os.PathLike[str], values: Mapping[str, object] | None = None) -> Study:
    """Read a study file and change `values`. If a key is refused, report the faults of its network and tables too."""
    findings = []
    study = None
    try:
        study = Study.load(path)
    except StudyError as error:
        findings = list(error.faults)
        study = error.remainder
    try:
        study = study.with_values(values) if study and values else study
    except StudyError as error:
        findings = [*findings, *error.faults]
        study = error.remainder
    if study and not findings:
        return study
    try:
        if study and not (study.stages or any(fault.place.startswith("[[stages]]") for fault in findings)):
            formulate(study)
    except InputError as error:
        # A key that was dropped for its value would now be reported as missing.
        dropped = {(fault.file, fault.place.partition(".")[0]) for fault in findings}
        findings += [fault for fault in error.faults if (fault.file, fault.place) not in dropped]
    raise InputError(findings)


def _formulated(context: Context, model: Model) -> Formulation | None:
    """Return None if a fault left nothing to build on."""
    study = context.study
    network = context.network
    stations = Stations(context)
    rules = pipe_rules(context, ~model.conditions(Scenario()).is_open)
    rules = with_sites(context, replace(rules, leader=stations.with_groups(rules.leader)))
    options = build_options(context, rules, stations.options())
    outlives_burst = options.outlives_burst.max(axis=1) if options else allows(rules, Action.DUPLICATE)
    running = schedule_speeds(context, model)
    running |= {link: 1.0 for link, pump, _ in context.listed_pumps() if pump.max_head is not None}
    as_built = model.as_built(allows(rules, Action.OMIT) & network.is_pipe, running)
    context.pump_limits = stations.limits()
    context.has_ratings = options is not None and len(options.ratings_m) > 0
    maker = LoadMaker(context, as_built, outlives_burst, plant_period(context, model))
    loads, period = maker.make()
    pumps = sized_pumps(context, loads, period)
    tanks = sized_tanks(context, period)
    energy = energy_prices(context, loads, period)
    valves = adjustable_valves(context, model)
    valve_sites = sites_of_valves(context, model, loads)
    drives = stations.drives()
    if options is None or not loads:
        return None
    closed = closed_pipes(network, loads)
    refuse_cut_off(context, loads, closed)
    note_surprises(context, rules, closed & (period is None))  # over a period, a control may open it
    split = study.sizing == "split"
    if (counts_evenness := study.limits.resilience == "network") and split:
        cause = "The network index compares the bores at a junction, and so needs one size for each pipe"
        context.fault("limits.resilience", cause, 'Add sizing = "single"')
    rest = period, model.unmodelled, energy, model.peak_time_s(), counts_evenness
    problem = Problem(network, options, loads, split, min_segment_m(context), pumps, tanks, *rest)
    problem = replace(
        problem, valves=valves, valve_sites=valve_sites, max_new_valves=study.max_new_valves, drives=drives
    )
    return Formulation(
        model,
        _with_loads_simulated(problem),
        tuple(context.notes),
        maker.usual_limits,
        maker.at_rest,
        dict(_terms(study, network)),
        tuple(context.table_doubts),
        study.contingency,
        _present_worth(study),
    )


def _present_worth(study: Study) -> float | None:
    if study.economics is None or any(pump.cost_per_flow_head for pump in study.pumps):
        return None
    return present_worth_factor(study.economics)


def _with_loads_simulated(problem: Problem) -> Problem:
    """Where a decision acts in the loads, their conditions are not those of every design."""
    if not decisions_of(problem).act_in_loads:
        return problem
    return replace(problem, loads=tuple(replace(load, is_simulated=True) for load in problem.loads))


def _terms(study: Study, network: Network) -> Iterator[tuple[str, str]]:
    names = [source.name for source in (study.catalogue, *(block.catalogue for block in study.pipes)) if source]
    if names:
        scaled = f", times {study.price_multiplier:g}" * (study.price_multiplier != 1)
        yield "Prices", listed(list(dict.fromkeys(names))) + scaled + f", in {study.currency}" * bool(study.currency)
    least = filter(None, (study.limits.min_diameter, *(block.min_diameter for block in study.pipes)))
    if bores := [measured(to_si(each, Kind.DIAMETER, network.units), Kind.DIAMETER, network.units) for each in least]:
        yield (
            "Least new bore",
            ", or ".join(bores)
            + " in the pipes that have their own" * (len(bores) > 1 or not study.limits.min_diameter),
        )
    if study.budget is not None:
        yield "Budget", f"{amount(study.budget)} {study.currency}".rstrip() + " of capital"
    if economics := study.economics:
        price = "the model's tariffs" if economics.energy_price == MODEL_PRICES else f"{economics.energy_price} a kWh"
        yield "Energy", f"{price}, over {economics.life_years:g} years at {100 * economics.interest_rate:g}% interest"


def _faults_without_network(study: Study) -> Findings:
    findings = Findings(study)
    for source in filter(None, (study.catalogue, *(block.catalogue for block in study.pipes))):
        with findings.collecting():
            read_catalogue(source, None)
    for read, blocks in ((read_pumps, study.pumps), (read_tanks, study.tanks)):
        for source in filter(None, (block.catalogue for block in blocks)):
            with findings.collecting():
                read(source, None)
    for source in filter(None, (each.nodes for each in (study.limits, *study.loads, *study.fires, *study.outages))):
        with findings.collecting():
            read_node_rows(source, ()).raise_faults()
    return findings
