"""Cases with one more limit: on classes, static pressure, bores, tapering, a group of pipes or resilience."""

import math
import random
import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.oracle.case import Case, Design, Load, Option, Pipe
from tests.oracle.enumeration import Optimum, Oracle
from tests.oracle.files import write
from tests.oracle.limits import CLEAR, LENIENT, MARGIN_M, MARGIN_SHARE, breach
from tests.oracle.toolkit import Step

LIMITS = ("rating", "max_static_pressure", "min_diameter", "fixed_cost", "group", "taper", "todini", "network")
AT_REST = ("rating", "max_static_pressure")
MOST_DESIGNS, AMPLE_M = 400, 1000


class EngineeredCase(Case):
    """`figure` is the limit's value. A thick-walled class has a bore that is 7% less, and a rating that is ample."""

    def __init__(self, rng: random.Random, limit: str) -> None:
        self.limit, self.figure = limit, None
        super().__init__(rng, rng.choice(["second_source", "pump", "actions", "loads", "PRV", "tank"]))
        if limit == "rating":
            self.thin = {size[0] for size in self.sizes[:3]}
            self.sizes = [*self.sizes[:3], *((round(0.93 * it[0], 4), 1.4 * it[1], it[2]) for it in self.sizes[:3])]
        while math.prod(len(self.options(group[0])) for group in self.groups) > MOST_DESIGNS:
            for pipe in rng.choice(self.groups):
                pipe.actions = ("keep",)
        self.some = [pipe.name for group in self.groups[::2] for pipe in group]
        if limit == "fixed_cost":  # a group has one price a metre here
            self.some = [group[0].name for group in self.groups[::2] if len(group) == 1]
        self.at_rest = Load("static", multiplier=1e-6, levels={name: high for name, (_, high) in self.tanks.items()})

    def _complete(self, focus: str) -> None:
        self.features -= {"period", "clock", "harsh", *(("emitter", "inflow") if self.limit in AT_REST else ())}

    def options(self, pipe: Pipe) -> list[Option]:
        found = super().options(pipe)
        if self.limit == "fixed_cost" and self.figure:
            more = self.figure / pipe.length * (pipe.name in self.some)
            return [replace(it, cost_per_length=it.cost_per_length + more * bool(it.cost_per_length)) for it in found]
        return [it for it in found if self.limit != "min_diameter" or (it.diameter or math.inf) >= (self.figure or 0)]

    def keys(self) -> dict[str, object]:
        unit = "ft" if self.is_us else "m"
        return {
            "max_static_pressure": {"limits.max_static_pressure": f"{self.figure} {unit}"},
            "min_diameter": {"limits.min_diameter": self.figure},
            "taper": {"limits.taper": True},
            "todini": {"limits.min_resilience": self.figure},
            "network": {"limits.min_resilience": self.figure, "limits.resilience": "network", "sizing": "single"},
        }.get(self.limit, {})

    def written(self, folder: Path) -> Path:
        study = write(self, folder)
        if key := {"group": "max_velocity", "fixed_cost": "fixed_cost"}.get(self.limit):
            study.write_text(f"{study.read_text()}\n[[pipes]]\nids = {self.some}\n{key} = {self.figure}\n")
        if self.limit == "rating":
            header, *rows = (folder / "catalogue.csv").read_text().splitlines()
            rows = [
                f"{row},{self.figure if size[0] in self.thin else AMPLE_M * self.metre}"
                for row, size in zip(rows, self.sizes, strict=True)
            ]
            (folder / "catalogue.csv").write_text("\n".join([f"{header},rating_{'ft' if self.is_us else 'm'}", *rows]))
        return study

    def bores(self, design: Design) -> dict[str, float]:
        """Return each pipe and twin that is built."""
        found = {}
        for pipe in self.pipes:
            option = design[pipe.name]
            if option.action != "omit":
                found[pipe.name] = option.diameter if option.action == "replace" else pipe.diameter
            if option.action == "duplicate":
                found[f"{pipe.name}_twin"] = option.diameter
        return found


def new_pipes(design: Design) -> dict[str, float]:
    return {name + "_twin" * (it.action == "duplicate"): it.diameter for name, it in design.items() if it.diameter}


def highest_pressure(case: EngineeredCase, pipes: list[str], steps: list[Step]) -> float:
    heights = ((step.pressure | step.level, step, node) for step in steps for pipe in pipes for node in step.ends[pipe])
    return max((height.get(node, 0) for height, step, node in heights if node not in step.cut_off), default=0)


def untapered(case: EngineeredCase, design: Design, step: Step, margins: float) -> bool:
    """Near the least flow that has a direction, a design passes only leniently."""
    bores, least = case.bores(design), max(map(abs, step.flow.values())) * 1e-4
    way = {name: ends[:: 1 if step.flow[name] >= 0 else -1] for name, ends in step.ends.items()}
    sure, possible = ({name for name, flow in step.flow.items() if abs(flow) > least * share} for share in (30, 0.03))
    for name, bore in new_pipes(design).items():
        upper = way[name][0]
        feeds = [bores.get(it, math.inf) for it in (sure if margins > 0 else possible) if way[it][1] == upper]
        is_origin = upper not in case.junctions or case.junctions[upper][1] < 0
        if name in (possible if margins > 0 else sure) and not is_origin and feeds and bore > max(feeds):
            return True
    return False


def resilience(case: EngineeredCase, design: Design, load: Load, step: Step) -> float:
    closed = {*load.closed, *(it.name for it in case.pipes if it.status == "Closed" and "omit" not in it.actions)}
    bores = {name: bore for name, bore in case.bores(design).items() if name not in closed}
    pumps = [row[0] for row in case.rows.get("PUMPS", [])]
    spare = sum(step.flow[it] * (step.head[step.ends[it][1]] - step.head[step.ends[it][0]]) for it in pumps)
    spare, surplus = spare + sum(flow * step.head[name] for name, flow in step.supply.items()), 0.0
    for name in case.junctions.keys() - step.cut_off:
        own = [bore for pipe, bore in bores.items() if name in step.ends[pipe]]
        evenness = sum(own) / len(own) / max(own) if own and case.limit == "network" else 1
        surplus += evenness * step.demand[name] * (step.pressure[name] - load.limits.low[name])
        spare -= step.demand[name] * (case.junctions[name][0] + load.limits.low[name])
    return surplus / spare if spare > 0 else 0.0


def figure_of(oracle: Oracle, design: Design, margins: float) -> float | None:
    """Return the least value of the limit that a design passes, or None if it fails another. A least one is negated."""
    case, steps = oracle.case, []
    for load in case.loads:
        if breach(case, load, run := oracle.run(design, load), margins):
            return None
        steps += run
    ordinary = [(load, step) for load, step in zip(case.loads, steps, strict=True) if load.is_ordinary]
    if case.limit in AT_REST:
        (at_rest,) = oracle.run(design, case.at_rest)
        if at_rest.trouble or at_rest.cut_off or any(row[3] == "POWER" for row in case.rows.get("PUMPS", [])):
            return None if margins > 0 else -math.inf
        thin = [name for name, bore in new_pipes(design).items() if bore in getattr(case, "thin", ())]
        most = (
            highest_pressure(case, thin, [*steps, at_rest])
            if case.limit == "rating"
            else max(at_rest.pressure.values())
        )
        return most + margins * MARGIN_M * case.metre
    if case.limit == "group":
        fastest = max(speed for it in steps for name, speed in it.velocity.items() if name.split("_")[0] in case.some)
        return fastest * (1 + margins * MARGIN_SHARE)
    if case.limit == "taper":
        _, peak = max(ordinary, key=lambda pair: _stated_demand(case, pair[0]))
        return float(untapered(case, design, peak, margins))
    if case.limit in ("todini", "network"):
        return margins * 1e-3 - min(resilience(case, design, *pair) for pair in ordinary)
    return 0.0


def _stated_demand(case: Case, load: Load) -> float:
    return sum(
        max(demand * load.multiplier + load.extra.get(name, 0), 0) for name, (_, demand) in case.junctions.items()
    )


def _with_figure(oracle: Oracle) -> Optimum | None:
    """Set the limit so that it rules out the design that would otherwise be the cheapest, and find the new one."""
    case = oracle.case
    passing = [
        (cost, it, figure) for cost, it in case.designs() if (figure := figure_of(oracle, it, CLEAR)) is not None
    ]
    if len(passing) < 3:
        return None
    (least, _, loosest), most = passing[0], 0.0
    if case.limit == "min_diameter":
        case.figure = case.sizes[1][0]
    elif case.limit == "fixed_cost":
        case.figure = round(least / 3)
    elif case.limit != "taper":
        tighter = [figure for *_, figure in passing if abs(figure) > 0 and figure < loosest - 0.02 * abs(loosest)]
        if (
            not tighter
            or (most := case.rng.choice(tighter) + 1e-4) * loosest <= 0
            or most < -1
            or (most > 0 and case.limit in ("todini", "network"))
        ):
            return None
        if abs(most) < {"rating": 5, "group": 0.2}.get(case.limit, 0) * case.metre:  # lest the tolerance decide
            return None
        case.figure = abs(most)
    might = math.inf
    for cost, design in case.designs():
        lenient, clear = (figure_of(oracle, design, margins) for margins in (LENIENT, CLEAR))
        might = min(might, cost) if lenient is not None and lenient <= most else might
        if clear is not None and clear <= most:
            return Optimum(case, might, cost, design) if might > least * 1.002 else None
    return None


def engineered_optimum(seed: int) -> Optimum:
    rng = random.Random(seed)
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="WARNING")
        while True:
            oracle = Oracle(EngineeredCase(rng, LIMITS[seed % len(LIMITS)]), Path(folder))
            try:
                if oracle.set_limits() and (best := _with_figure(oracle)):
                    return best
            except Exception as error:  # the toolkit has no class of its own
                if "Error 200" not in str(error):
                    raise
            finally:
                oracle.close()
