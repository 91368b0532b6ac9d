"""The works that a design can best do without.

A work is needed by the fires and outages that its records predict to fail without it. To give up those of one work
frees every work that only they need:

    merit = min(cost of those works, money that must be saved) / their weight
"""

from collections.abc import Iterator, Mapping

import numpy as np

from wdn_epanet.model.design import Design
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.upgrade.checks import Check
from wdn_epanet.optimize.upgrade.reinforcer import Reinforcer


def without_bundles(
    reinforcer: Reinforcer, design: Design, weights: Mapping[Check, float], excess: float
) -> Iterator[Design]:
    """Yield the design less one bundle of works, by a noisy order of merit. Only checks with `weights` may be lost."""
    districts = reinforcer.districts
    watch = reinforcer.watch
    spent = districts.spent(design)
    works = np.flatnonzero(spent > 0)
    checks = watch.exposed(districts.stripped(design, works))
    if not (checks and len(works)):
        return
    needs = np.array([_needs(reinforcer, design, check, works) for check in checks]).T
    may_go = ~needs[:, [check not in weights for check in checks]].any(axis=1)
    lost = np.unique(needs[may_go & needs.any(axis=1)], axis=0)
    is_freed = np.where(needs.any(axis=1), (needs <= lost[:, None]).all(axis=2), False)
    weight = lost @ np.array([weights.get(check, 0.0) for check in checks])
    merit = np.minimum(is_freed @ spent[works], excess) / np.maximum(weight, 1e-9)
    merit *= np.exp(reinforcer.rng.normal(0, tuning.RUIN_NOISE, len(merit)))
    for bundle in np.argsort(-merit):
        yield districts.stripped(design, works[is_freed[bundle]])


def _needs(reinforcer: Reinforcer, design: Design, check: Check, works: np.ndarray) -> np.ndarray:
    """Return by work whether the check is predicted to fail without it."""
    record = reinforcer.watch.fresh_record(design, check)
    slack_m = np.maximum(record.predicted(design.choice)[0], 0)
    return (reinforcer.districts.help_m(record, design, works) > slack_m[:, None]).max(axis=0)
