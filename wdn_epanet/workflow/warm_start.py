"""The design of an earlier result, to start a search from."""

from typing import Any

from wdn_epanet.decisions.link_options import LinkOptions
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.hydraulics.newton import with_steady_states
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.workflow.result import Result


def warm_start(problem: Problem, earlier: Result) -> Design:
    """Return the design nearest to an earlier result's, whose study may have had other elements, sizes or units."""
    saved = earlier._decisions or {LinkOptions.name: _from_pipes_table(earlier)}
    return with_steady_states(problem, decisions_of(problem).restored(saved))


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
