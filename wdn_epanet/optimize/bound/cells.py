"""Short pieces of curve that between them enclose all that each arc can do in a box.

A cell runs between two points of an arc's curve and knows how far the curve can stray from that chord. So the least
of any linear function of (cost, flow, loss, flow * loss) over a cell can be bounded from below, which makes the
pricing of columns a proof. There are three kinds:

- curved: one option, between two flows;
- mixed: two sizes in series that lose all the head there is to lose;
- straight: a shut valve and its leak, a lift at its limit, a regulator throttling all it can.
"""

from dataclasses import dataclass

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats, Ints, argminima

CURVED = 0
MIXED = 1
STRAIGHT = 2


@dataclass(frozen=True, eq=False)
class Prices:
    """A point is worth `option + flow * q + loss * L + power * q * L + draw * max(q, 0)`, with values by arc."""

    option: Floats  # arcs by options
    flow: Floats
    loss: Floats
    power: Floats
    draw: Floats


@dataclass(frozen=True, eq=False)
class Points:
    """Each lays `share` of its arc in the option `narrow`, and the rest in `option`."""

    arc: Ints
    option: Ints
    narrow: Ints
    share: Floats
    flow: Floats
    loss: Floats

    def take(self, index: Ints) -> "Points":
        return Points(*(values[index] for values in vars(self).values()))

    def join(self, other: "Points") -> "Points":
        return Points(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


class Cells:
    """Two tables with a column a cell. The flow rises from a cell's first end to its second.

    At a fraction t along, the loss (in a mixed cell the share) is within `slop` of the chord's value less some part of
    `bend * t * (1 - t)`; in a mixed cell that part may have either sign unless `is_convex`.
    """

    def __init__(self, labels: Ints, values: Floats) -> None:
        self.labels = labels
        self.values = values
        self.arc, self.option, self.narrow, self.kind, self.is_convex = labels
        self.flow = values[0:2]
        self.loss = values[2:4]
        self.share = values[4:6]
        self.bend, self.slop = values[6:8]

    @classmethod
    def of(cls, labels: tuple[Ints | Bools | int, ...], values: tuple[Floats | float, ...]) -> "Cells":
        """Take the rows arc, option, narrow, kind, is_convex; and both ends' flows, losses and shares, bend, slop."""
        cells = cls(np.empty((5, np.size(labels[0])), dtype=np.intp), np.empty((8, np.size(labels[0]))))
        for row, given in zip((*cells.labels, *cells.values), (*labels, *values), strict=True):
            row[:] = given
        return cells

    @classmethod
    def joined(cls, parts: list["Cells"]) -> "Cells":
        return cls(np.hstack([part.labels for part in parts]), np.hstack([part.values for part in parts]))

    def __len__(self) -> int:
        return len(self.arc)

    def where(self, chosen: Bools) -> "Cells":
        return Cells(self.labels.compress(chosen, axis=1), self.values.compress(chosen, axis=1))

    def ends(self, side: Ints, cell: Ints) -> Points:
        labels = self.arc[cell], self.option[cell], self.narrow[cell]
        return Points(*labels, self.share[side, cell], self.flow[side, cell], self.loss[side, cell])

    def kinds(self, *, by_option: Bools | bool) -> Ints:
        """Number the cells by arc, by direction and perhaps by option: one column of each kind is taken at a time."""
        options = int(self.option.max(initial=0)) + 1
        return (self.arc * options + self.option * by_option) * 2 + (self.flow[0] + self.flow[1] < 0)

    def spanning(self, excess: Floats, arcs: Bools) -> Points:
        """Return, for each of some arcs, its point of least `excess` and points at the corners of flow and loss."""
        chosen = arcs[self.arc]
        some = self.where(chosen)
        excess = excess[:, chosen]
        scores = [excess, some.flow + 1e-9 * excess, 1e-9 * excess - some.flow, some.loss, -some.loss]
        scores += [sign * some.flow + 1e-9 * np.abs(some.loss) for sign in (1, -1)]
        picked = [cheapest_ends(some.arc, score) for score in scores]
        cell, side = np.divmod(np.unique(np.concatenate([2 * cell + side for side, cell in picked])), 2)
        return some.ends(side, cell)

    def priced(self, prices: Prices) -> tuple[Floats, Floats, Floats]:
        """Return the worth of both ends, and terms (sag, slop) that put a cell's worth at t above
        `ends[0] + t * (ends[1] - ends[0]) - sag * t * (1 - t) - slop`."""
        arc = self.arc
        first = self.arc * prices.option.shape[1]
        own = prices.option.take(first + self.option)
        narrowing = prices.option.take(first + self.narrow) - own
        power = prices.power[arc]
        by_loss = prices.loss[arc] + power * self.flow
        ends = own + narrowing * self.share + prices.flow[arc] * self.flow + by_loss * self.loss
        if prices.draw.any():
            ends += prices.draw[arc] * np.maximum(self.flow, 0)
        is_mixed = self.kind == MIXED
        curved = np.maximum(np.maximum(by_loss[0] * self.bend, by_loss[1] * self.bend), 0)
        curved += power * (self.flow[1] - self.flow[0]) * (self.loss[1] - self.loss[0])
        mixed = self.bend * np.where(self.is_convex, narrowing, np.abs(narrowing))
        slop = self.slop
        if slop.any():
            slop = slop * np.where(is_mixed, np.abs(narrowing), np.abs(by_loss).max(axis=0))
        return ends, np.maximum(np.where(is_mixed, mixed, curved), 0), slop

    def over_cheapest_share(self, prices: Prices) -> Floats:
        """Return by how much each end of a mixed cell is dearer than with the cheaper of the two ends' shares."""
        first = self.arc * prices.option.shape[1]
        by_share = (prices.option.take(first + self.narrow) - prices.option.take(first + self.option)) * self.share
        return by_share - by_share.min(axis=0)


def floors(ends: Floats, sag: Floats, slop: Floats) -> Floats:
    """Return the least that each cell can be worth."""
    dip = np.maximum(sag - np.abs(ends[1] - ends[0]), 0)
    return np.minimum(ends[0], ends[1]) - dip * dip / (4 * sag + 1e-300) - slop


def cheapest_ends(group: Ints, ends: Floats) -> tuple[Ints, Ints]:
    """Return the side and the cell of the lowest end in each group of cells."""
    cell = argminima(group, np.minimum(ends[0], ends[1]))
    return (ends[1, cell] < ends[0, cell]).astype(int), cell
