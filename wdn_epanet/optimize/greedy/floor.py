"""A cheap design that is verified, which a run gets before any other search; and the last trim of the best design."""

import logging
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from wdn_epanet.decisions.registry import costs, decisions_of
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.tolerances import PLACEHOLDER_M
from wdn_epanet.model.wording import amount
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.choices import ample_design
from wdn_epanet.optimize.effort import moves_equipment
from wdn_epanet.optimize.greedy.shrinking import Shrinker
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.salvage import Salvage
from wdn_epanet.parallel.clock import Clock

log = logging.getLogger(__name__)


class Floor(NamedTuple):
    design: Design | None  # verified
    is_finished: bool  # no one pipe of it can be narrowed


def first_design(problem: Problem, simulator: Simulator, clock: Clock) -> Floor:
    """Narrow the first plain design that passes. `clock` is the run's, of which this takes only a part."""
    shrinker, part = Shrinker(problem, simulator, clock), clock.within(tuning.FLOOR_SHARE * clock.remaining)
    patience = clock.within(tuning.PRICING_SHARE * clock.remaining)
    for design in _plain_designs(shrinker.ranked, simulator):
        if (part if moves_equipment(problem) else patience).expired or shrinker.tries(design).passes:
            break
    if not shrinker.passed:
        log.info("%.1f s: no plain design has passed, so the search has no floor", clock.elapsed)
        return Floor(None, False)
    if shrinker.passed[-1].cost > problem.least_cost:
        shrinker.by_price(part if shrinker.screening.is_long else patience)
    is_finished = shrinker.until_none_can(part)
    log.info("%.1f s: narrowing in EPANET reached %s", clock.elapsed, amount(shrinker.passed[-1].cost))
    found = _verified(shrinker, simulator, patience)
    if found is None and problem.period and not simulator.settles_as_saved(shrinker.passed[-1].design):
        return Floor(_drawn(shrinker, simulator, patience), False)
    return Floor(found, is_finished and found is not None and found.shares is shrinker.passed[-1].design.shares)


def trimmed(problem: Problem, simulator: Simulator, design: Design, clock: Clock) -> Design | None:
    """Return a verified design without the changes of this one that are not needed, or None if it has none."""
    shrinker = Shrinker(problem, simulator, clock)
    if not shrinker.tries(design).passes:
        return None
    shrinker.until_none_can(clock)
    if len(shrinker.passed) == 1:
        return None
    return shrinker.screening.certify(shrinker.passed[-1].design, shrinker.passed[0].cost)


def _plain_designs(ranked: RankedOptions, simulator: Simulator) -> Iterator[Design]:
    """Where the plant is sized, each choice of pipes comes with the model's own plant, and then with an ample one."""
    problem, seen = ranked.problem, set[bytes]()
    plants = [decisions_of(problem).standing(simulator.original())] if moves_equipment(problem) else []
    for choice, plant in product(_plain_choices(ranked, simulator), [*plants, {}]):
        design = ample_design(problem, ranked.shares(choice)).changed(**plant)
        if (mark := fingerprint(design)) not in seen:
            seen.add(mark)
            yield design


def _plain_choices(ranked: RankedOptions, simulator: Simulator) -> Iterator[Ints]:
    """Yield the model's own pipes, the widest, and then pipes of one bore, as the widest can break a limit too."""
    yield ranked.as_it_stands(simulator)[0]
    yield ranked.widest
    for bore_m in np.unique(np.quantile(_bores_m(ranked), tuning.PLAIN_BORES))[::-1]:
        yield ranked.like(np.full(len(ranked.leader), bore_m))


def _bores_m(ranked: RankedOptions) -> Floats:
    return np.maximum(ranked.problem.options.diameter_m[ranked.exists], PLACEHOLDER_M)


def _verified(shrinker: Shrinker, simulator: Simulator, clock: Clock) -> Design | None:
    """Return the last design that passed. If verification refuses it, go back until one is verified, and salvage."""
    problem, designs = shrinker.problem, [each.design for each in shrinker.passed]
    last = designs[-1]
    while designs and (base := shrinker.screening.verified(designs.pop())) is None:
        del designs[1 if clock.expired else (2 * len(designs) + 1) // 3 :]
        while problem.period and designs and not (clock.expired or simulator.settles_as_saved(designs[-1])):
            designs.pop()
    if base is None or base.shares is last.shares or problem.period or problem.is_sized_by_flows or problem.tanks:
        return base
    if costs(problem, last).total > costs(problem, base).total * (1 - tuning.LARGE_SAVING):
        return base
    salvaged = Salvage(problem, simulator, clock.within(tuning.SALVAGE_SHARE * clock.remaining)).of_refused(last, base)
    return shrinker.screening.verified(salvaged) if salvaged else base


def _drawn(shrinker: Shrinker, simulator: Simulator, clock: Clock) -> Design | None:
    """Draw designs until one is verified. Where EPANET seldom balances a day, no slope leads to one that it does."""
    problem, ranked, rng = shrinker.problem, shrinker.ranked, np.random.default_rng(0)
    bores_m = _bores_m(ranked)
    log.info("EPANET cannot balance the narrowed designs with the file's own trials, so designs are drawn at random")
    for _ in range(tuning.MOST_DRAWS):
        if clock.expired:
            break
        usual_m = np.quantile(bores_m, rng.uniform(tuning.PLAIN_BORES[0], tuning.PLAIN_BORES[-1]))
        choice = ranked.like(usual_m * rng.lognormal(0, tuning.DRAWN_SPREAD, len(ranked.leader)))
        design = ample_design(problem, ranked.shares(choice))
        evaluation = shrinker.screening.evaluate(design, 0) if simulator.settles_as_saved(design) else None
        if evaluation and evaluation.passes and (verified := shrinker.screening.verified(evaluation.design)):
            return verified
    return None
