"""The cheapest design of a case: every choice of whole pipes is simulated, at several heights and pump speeds."""

import math
import random
import warnings
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.oracle.case import FEATURES, Case, Design, Load
from tests.oracle.files import inp
from tests.oracle.limits import (
    CLEAR,
    LENIENT,
    MARGIN_SHARE,
    breach,
    fix_a_supply,
    new_pipes,
    set_limits,
    slowest_new_pipe,
)
from tests.oracle.toolkit import UNCONVERGED, Solver, Step

RAISES = (0.0, 0.25, 0.5, 0.75, 1.0)  # of the most
SPEEDS = np.linspace(0.2, 1.6, 8).tolist()


@dataclass(frozen=True)
class Optimum:
    """With a sized pump or height, a design between the steps that were tried may cost less than either figure."""

    case: Case
    might: float  # the least cost that might pass
    cost: float  # the least that clearly passes
    design: Design | None


def optimum(seed: int) -> Optimum:
    """Draw the seed's case, with one feature in focus. It has a design that clearly passes, unless that is "harsh"."""
    rng, focus = random.Random(seed), FEATURES[seed % len(FEATURES)]
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="WARNING")  # the toolkit's, which do not say what about
        while True:
            oracle = Oracle(Case(rng, focus), Path(folder))
            try:
                best = oracle.optimum() if oracle.set_limits() else None
                if best and (best.might == math.inf if focus == "harsh" else best.design):
                    return best
            except Exception as error:  # the toolkit has no class of its own
                if "Error 200" not in str(error):  # EPANET refuses some pairs of valves
                    raise
            finally:
                oracle.close()


def running_cost(case: Case, load: Load, step: Step) -> float:
    """Return what one load adds for the sized pump's duty and for the volume that it draws from the tank."""
    sized = case.equipment
    drawn = max(step.supply.get("T1", 0.0), 0.0) * load.hours
    return sized.cost_per_flow_head * math.prod(step.duty) + sized.cost_per_flow_hour * drawn


class Oracle:
    """Simulates whole designs. Those that omit and duplicate the same pipes share an open file."""

    def __init__(self, case: Case, folder: Path) -> None:
        self.case, self.path, self.solvers = case, folder / "trial.inp", {}

    def run(self, design: Design, load: Load, raised: float = 0.0, speed: float = 1.0) -> list[Step]:
        key = load.name, *(each.action if each.action in ("omit", "duplicate") else "" for each in design.values())
        if key not in self.solvers:
            if len(self.solvers) > 200:  # each holds files open
                self.close()
            self.path.write_text(inp(self.case, design))
            self.solvers[key] = Solver(self.case, self.path, load)
        self.solvers[key].resize(design)
        self.solvers[key].set_equipment(raised, speed)
        return self.solvers[key].run({name for name, option in design.items() if option.action == "replace"})

    def set_limits(self) -> bool:
        """Set the limits round a random design with sound hydraulics, and tell whether there was one."""
        case, designs = self.case, self.case.designs()
        raised = case.equipment.max_raise * case.rng.choice(RAISES)
        for _, design in case.rng.sample(designs, min(len(designs), 25)) if len(designs) > 8 else ():
            runs = [self.run(design, load, raised) for load in case.loads]
            steps = [step for run in runs for step in run]
            is_sound = all(not step.trouble and min(step.pressure.values()) > case.metre for step in steps)
            if is_sound and all(0 <= step.duty[1] <= case.equipment.max_head for step in steps):
                set_limits(case, runs)
                if "min_velocity" in case.features:
                    slowest = min(slowest_new_pipe(case, new_pipes(design), runs), 2 * case.metre)
                    case.study["min_velocity"] = case.min_velocity = case.draw(0.7, 0.95, max(slowest, 0.1))
                if "supply" in case.features:
                    fix_a_supply(case, runs)
                return True
        return False

    def optimum(self) -> Optimum:
        case, sized = self.case, self.case.equipment
        might, best, best_design = math.inf, math.inf, None
        for pipes_cost, design in case.designs():
            for raised in sorted({share * sized.max_raise for share in RAISES}):
                lenient = clear = pipes_cost + sized.cost_per_height * raised
                for load in case.loads:
                    if lenient < best:
                        more = self._running_costs(design, load, raised)
                        lenient, clear = lenient + more[0], clear + more[1]
                if lenient < best and case.min_velocity:
                    runs = [self.run(design, load, raised) for load in case.loads]
                    margins = (slowest_new_pipe(case, new_pipes(design), runs) / case.min_velocity - 1) / MARGIN_SHARE
                    lenient, clear = (
                        lenient if margins >= LENIENT else math.inf,
                        clear if margins >= CLEAR else math.inf,
                    )
                if lenient < best:
                    might = min(might, lenient)
                if lenient < best and clear < best:
                    best, best_design = clear, design
        return Optimum(case, might, best, best_design)

    def _running_costs(self, design: Design, load: Load, raised: float) -> tuple[float, float]:
        """Return the least that a load costs if it might pass, and if it clearly passes."""
        case, lenient, clear = self.case, math.inf, math.inf
        for speed in self._speeds(design, load, raised) if case.equipment.pump else [1.0]:
            run = self.run(design, load, raised, speed)
            if breach(case, load, run, LENIENT) in ("", UNCONVERGED):  # it may converge at another accuracy
                lenient = min(lenient, running_cost(case, load, run[0]))
            if not breach(case, load, run, CLEAR):
                clear = min(clear, running_cost(case, load, run[0]))
        return lenient, clear

    def _speeds(self, design: Design, load: Load, raised: float) -> list[float]:
        """Return a few speeds, and by bisection the least that passes or the one that meets the load's supply."""

        def is_enough(speed: float) -> bool:
            run = self.run(design, load, raised, speed)
            if load.supply and not run[0].trouble:
                return all(run[0].supply[source] <= flow for source, flow in load.supply.items())
            return not breach(self.case, load, run, CLEAR)

        high = next(filter(is_enough, SPEEDS), None)
        if high is None:
            return [1.0]
        low = high - (SPEEDS[1] - SPEEDS[0])
        for _ in range(24 if load.supply else 6):
            middle = (low + high) / 2
            low, high = (low, middle) if is_enough(middle) else (middle, high)
        return [1.0, high]

    def close(self) -> None:
        while self.solvers:
            self.solvers.popitem()[1].close()
