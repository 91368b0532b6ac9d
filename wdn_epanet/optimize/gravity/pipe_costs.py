"""What one pipe costs against the head that it loses, in whole steps of head.

    through(G)[h] = min over drops d of  cost(d) + G[h - d]

Whole options are a few points. Mixes of two sizes lie on their lower convex hull, each of whose straight parts is a
sliding minimum:  min over 0 <= t <= n of G[h - t] + m t  =  m h + min over h - n <= j <= h of (G[j] - m j).
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import minimum_filter1d

from wdn_epanet.model.arrays import Bools, Floats, Ints


class PipeCosts:
    """`drops` are in steps, and not rounded. A cost is never too low or, if it `is_hopeful`, never too high."""

    def __init__(self, drops: Floats, costs: Floats, is_mixable: Bools, most: int, *, is_hopeful: bool) -> None:
        order = np.lexsort((costs, drops))
        rounded = np.floor(drops[order]) if is_hopeful else np.ceil(drops[order])
        self._whole = np.full(most + 1, np.inf)
        np.minimum.at(self._whole, rounded[rounded <= most].astype(int), costs[order][rounded <= most])
        self._whole = np.minimum.accumulate(self._whole)
        self._mixed = np.full(most + 1, np.inf)
        self._hull = _lower_hull(order[is_mixable[order]], drops, costs)
        if len(self._hull) > 1:
            steps = np.arange(most + 1) + is_hopeful
            self._mixed = np.interp(steps, drops[self._hull], costs[self._hull], left=np.inf)
        self._drops = drops
        self._costs = costs

    def shares(self, drop: int, least_share: float) -> Floats:
        """Return the cheapest shares of the options that lose no more, or else the widest. No piece is too short."""
        drops = self._drops
        shares = np.zeros(len(drops))
        wide = int(np.where(drops <= max(drop, drops.min()), self._costs, np.inf).argmin())
        shares[wide] = 1
        if 0 < (after := int(np.searchsorted(drops[self._hull], drop, side="right"))) < len(self._hull):
            pair = self._hull[after - 1 : after + 1]
            narrow = min((drop - drops[pair[0]]) / np.ptp(drops[pair]), 1 - least_share)
            if narrow >= least_share and self._costs[pair] @ [1 - narrow, narrow] < self._costs[wide]:
                shares[wide] = 0
                shares[pair] = 1 - narrow, narrow
        return shares

    @property
    def by_drop(self) -> Floats:
        """The least cost of losing no more than each number of steps."""
        return np.minimum(self._whole, self._mixed)

    def through(self, beyond: Floats) -> Floats:
        """Given rows of the cost of all beyond it by the head at its end, return them by the head at its start."""
        width = beyond.shape[1]
        best = self._through_mixes(beyond)
        is_step = self._whole < np.minimum(np.r_[np.inf, self._whole[:-1]], self._mixed)
        for drop in np.flatnonzero(is_step).tolist():
            np.minimum(best[:, drop:], beyond[:, : width - drop] + self._whole[drop], out=best[:, drop:])
        return best

    def _through_mixes(self, beyond: Floats) -> Floats:
        best = np.full(beyond.shape, np.inf)
        drops = np.flatnonzero(np.isfinite(self._mixed))
        if not len(drops):
            return best
        first = drops[0]
        best[:, first:] = beyond[:, : beyond.shape[1] - first] + self._mixed[first]
        slopes = np.diff(self._mixed[first:])
        bends = np.flatnonzero(np.abs(np.diff(slopes)) > 1e-9 * self._mixed[first]) + 1
        heads = np.arange(beyond.shape[1])
        for begin, end in pairwise([0, *bends.tolist(), len(slopes)]):
            if end > begin and (slope := slopes[begin:end].mean()) < 0:
                size = end - begin + 1
                tilted = best - slope * heads
                best = minimum_filter1d(tilted, size, mode="constant", cval=np.inf, origin=(size - 1) // 2)
                best += slope * heads
        return best


def _lower_hull(options: Ints, drops: Floats, costs: Floats) -> list[int]:
    """Return those of some options, whose drops rise, that are on the hull for as long as its cost falls."""

    def slope(first: int, last: int) -> float:
        return float((costs[last] - costs[first]) / (drops[last] - drops[first]))

    hull: list[int] = []
    for option in options.tolist():
        if hull and costs[option] >= costs[hull[-1]]:
            continue
        while len(hull) > 1 and slope(hull[-2], hull[-1]) >= slope(hull[-2], option):
            hull.pop()
        hull.append(option)
    return hull
