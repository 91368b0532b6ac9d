"""Limits that bind: drawn round the state of one design, and held against the states of others."""

import math
from collections.abc import Iterable, Iterator

from tests.oracle.case import Case, Design, Limits, Load
from tests.oracle.toolkit import Step

CLEAR, LENIENT = 1.0, -0.25  # how many margins a design must have in hand
MARGIN_M, MARGIN_SHARE = 0.02, 0.02  # on heads and levels; on velocities, gradients and flows
SUPPLY_SHARE, SUPPLY_MARGIN = 0.005, 0.002  # by how much a fixed supply may be off; and its margin


def set_limits(case: Case, runs: list[list[Step]]) -> None:
    """Draw limits that a design with these runs, one a load, meets; unless the case is to be harsh."""
    has, unit = case.features, "ft" if case.is_us else "m"
    steps = [step for run in runs for step in run]
    served = {name for name, (_, demand) in case.junctions.items() if demand > 0}
    served |= {row[0] for row in case.rows.get("EMITTERS", [])}

    def slack() -> float:
        return case.draw(0.1, case.rng.choice([0.5, 4]), case.metre)

    def least(names: set[str], some: list[Step]) -> float:
        push = case.draw(2, 12, case.metre) if "harsh" in has else -slack()
        return round(max(min(step.pressure[name] for step in some for name in names) + push, 0), 2)

    usual = [step for load, run in zip(case.loads, runs, strict=True) if "fire" not in load.name for step in run]
    minimum, stated, shared = least(served, usual), {}, _pipe_limits(case, steps)
    low = {name: minimum * (name in served) for name in case.junctions}
    high = dict.fromkeys(case.junctions, math.inf)
    if "max_pressure" in has:
        top = round(max(minimum, *(max(step.pressure.values()) for step in steps)) + slack(), 2)
        high, stated["max_pressure"] = dict.fromkeys(high, top), f"{top} {unit}"
    if "node_limits" in has:
        for name in case.rng.sample(list(case.junctions), 2):
            low[name] = least({name}, usual)
            high[name] = round(max(low[name], minimum, *(step.pressure[name] for step in steps)) + slack(), 2)
            case.node_table.append((name, f"{low[name]} {unit}", f"{high[name]} {unit}"))
    case.study = {"min_pressure": f"{minimum} {unit}", **stated, **shared}
    for load, run in zip(case.loads, runs, strict=True):
        load.limits = Limits(low, high, **shared)
        if "fire" in load.name:
            residual = min(least(served | set(load.extra), run), *high.values())
            load.block[1]["residual_pressure"] = f"{residual} {unit}"
            listed = {row[0] for row in case.node_table}
            own = {name: min(low[name], residual) if name in listed else residual * (name in served) for name in low}
            load.limits.low = own | dict.fromkeys(load.extra, residual)


def _pipe_limits(case: Case, steps: list[Step]) -> dict[str, float]:
    limits = {}
    if "max_velocity" in case.features:
        limits["max_velocity"] = case.draw(1.04, 1.3, max(max(step.velocity.values()) for step in steps))
    if "max_gradient" in case.features:
        limits["max_gradient"] = case.draw(1.04, 1.5, max(max(step.gradient.values()) for step in steps))
    if "min_flow" in case.features:
        slowest = min((flow for step in steps for flow in step.new_flow.values()), default=0)
        limits["min_flow"] = case.draw(0.5, 0.95, max(slowest, 0.2 * case.lps))
    return limits


def fix_a_supply(case: Case, runs: list[list[Step]]) -> None:
    """Ask one source, in each ordinary load where it plays a part, for what it gives in these runs."""
    source = case.rng.choice(case.sources[1:])
    for load, (step,) in zip(case.loads, runs, strict=True):
        others = [flow for name, flow in step.supply.items() if name != source]
        if load.block[0] == "loads" and min(abs(step.supply[source]), max(map(abs, others))) > case.lps:
            load.supply = load.block[1]["supply"] = {source: float(f"{step.supply[source]:.5g}")}


def breach(case: Case, load: Load, run: list[Step], margins: float) -> str:
    """Return the first limit that a run does not meet with so many margins in hand, or nothing."""
    checks = (_pressures, _flows, _equipment, *[_levels] * (len(run) > 1))
    for step in run:
        found = (why for check in checks for why in check(case, load, step, margins))
        if why := step.trouble or next(found, ""):
            return why
    return ""


def _pressures(case: Case, load: Load, step: Step, margins: float) -> Iterator[str]:
    low, high, height = load.limits.low, load.limits.high, margins * MARGIN_M * case.metre
    for name, value in step.pressure.items():
        is_excused = name in step.cut_off and margins < 0
        if not (is_excused or low[name] + height <= value <= high[name] - height):
            yield f"the pressure at {name} is {value:.3f}, outside {low[name]} to {high[name]}"


def _flows(_: Case, load: Load, step: Step, margins: float) -> Iterator[str]:
    limits, share = load.limits, margins * MARGIN_SHARE
    if max(step.velocity.values()) > limits.max_velocity * (1 - share):
        yield f"a velocity is {max(step.velocity.values()):.4g}, above {limits.max_velocity}"
    if max(step.gradient.values()) > limits.max_gradient * (1 - share):
        yield f"a gradient is {max(step.gradient.values()):.4g}, above {limits.max_gradient}"
    if min(step.new_flow.values(), default=math.inf) < limits.min_flow * (1 + share):
        yield f"a new pipe carries {min(step.new_flow.values()):.4g}, below {limits.min_flow}"


def _equipment(case: Case, load: Load, step: Step, margins: float) -> Iterator[str]:
    sized, height = case.equipment, margins * MARGIN_M * case.metre
    # A sized pump can meet a supply exactly, and is then asked to.
    share = SUPPLY_SHARE - margins * SUPPLY_MARGIN if margins < 0 or not sized.pump else 1e-6
    for source, flow in load.supply.items():
        if abs(step.supply[source] - flow) > share * abs(flow):
            yield f"{source} supplies {step.supply[source]:.5g}, not {flow}"
    if step.duty[0] > 0 and not height <= step.duty[1] <= sized.max_head - height:
        yield f"the pump lifts {step.duty[1]:.3f}, outside 0 to {sized.max_head}"


def _levels(case: Case, _: Load, step: Step, margins: float) -> Iterator[str]:
    for name, level in step.level.items():
        if margins > 0 and level < case.tanks[name][0] + margins * MARGIN_M * case.metre:
            yield "a tank runs empty"


def slowest_new_pipe(case: Case, new: Iterable[str], runs: list[list[Step]]) -> float:
    """Return the least, over the new pipes, of the highest velocity that each has in these runs, one a load."""
    steps = [step for load, run in zip(case.loads, runs, strict=True) if load.is_ordinary for step in run]
    return min((max(step.velocity.get(name, 0) for step in steps) for name in new), default=math.inf)


def new_pipes(design: Design) -> list[str]:
    actions = {name: option.action for name, option in design.items() if option.action in ("replace", "duplicate")}
    return [name + "_twin" * (action == "duplicate") for name, action in actions.items()]
