"""The design of an earlier result, to start a search from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wdn_epanet.decisions.link_options import LinkOptions
from wdn_epanet.decisions.plans import BUILT_IN, Plans
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.arrays import Bools
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize.fixing import solved
from wdn_epanet.workflow.result import Result


def warm_start(problem: Problem, earlier: Result) -> Design:
    """Return the design nearest to an earlier result's, whose study may have had other elements, sizes or units."""
    design = decisions_of(problem).restored(_saved(earlier))
    return solved(problem, design)


def warm_plan(plans: Plans, earlier: Result) -> Design:
    """Likewise for a plan. A work is built in the stage of its own name or, if there is none, in the first."""
    last = plans.stages[-1].problem
    decisions = decisions_of(last)
    design = decisions.restored(_saved(earlier))
    numbers = {stage.name: number for number, stage in enumerate(plans.stages)}
    rows = earlier.projects.to_dict("records")
    stage_of = {name: numbers.get(row["stage"], 0) for row in rows for name in row["elements"].split()}
    plan = plans.with_links(
        plans.least(), design.shares, np.array([stage_of.get(name, 0) for name in last.network.link_ids])
    )
    arrays = {decision.name: design[decision.name] for decision in plans.lasting(plans.last)}
    arrays[BUILT_IN] = np.array([stage_of.get(name, 0) for _, name in plans.elements], dtype=int)
    for number, stage in enumerate(plans.stages):
        plan = plans.with_operation(plan, number, decisions_of(stage.problem).restored(_saved(earlier)))
    return plan.changed(**arrays)


def earlier_works(problem: Problem, design: Design, earlier: Result) -> Bools:
    """Tell in which links the earlier result has a work, which its `warm_start` does too."""
    saved = _saved(earlier)[LinkOptions.name]
    own = LinkOptions(problem).saved(design)
    pairs = (({part["action"] for part in each.get(name, ())} for each in (saved, own)) for name in own)
    is_work = np.array([before == now and not now & {"keep", "omit"} for before, now in pairs])
    is_work |= problem.is_site & ~problem.is_omitted(design.shares) & np.isin(list(own), list(saved))
    return is_work[problem.options.leader]


def _saved(earlier: Result) -> Mapping[str, Any]:
    return earlier._decisions or {LinkOptions.name: _from_pipes_table(earlier)}


def _from_pipes_table(earlier: Result) -> dict[str, list[dict[str, Any]]]:
    """Return the pipes of a result that was saved without its design, in the form in which a design is saved."""
    units = earlier.units
    pipes = earlier.pipes
    is_old_half = pipes["pipe"].duplicated(keep="last") & (pipes.action == "keep")
    pipes = pipes[~is_old_half]
    diameters_m = pipes[f"diameter_{units.diameter}"].fillna(0) * units.diameter_m
    lengths = pipes[f"length_{units.length}"].fillna(0) + 1e-6  # an omitted pipe has none
    shares = lengths / lengths.groupby(pipes["pipe"]).transform("sum")
    parts: dict[str, list[dict[str, Any]]] = {}
    for name, action, diameter_m, share in zip(pipes["pipe"], pipes.action, diameters_m, shares, strict=True):
        parts.setdefault(name, []).append({"action": action, "diameter_m": diameter_m, "share": share})
    return parts
