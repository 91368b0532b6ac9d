"""Faults that come of how the model is written, and that no size would mend."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from wdn_epanet.constraints.soundness import Balance
from wdn_epanet.constraints.tanks import empty_steps
from wdn_epanet.epanet.long_runs import MAX_RUN_VALUES
from wdn_epanet.epanet.write.remedies import allow_more_trials, extend_curves, head_curve, set_hydraulic_step
from wdn_epanet.model.wording import clock_time, discharge, figure
from wdn_epanet.results.diagnosis.trial import Trial

_USUAL_STEPS_S = (1800, 900, 600, 300, 120, 60, 30, 10)


def modelling_causes(trial: Trial) -> list[str]:
    """Return the sentences of the first such cause whose remedy mends the fault, if there is one."""
    if isinstance(trial.fault.constraint, Balance) and trial.fault.load is None and trial.fault.time_s is None:
        return []  # EPANET refused a file, and said why
    return list(_late_curves(trial)) or list(_long_step(trial)) or list(_few_trials(trial))


def _late_curves(trial: Trial) -> Iterator[str]:
    """EPANET shuts a pump that must lift more than its curve's first point, even if that is not at no flow."""
    network = trial.network
    first_m3s = dict[str, float]()
    for name in trial.ids_of(*network.pumps):
        if len(points := head_curve(trial.index, name)) > 1 and points[0, 0] > 0:
            first_m3s[name] = points[0, 0] * network.units.flow_m3s
    if not (effect := trial.of(partial(extend_curves, first_m3s))).mends:
        return
    log = effect.runs[0].pumps
    assert log
    for place, link in enumerate(network.pumps.tolist()):
        for bank, name in enumerate(trial.ids_of(link)[:2]):
            runs = (log.speed[:, place, bank] > 0) & (log.flow_m3s[:, place, bank] > 0)
            least_m3s = (log.unit_flow_m3s[runs, place, bank] / log.speed[runs, place, bank]).min(initial=np.inf)
            if least_m3s < first_m3s.get(name, 0):
                yield _late_curve(trial, link, name, first_m3s[name], least_m3s)


def _late_curve(trial: Trial, link: int, name: str, first_m3s: float, least_m3s: float) -> str:
    units = trial.network.units
    station = trial.problem.options.stations.get((link, trial.verdict.design.choice[link]))
    is_bought = station is not None and name in trial.ids_of(link)[-station.units :]
    pump = f"Pump {name} ({station.model.name})" if station and is_bought else f"Pump {name}"
    where = "each curve in the table of pumps" if is_bought else "its curve"
    return (
        f"{pump} must run at as little as {discharge(least_m3s, units)}, and the first point of its curve is at "
        f"{discharge(first_m3s, units)}. EPANET cannot run a pump short of that point. Add the head at no flow to "
        f"{where}."
    )


def _long_step(trial: Trial) -> Iterator[str]:
    """EPANET shuts the inlet of a full tank until the next step, by when a small tank may be dry."""
    network = trial.network
    run = trial.run
    tanks = np.array(list(network.tanks), dtype=int)
    if len(run.time_s) == 1 or not len(tanks):
        return
    volume_m3 = np.pi / 4 * run.tank_diameter_m**2 * [tank.depth_m for tank in network.tanks.values()]
    drawn_m3s = (-run.demand_m3s[:, tanks]).max(axis=0)
    drains = empty_steps(run).any(axis=0) & (drawn_m3s > 0)
    lasts_s = np.divide(volume_m3, drawn_m3s, out=np.full(len(tanks), np.inf), where=drains)
    own_s = trial.verifier.model.times.hydraulic_step_s
    step_s = next((each for each in _USUAL_STEPS_S if each <= lasts_s.min() / 2), own_s)
    values = run.time_s[-1] // step_s * (network.node_count + network.link_count)
    if lasts_s.min() >= 2 * own_s or step_s >= own_s or values > MAX_RUN_VALUES:
        return
    if trial.of(partial(set_hydraulic_step, step_s)).mends:
        yield (
            f"The cause is the time step. Tank {network.node_ids[tanks[lasts_s.argmin()]]} holds water for "
            f"{figure(round(lasts_s.min() / 60, 1))} minutes, and once its inlet has shut EPANET may not look at it "
            f"for {clock_time(own_s)}. Set the Hydraulic Timestep in [TIMES] to {clock_time(step_s)}."
        )


def _few_trials(trial: Trial) -> Iterator[str]:
    """A tight run has had all the trials that could help."""
    if isinstance(trial.fault.constraint, Balance) and trial.is_as_saved and trial.of(allow_more_trials).mends:
        yield "More Trials in [OPTIONS] would help."
