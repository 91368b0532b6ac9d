"""What a design rests on, in a few lines for the end of the report."""

import numpy as np

from wdn_epanet.constraints.pressure import MinPressure
from wdn_epanet.constraints.registry import stated_limits
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.wording import counted, figure, listed
from wdn_epanet.results.extremes import served_junctions
from wdn_epanet.results.record import Record


def basis_of(result: Record, problem: Problem) -> dict[str, str]:
    units, law = result.units, problem.network.law.name.title().replace("_", "-")
    network, named = problem.network, [load.name for load in problem.loads if load.is_named]
    own = "the model's own demands" + f" over {figure(network.duration_s / 3600)} hours" * bool(network.duration_s)
    loads = [f"{counted(len(named), 'load')}: {listed(named)}"] * bool(named)
    loads += [own] * (problem.period is not None or len(named) < len(problem.loads))
    sizes = (counted(int((~network.is_source).sum()), "junction"), counted(int(network.is_pipe.sum()), "pipe"))
    basis = {
        "Model": f"{result.network}: {', '.join(sizes)}, {counted(int(network.is_source.sum()), 'source')}",
        "Units": f"flow in {units.flow}, pressure in {units.pressure}; head loss by {law}",
        "Designed for": "; ".join(loads),
        "Limits": _limits(problem),
        "Sizing": "a pipe may be two sizes in series" if problem.split else "one size for each pipe",
        "Method": f"{result.method}, {result.seconds:.1f} s{', interrupted' * result.interrupted}",
        "Status": result.status,
    }
    if result.engines:
        basis["Simulated with"] = f"EPANET {listed(result.engines)}, from the file as written"
    return basis


def limit_name(limit: str) -> str:
    """Turn "min_pressure" into "minimum pressure"."""
    return limit.replace("_", "imum ")


def _limits(problem: Problem) -> str:
    """Return each limit's value, or its range where nodes or loads differ."""
    network, every, parts = problem.network, [problem.own_limits, *(load.limits for load in problem.loads)], []
    for constraint in stated_limits(problem):
        arrays = {id(allowed): allowed for limits in every if (allowed := limits.get(constraint.name)) is not None}
        shown = served_junctions(network) if isinstance(constraint, MinPressure) else slice(None)
        unit, factor = network.units.of(constraint.kind)
        known = np.concatenate([np.unique(allowed[shown]) for allowed in arrays.values()]) / factor
        if len(known := known[np.isfinite(known)]):
            ends = dict.fromkeys(figure(end) for end in (known.min(), known.max()))
            parts.append(f"{limit_name(constraint.name)} {' to '.join(ends)} {unit}")
    return "; ".join(parts)
