"""Warnings about pumps."""

from collections.abc import Iterator

import numpy as np

from wdn_epanet.constraints.operating_range import MaxPumpFlow
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.energy import power_kw
from wdn_epanet.model.equipment import best_flows_m3s
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import STILL_M3S
from wdn_epanet.model.wording import discharge, during, named
from wdn_epanet.results.further_runs import FurtherRuns, time_shares
from wdn_epanet.results.pumping import banks_of
from wdn_epanet.results.warnings.caution import Caution

_PAST_THE_END = 1.01  # times the curve's last flow
_MORE_ENERGY = 1.1
_LEAST_OF_BEST_FLOW = 0.7
_MOST_OF_BEST_FLOW = 1.2
_NOTABLE_HOURS = 0.1  # of those in which a pump delivers


def pump_off_curve(runs: FurtherRuns) -> Iterator[Caution]:
    idle: dict[str, str] = {}
    overrun: dict[str, str] = {}
    by_lift = {pump.link for pump in runs.problem.pumps if not runs.problem.period}  # its curve is drawn to fit
    for place, link in enumerate(runs.network.pumps.tolist()):
        for bank, (name, *_, curve) in enumerate(banks_of(runs.verdict, link)):
            end_m3s = curve[-1, 0] if len(curve) and link not in by_lift else np.inf
            for solution in runs.in_service:
                assert solution.pumps
                flow_m3s = solution.pumps.unit_flow_m3s[:, place, bank]
                speed = solution.pumps.speed[:, place, bank]
                steps = np.flatnonzero(speed > 0)
                # EPANET 2.2 shows a trickle through a stalled pump of constant power.
                is_idle = (flow_m3s < STILL_M3S) | (solution.is_stalled[:, link] & (bank == 0))
                for step in steps[is_idle[steps]][:1]:
                    idle.setdefault(name, _when(solution, step))
                for step in steps[flow_m3s[steps] > _PAST_THE_END * end_m3s * speed[steps]][:1]:
                    flow, end = (discharge(it, runs.network.units) for it in (flow_m3s[step], end_m3s * speed[step]))
                    overrun.setdefault(
                        name, f"{name} passes {flow}{_when(solution, step)}, and its curve ends at {end}"
                    )
    if idle:
        message = (
            f"No water passes {named('pump', list(idle))} while running{next(iter(idle.values()))}: the lift is too "
            "great, or the outlet is shut. Switch such a pump off then, or size it in [[pumps]]."
        )
        yield Caution("pump-off-curve", message, list(idle))
    if overrun:
        message = (
            f"The design takes {named('pump', list(overrun))} past the end of the curve: "
            f"{next(iter(overrun.values()))}. Extend the curve if the maker's goes on, or size the pump in [[pumps]]."
        )
        yield Caution("pump-off-curve", message, list(overrun))


def _when(solution: Solution, step: int) -> str:
    assert solution.pumps
    return during(solution.at(solution.pumps.time_s[step]).label())


def pump_off_range(runs: FurtherRuns) -> Iterator[Caution]:
    """Only a pump from a catalogue counts, and only if the study gives it no range of its own."""
    found: dict[str, str] = {}
    stated = runs.formulation.usual_limits.get(MaxPumpFlow.name, np.full(runs.network.link_count, np.inf))
    for place, link in enumerate(runs.network.pumps.tolist()):
        for bank, (name, _, _, station, _) in enumerate(banks_of(runs.verdict, link)):
            best_m3s = station and best_flows_m3s(station.model.efficiency)
            if not (station and best_m3s) or np.isfinite(stated[link]):
                continue
            least_m3s, most_m3s = _LEAST_OF_BEST_FLOW * best_m3s[0], _MOST_OF_BEST_FLOW * best_m3s[1]
            flow_m3s, hours = _flows_at_full_speed(runs, place, bank)
            hours_off = hours[(flow_m3s < least_m3s) | (flow_m3s > most_m3s)].sum()
            if hours_off > _NOTABLE_HOURS * hours.sum():
                least, most = (discharge(each, runs.network.units) for each in (least_m3s, most_m3s))
                share = hours_off / hours.sum()
                found[name] = (
                    f"{name}, a new {station.model.name}, is outside {least} to {most} for {share:.0%} of its hours"
                )
    if found:
        message = (
            f"The design runs {named('pump', list(found))} under {_LEAST_OF_BEST_FLOW:.0%} or over "
            f"{_MOST_OF_BEST_FLOW:.0%} of the flow of best efficiency: {next(iter(found.values()))}. That shortens a "
            "pump's life. Ask its maker, or give it an operating_range in [[pumps]]."
        )
        yield Caution("pump-off-range", message, list(found))


def _flows_at_full_speed(runs: FurtherRuns, place: int, bank: int) -> tuple[Floats, Floats]:
    """Return the flows that a pump delivers in ordinary service, each over its speed, and their weights in time."""
    period = runs.verdict.period
    logs = [each.pumps for each in ([period] if period else runs.ordinary) if each.pumps]
    flow_m3s = np.concatenate([log.unit_flow_m3s[:, place, bank] for log in logs])
    speed = np.concatenate([log.speed[:, place, bank] for log in logs])
    if period:
        hours = time_shares(logs[0].time_s, runs.network.duration_s)
    else:
        hours = np.repeat(_load_weights(runs), [len(log.time_s) for log in logs])
    delivers = (flow_m3s > STILL_M3S) & (speed > 0)
    return flow_m3s[delivers] / speed[delivers], hours[delivers]


def _load_weights(runs: FurtherRuns) -> Floats:
    """Ordinary loads count by their hours, or else alike."""
    problem = runs.problem
    numbers = [each.case.numbers[0] for each in runs.ordinary]
    hours = problem.energy.load_hours if problem.energy else np.array([it.seconds_a_day for it in problem.loads])
    return hours[numbers] if hours[numbers].any() else np.ones(len(numbers))


def energy_not_priced(runs: FurtherRuns) -> Iterator[Caution]:
    """In steady loads a choked pump draws less, but must run for longer, so the same volume is compared."""
    problem = runs.problem
    network = runs.network
    priced = [*(problem.energy.tariffs if problem.energy else ()), *(pump.link for pump in problem.pumps)]
    is_free = ~np.isin(network.pumps, priced)
    if not (is_free.any() and runs.compared):
        return
    (kw, flow), (old_kw, old_flow) = (
        np.sum([_means(pair[side]) for pair in runs.compared], axis=0) * is_free for side in (0, 1)
    )
    if not problem.period:
        old_kw = np.where(old_flow > STILL_M3S, old_kw * np.minimum(flow / np.maximum(old_flow, STILL_M3S), 1), old_kw)
    if kw.sum() > _MORE_ENERGY * old_kw.sum() > 0:
        names = [network.link_ids[link] for link in network.pumps[kw > old_kw]]
        message = (
            f"The design takes {kw.sum() / old_kw.sum() - 1:.0%} more energy than the model as it stands, in "
            f"{named('pump', names)}, and that is not in its cost. Add [economics]"
            f"{'' if problem.period else ', and list the pumps in [[pumps]]'}."
        )
        yield Caution("energy-not-priced", message, names)


def _means(solution: Solution) -> Floats:
    """Return by pump its mean power and its mean flow."""
    assert solution.pumps
    shares = time_shares(solution.pumps.time_s, solution.network.duration_s)
    return np.array([shares @ power_kw(solution).sum(axis=2), shares @ solution.pumps.flow_m3s.sum(axis=2)])
