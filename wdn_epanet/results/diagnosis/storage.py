"""What would keep water in a tank. Each remedy is named only if it mends the fault in a trial."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import floor

from wdn_epanet.epanet.write.operation import level_rows
from wdn_epanet.epanet.write.remedies import (
    Edit,
    keep_running,
    scale_pipes,
    scale_pumps,
    scale_tanks,
    set_initial_level,
)
from wdn_epanet.model.connection import parts
from wdn_epanet.model.network import LinkKind
from wdn_epanet.model.wording import figure, height, named
from wdn_epanet.results.diagnosis.trial import AMPLE, Trial


def keeping_water(trial: Trial, tank: int) -> str:
    """Return what would help where a tank runs too low."""
    name = trial.network.node_ids[tank]
    loads = trial.run.case.loads
    is_stated = bool(loads) and tank in loads[0].scenario.levels_m
    level = "a higher level for it in the load's levels" if is_stated else "a higher initial level"
    remedies: dict[str, Edit] = {level: partial(set_initial_level, name, None)}
    if len(trial.run.time_s) > 1 or (loads and loads[0].follows_period):
        remedies = {**_more_inflow(trial, tank), "a larger tank": partial(scale_tanks, [name], AMPLE), **remedies}
    return _tried(trial, name, remedies)


def recovering(trial: Trial, tank: int) -> Iterator[str]:
    """Yield what would help where a tank ends the period too low."""
    name = trial.network.node_ids[tank]
    yield from _stopped_short(trial, tank)
    if (level_m := _lower_start_m(trial, tank)) is not None:
        start = height(level_m, trial.network.units)
        yield f"With an initial level of {start} in [TANKS], tank {name} comes back to where it began."
    yield _tried(trial, name, _more_inflow(trial, tank))


def _tried(trial: Trial, tank: str, remedies: dict[str, Edit]) -> str:
    if mending := [words for words, edit in remedies.items() if trial.of(edit).mends]:
        return f"At tank {tank}, {', or '.join(mending)} would help."
    return f"At tank {tank}, a trial with {', or with '.join(remedies)} did not mend this."


def _more_inflow(trial: Trial, tank: int) -> dict[str, Edit]:
    """A pump that takes water out of the tank's zone stays as it is."""
    network = trial.network
    zone = parts(network, network.link_kind != LinkKind.PUMP)
    inside = zone == zone[tank]
    pumps = [link for link in network.pumps if inside[network.end[link]] or not inside[network.start[link]]]
    remedies: dict[str, Edit] = {}
    if pumps:
        remedies["a larger pump"] = partial(scale_pumps, trial.ids_of(*pumps), AMPLE, AMPLE)
    is_omitted = trial.problem.is_omitted(trial.verdict.design.shares)
    if resting := [link for link in pumps if trial.run.is_switched_off[:, link].any() and not is_omitted[link]]:
        words = f"controls that run {named('pump', [network.link_ids[link] for link in resting])} for longer"
        remedies[words] = partial(keep_running, trial.ids_of(*resting))
    remedies["wider pipes"] = partial(scale_pipes, trial.index.by_id("PIPES"), AMPLE)
    return remedies


def _stopped_short(trial: Trial, tank: int) -> Iterator[str]:
    network = trial.network
    name = trial.network.node_ids[tank]
    units = network.units
    initial_m = network.tanks[tank].initial_level_m
    for control in level_rows(trial.index, [name]):
        level = float(control.row.tokens[control.position])
        pumps = sorted(link for link in control.links if trial.index.named("PUMPS", link))
        if control.is_above and pumps and level * units.length_m < trial.fault.limit:
            yield (
                f"The initial level of tank {name}, {height(initial_m, units)}, is above the {figure(level)} "
                f"{units.length} at which a control switches {named('pump', pumps)}."
            )


def _lower_start_m(trial: Trial, tank: int) -> float | None:
    """Return the lowest level of the run, if the tank recovers when it begins there."""
    network = trial.network
    own = trial.network.tanks[tank]
    lowest_m = trial.run.level_m[:, list(network.tanks).index(tank)].min()
    level = floor(round(lowest_m / network.units.length_m * 10, 2)) / 10
    level_m = level * network.units.length_m
    if not own.min_level_m < level_m < own.initial_level_m:
        return None
    lowered = replace(network, tanks={**network.tanks, tank: replace(own, initial_level_m=level_m)})
    edit = partial(set_initial_level, network.node_ids[tank], level)
    return level_m if trial.of(edit, replace(trial.problem, network=lowered)).mends else None
