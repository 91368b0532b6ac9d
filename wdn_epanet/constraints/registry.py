"""Every constraint that a solution is measured against, in the order in which breaches are told."""

from dataclasses import replace
from functools import lru_cache

from wdn_epanet.constraints.constraint import Constraint
from wdn_epanet.constraints.flow import MinFlow
from wdn_epanet.constraints.gradient import MaxGradient
from wdn_epanet.constraints.operating_range import MaxPumpFlow, MinPumpFlow
from wdn_epanet.constraints.pressure import MaxPressure, MinPressure, PressureCeiling, RealPressure
from wdn_epanet.constraints.pumps import CurveStart, PumpDeadHead, PumpLift, PumpStalled, PumpStarts
from wdn_epanet.constraints.rating import Rating
from wdn_epanet.constraints.resilience import MinResilience
from wdn_epanet.constraints.soundness import CutOff, ValveSetting
from wdn_epanet.constraints.suction import SuctionHead
from wdn_epanet.constraints.supply import MaxSupply, MinSupply, supply_tolerance_m3s, with_supplies_within
from wdn_epanet.constraints.tanks import (
    TankEmpty,
    TankLevel,
    TankRecovery,
    TankRefill,
    TankReserve,
    TankSites,
    TankSpent,
)
from wdn_epanet.constraints.taper import Taper
from wdn_epanet.constraints.velocity import MaxVelocity, MinVelocity
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import LoadCase

CONSTRAINTS: tuple[Constraint, ...] = (
    *(CutOff(), ValveSetting(), MinPressure(), MaxPressure(), PressureCeiling(), RealPressure()),
    *(MaxVelocity(), MinVelocity(), MaxGradient(), MinFlow()),
    *(PumpLift(), CurveStart(), PumpStalled(), PumpStarts(), PumpDeadHead()),
    *(MinPumpFlow(), MaxPumpFlow(), SuctionHead()),
    *(TankSpent(), TankEmpty(), TankRecovery(), TankLevel(), TankReserve(), TankSites(), TankRefill()),
    *(MinSupply(), MaxSupply(), Rating(), Taper(), MinResilience()),
)
STUDY_LIMITS = {constraint.name: constraint for constraint in CONSTRAINTS if constraint.title}
JOINT_LIMITS = {name for name, constraint in STUDY_LIMITS.items() if constraint.in_any_state}


def stated_limits(problem: Problem) -> list[Constraint]:
    """Return the study's limits that some load, or the period, has."""
    names = {name for limits in (problem.own_limits, *(load.limits for load in problem.loads)) for name in limits}
    return [constraint for name, constraint in STUDY_LIMITS.items() if name in names]


@lru_cache(maxsize=4)
def cases_with(problem: Problem, name: str) -> frozenset[int | None]:
    """Return those of `problem.cases` that have a study's limit."""
    return frozenset(load for load in problem.cases if name in LoadCase.of(problem, load).limits[0])


def joint_loads(problem: Problem) -> set[int | None]:
    """Return the cases that can be judged only together, as they share a limit that any one of them may meet."""
    return {load for name in JOINT_LIMITS for load in cases_with(problem, name)}


def with_tolerances(problem: Problem) -> Problem:
    """Return the problem with the limits of its loads widened by what verification allows."""
    widened: dict[tuple[str, int], Floats] = {}  # thousands of loads may share an array
    loads = []
    case = LoadCase(problem)
    for load in problem.loads:
        for name, allowed in load.limits.items():
            if (name, id(allowed)) not in widened:
                constraint = STUDY_LIMITS[name]
                widened[name, id(allowed)] = allowed - constraint.sense * constraint.tolerance(case, allowed)
        limits = {name: widened[name, id(allowed)] for name, allowed in load.limits.items()}
        loads.append(with_supplies_within(replace(load, limits=limits), supply_tolerance_m3s))
    pumps = tuple(replace(pump, max_lift_m=pump.max_lift_m + PumpLift.absolute_tolerance) for pump in problem.pumps)
    return replace(problem, loads=tuple(loads), pumps=pumps)
