"""What would help with a breach of a limit: the works that do so in a trial, and then the easing of the limit."""

from collections.abc import Iterator, Sequence
from functools import partial

from wdn_epanet.constraints.gradient import MaxGradient
from wdn_epanet.constraints.pressure import MaxPressure, PressureCeiling, RealPressure
from wdn_epanet.constraints.pumps import PumpStarts
from wdn_epanet.constraints.resilience import MinResilience
from wdn_epanet.constraints.tanks import TankEmpty, TankLevel, TankRecovery
from wdn_epanet.constraints.velocity import MaxVelocity, MinVelocity
from wdn_epanet.constraints.violation import Violation
from wdn_epanet.epanet.write.remedies import Edit, scale_pipes, scale_pumps, scale_tanks
from wdn_epanet.model.tolerances import VELOCITY_TOLERANCE_MS
from wdn_epanet.results.diagnosis.states import state_of
from wdn_epanet.results.diagnosis.storage import keeping_water, recovering
from wdn_epanet.results.diagnosis.supply_path import other_head, supply_path
from wdn_epanet.results.diagnosis.trial import AMPLE, Trial


def remedies(trial: Trial, violations: Sequence[Violation]) -> Iterator[str]:
    """`trial` is of the worst of these violations, which are of one kind."""
    constraint = trial.fault.constraint
    element = trial.fault.index or 0
    if isinstance(constraint, TankEmpty | TankLevel):
        yield keeping_water(trial, element)
    elif isinstance(constraint, TankRecovery):
        yield from recovering(trial, element)
    elif isinstance(constraint, MinVelocity):
        yield from _narrower(trial, element)
    elif helping := [words for words, edit in _works(trial, element).items() if trial.of(edit).helps]:
        words = ", or ".join(helping)
        yield f"{words[0].upper()}{words[1:]} would help."
    if type(constraint) is MaxPressure:
        yield _higher_maximum(trial, violations)
    elif constraint.remedy:
        yield constraint.remedy


def _works(trial: Trial, element: int) -> dict[str, Edit]:
    fault = trial.fault
    index = trial.index
    every_pipe = partial(scale_pipes, index.by_id("PIPES"), AMPLE)
    match fault.constraint:
        case MaxVelocity() | MaxGradient():
            words = f"a larger size or a duplicate for pipe {fault.element}"
            return {words: partial(scale_pipes, trial.ids_of(element), AMPLE)}
        case MinResilience():
            return {"larger sizes": every_pipe}
        case PumpStarts():
            return {
                "a larger tank": partial(scale_tanks, index.by_id("TANKS"), AMPLE),
                "a smaller pump": partial(scale_pumps, trial.ids_of(element), 1 / AMPLE, 1.0),
            }
        case PressureCeiling() | RealPressure():
            return {"wider pipes": every_pipe}
        case MaxPressure():
            state = state_of(trial.verdict, fault)
            giver = other_head(trial, state, supply_path(trial.network, state, element), fault.limit - fault.value)
            return {f"less head from {giver[0]}": giver[1]} if giver else {}
    return {}


def _narrower(trial: Trial, pipe: int) -> Iterator[str]:
    """The limit is measured at the design's own bore, so the trial reads EPANET's velocity."""
    runs = trial.of(partial(scale_pipes, trial.ids_of(pipe), 1 / AMPLE)).runs
    fastest_ms = max((run.velocity_ms[:, pipe].max() for run in runs if run.converged), default=0.0)
    if fastest_ms > trial.fault.value + VELOCITY_TOLERANCE_MS:
        yield f"A smaller size for pipe {trial.fault.element} would help."


def _higher_maximum(trial: Trial, violations: Sequence[Violation]) -> str:
    at_rest = {each.load is not None and each.load == trial.problem.static for each in violations}
    keys = " and ".join("max_static_pressure" if is_at_rest else "max_pressure" for is_at_rest in sorted(at_rest))
    return (
        "Narrower pipes lower a pressure only while water flows, and starve the nodes beyond. "
        f"It takes a pressure-reducing valve or less head, or else a higher {keys}."
    )
