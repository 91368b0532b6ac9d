"""A study with stages: each stage as a study of its own, and the problem that they make together."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wdn_epanet.formulate.context import Findings, listing
from wdn_epanet.formulate.formulation import Formulation, formulate
from wdn_epanet.formulate.staged_options import NOT_OFFERED, Matched, matched, staged_problem
from wdn_epanet.formulate.states import as_compared
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.stages import StagedProblem
from wdn_epanet.model.tolerances import TYPED_WITHIN
from wdn_epanet.model.wording import listed
from wdn_epanet.study.blocks import StageBlock
from wdn_epanet.study.schema import Study
from wdn_epanet.study.validation import block_place

_OF_THE_WHOLE_PLAN = (
    *("stages", "budget", "sizing", "contingency", "method", "thesis", "gap", "time_limit", "seed", "title"),
    *("currency", "crs", "economics.interest_rate", "economics.life_years"),
)
_NO_INTEREST = "[economics] has no interest_rate, so a work costs the same in any stage."


@dataclass(frozen=True, eq=False)
class StagedFormulation:
    staged: StagedProblem
    formulations: tuple[Formulation, ...]  # by stage
    interest_rate: float
    notes: tuple[str, ...]


def formulate_stages(study: Study) -> StagedFormulation:
    """Raises one InputError with every fault."""
    studies = stage_studies(study)
    findings = Findings(study)
    formulations = _formulations(findings, studies)
    _raise_faults(findings)
    for formulation in formulations:
        _refuse_sizes_by_flows(findings, formulation.problem)
    for number, (earlier, later) in enumerate(pairwise(formulations), 1):
        _refuse_lost_links(findings, _place(study, number), earlier.problem, later.problem)
        _refuse_other_equipment(findings, _place(study, number), studies[number - 1], studies[number], earlier.problem)
        _refuse_other_sites(findings, _place(study, number), earlier.problem, later.problem)
    _raise_faults(findings)
    matches = [matched(formulation, formulations[-1].problem) for formulation in formulations]
    for number, (one, next_one) in enumerate(pairwise(matches), 1):
        _refuse_other_options(findings, _place(study, number), one, next_one, matches[-1].work.shape[1])
    _raise_faults(findings)
    rate = study.economics.interest_rate if study.economics else 0.0
    discounts = np.array([(1 + rate) ** -block.year for block in study.stages])
    notes = (_NO_INTEREST,) if not rate and len(studies) > 1 else ()
    return StagedFormulation(staged_problem(study.stages, discounts, matches), tuple(formulations), rate, notes)


def stage_studies(study: Study) -> list[Study]:
    """Return the study of each stage, whose energy is priced until the next. Raises InputError."""
    findings = Findings(study)
    _check_order(findings)
    if study.budget is not None:
        findings.fault("budget", "A study with stages has no budget of its own", "Give each stage its budget")
    studies = []
    for number, block in enumerate(study.stages):
        place = f"{_place(study, number)}, set"
        for key in block.set:
            if any(f"{key}.".startswith(f"{whole}.") for whole in _OF_THE_WHOLE_PLAN):
                findings.fault(f"{place}, {key}", "This key is of the whole plan", "Give it once, outside the stages")
        try:
            studies.append(_priced_until_next(findings, number, study.with_values({**block.set, "stages": ()})))
        except InputError as error:
            for fault in error.faults:
                findings.fault(f"{place}, {fault.place}", fault.cause, fault.remedy)
    _raise_faults(findings)
    return studies


def _place(study: Study, number: int) -> str:
    return block_place("stages", number, study.stages[number].name)


def _raise_faults(findings: Findings) -> None:
    if findings.faults:
        raise InputError(findings.faults)


def _check_order(findings: Findings) -> None:
    study = findings.study
    first: dict[str, StageBlock] = {}
    for number, block in enumerate(study.stages):
        place = _place(study, number)
        if (other := first.setdefault(as_compared(block.name), block)) is not block:
            cause = f"The stages '{other.name}' and '{block.name}' would be written to the same folder"
            findings.fault(f"{place}, name", cause, "Give each stage its own name, differing in more than case")
        if number and block.year <= (before := study.stages[number - 1]).year:
            cause = f"Year {block.year:g} is not after year {before.year:g}, that of the stage '{before.name}' above it"
            findings.fault(f"{place}, year", cause, "List the stages in the order of their years")


def _priced_until_next(findings: Findings, number: int, own: Study) -> Study:
    """The last stage runs until the end of the life, which counts from now."""
    stages = findings.study.stages
    economics = own.economics
    if economics is None or economics.energy_price is None:
        return own.with_values({"economics": None})
    if economics.life_years is None:
        return own
    ends = [*(block.year for block in stages[1:]), economics.life_years]
    if ends[-1] <= stages[-1].year:
        cause = f"The life of {ends[-1]:g} years counts from now, and so ends before the last stage has run"
        findings.fault("economics.life_years", cause, f"Give more than {stages[-1].year:g}")
    years = ends[number] - stages[number].year
    return own.with_values({"economics.life_years": years}) if years > 0 else own


def _formulations(findings: Findings, studies: list[Study]) -> list[Formulation]:
    """A block may name elements that only the last stage's model has. A fault of all stages is told once."""
    formulations: dict[int, Formulation] = {}
    stages_with: dict[Fault, list[str]] = {}
    last = len(studies) - 1
    for number in reversed(range(len(studies))):
        is_other_model = last in formulations and studies[number].network != studies[last].network
        try:
            formulations[number] = formulate(
                studies[number], formulations[last].model.network if is_other_model else None
            )
        except InputError as error:
            for fault in error.faults:
                stages_with.setdefault(fault, []).insert(0, f"'{findings.study.stages[number].name}'")
    for fault, names in stages_with.items():
        where = "" if len(names) == len(studies) else f", in stage {listed(names)}"
        findings.fault(fault.place, fault.cause + where, fault.remedy, fault.file)
    return [formulations[number] for number in sorted(formulations)]


def _refuse_sizes_by_flows(findings: Findings, problem: Problem) -> None:
    """Each stage would draw another curve, or another volume, for what is built once."""
    network = problem.network
    if problem.pumps:
        names = listing(network.link_ids, [pump.link for pump in problem.pumps])
        cause = f"A pump with a free duty point ({names}) would get another curve in each stage"
        findings.fault("pumps", cause, "Give it a catalogue in place of max_head")
    if links := [drive.links[0] for drive in problem.drives if drive.cost]:
        cause = f"A drive that is bought for its speeds ({listing(network.link_ids, links)}) would differ by stage"
        findings.fault("pumps", cause, "Add its price to that of each pump in the catalogue, and set drive_cost = 0")
    if nodes := [tank.node for tank in problem.tanks if tank.sizes_volume]:
        cause = f"A volume that is sized from steady loads ({listing(network.node_ids, nodes)}) would differ by stage"
        findings.fault("tanks", cause, "Size the tank over the model's own period, with a catalogue or a price")


def _refuse_lost_links(findings: Findings, place: str, earlier: Problem, later: Problem) -> None:
    old = earlier.network
    new = later.network
    if lost := [link for link, name in enumerate(old.link_ids) if name not in new.link_index]:
        cause = f"Its network lacks {listing(old.link_ids, lost)}, which the stage before has"
        findings.fault(place, cause, "Keep every link in the later models, closed if it is to be abandoned")
    elif moved := list(_redrawn(earlier, later)):
        cause = f"In its network {listing(old.link_ids, moved)} has other ends or another length than may be built"
        findings.fault(place, cause, "Draw it alike in both models, divided where a later pipe joins it")


def _redrawn(earlier: Problem, later: Problem) -> Iterator[int]:
    old = earlier.network
    new = later.network
    for link in np.flatnonzero((earlier.options.action > Action.KEEP).any(axis=1)).tolist():
        same = new.link_index[old.link_ids[link]]
        old_ends = old.node_ids[old.start[link]], old.node_ids[old.end[link]], old.link_kind[link]
        new_ends = new.node_ids[new.start[same]], new.node_ids[new.end[same]], new.link_kind[same]
        if old_ends != new_ends or not np.isclose(old.length_m[link], new.length_m[same], rtol=TYPED_WITHIN):
            yield link


def _refuse_other_equipment(findings: Findings, place: str, earlier: Study, later: Study, problem: Problem) -> None:
    """A tank or a valve is offered alike in every stage that has it, but for its limits and its prices by the unit."""
    network = problem.network
    terms = {"tanks": ("catalogue", "actions", "interpolate", "max_raise"), "valves": ("settings", "setting_range")}
    for key, names in terms.items():
        present = network.node_index if key == "tanks" else network.link_index
        offers = [
            {block.id: [getattr(block, name) for name in names] for block in getattr(each, key) if block.id in present}
            for each in (earlier, later)
        ]
        if changed := [f"'{name}'" for name in offers[0] | offers[1] if offers[0].get(name) != offers[1].get(name)]:
            cause = f"It offers other works for {listed(changed)} than the stage before"
            findings.fault(f"{place}, set", cause, f"Give [[{key}]] the same {listed(names)} in every stage")


def _refuse_other_sites(findings: Findings, place: str, earlier: Problem, later: Problem) -> None:
    settings = [
        {site.id: [offer._replace(cost=0.0) for offer in site.offers] for site in problem.valve_sites}
        for problem in (earlier, later)
    ]
    if changed := [site.link for site in earlier.valve_sites if settings[0][site.id] != settings[1].get(site.id)]:
        cause = f"It offers other valves on {listing(earlier.network.link_ids, changed)} than the stage before"
        findings.fault(place, cause, "Give [[valves]] the same sites, kind and settings in every stage")


def _refuse_other_options(findings: Findings, place: str, earlier: Matched, later: Matched, width: int) -> None:
    """`width` is the number of the last stage's options."""
    ids = earlier.problem.network.link_ids
    own = np.array([later.problem.network.link_index[name] for name in ids], dtype=int)
    is_later_work = np.take_along_axis(later.own_options(width)[own], earlier.work.clip(min=0), axis=1) >= 0
    is_lost = (earlier.work == NOT_OFFERED) | ((earlier.work >= 0) & ~is_later_work)
    if len(links := np.flatnonzero(is_lost.any(axis=1))):
        cause = f"It lacks an action, a size or a pump that an earlier stage may give {listing(ids, links)}"
        findings.fault(place, cause, "Offer in each stage all that the stages before it do")
    leader = earlier.problem.options.leader
    later_leader = later.problem.options.leader
    has_other_size = np.bincount(leader)[leader] != np.bincount(later_leader)[later_leader[own]]
    is_regrouped = has_other_size | (later_leader[own] != later_leader[own[leader]])
    if is_regrouped.any():
        cause = f"Its same_size group of {listing(ids, np.flatnonzero(is_regrouped))} is not that of the stage before"
        findings.fault(place, cause, "Give each stage's new pipes a group of their own")
