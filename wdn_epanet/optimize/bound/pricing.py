"""Bounds the Lagrangian from below at any duals, by the floors of the cells.

bound = duals . right side + sum over arcs of min over cells of floor + sum over plain variables of min(reduced * x)
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdn_epanet.model.arrays import Floats, minima
from wdn_epanet.model.tolerances import ROUNDING_OF_SUMS
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.box import Box
from wdn_epanet.optimize.bound.cells import MIXED, Cells, floors
from wdn_epanet.optimize.bound.cover import Cover
from wdn_epanet.optimize.bound.master import Master, Multipliers
from wdn_epanet.optimize.bound.zones import Zones
from wdn_epanet.optimize.effort import pricing_work

_FLOOR, _CORNER = 4, 5  # rows of `_worth`


@dataclass(frozen=True, eq=False)
class Pricing:
    """The Lagrangian at some duals, in the master's units."""

    duals: Floats
    multipliers: Multipliers
    cells: Cells
    ends: Floats
    sag: Floats
    slop: Floats
    floor: Floats  # by cell
    least: Floats  # by arc
    bound: float
    work: float


class Priced(NamedTuple):
    """Some cells with their worth. An arc that has none of them has an infinite `least`."""

    cells: Cells
    worth: Floats  # the rows of `_worth`
    least: Floats  # by arc
    coarseness: float  # by how much the floors are under the cheapest ends, over all arcs
    work: float


def price(
    master: Master, cover: Cover, box: Box, zones: Zones, cells: Cells, duals: Floats, tolerance: float
) -> Pricing:
    """Bound the Lagrangian, refining cells until what they lose on it is about `tolerance`."""
    multipliers = master.multipliers(duals, zones)
    cells, worth, least, _, work = priced(master, cover, cells, multipliers, tolerance)
    ends = worth[:2]
    sag, slop, floor, _ = worth[2:]
    bound = lagrangian(master, box, multipliers, least)
    return Pricing(duals, multipliers, cells, ends, sag, slop, floor, least, bound, work)


def lagrangian(master: Master, box: Box, multipliers: Multipliers, least: Floats) -> float:
    """Return the bound, given the least worth of each arc."""
    low, high = master.plain_bounds(box)
    terms = np.r_[multipliers.constant, least, np.minimum(multipliers.reduced * low, multipliers.reduced * high)]
    return float(np.nan_to_num(terms.sum() - 10 * ROUNDING_OF_SUMS * np.abs(terms).sum(), nan=-np.inf))


def priced(master: Master, cover: Cover, cells: Cells, multipliers: Multipliers, tolerance: float) -> Priced:
    """Refine some arcs' cells until their coarseness is about `tolerance`."""
    arcs = master.circuit.arc_count
    worth = _worth(master, cells, multipliers)
    work = 0.0
    own = np.flatnonzero(np.bincount(cells.arc))
    # A cell that is fine enough is set aside, so that later refinements do not handle it.
    fine: list[tuple[Cells, Floats]] = []
    reached, least_fine = np.full((2, arcs), np.inf)
    for refinement in range(tuning.REFINEMENTS + 1):
        reached = np.minimum(reached, minima(cells.arc, np.minimum(worth[0], worth[1]), arcs))
        least = np.minimum(least_fine, minima(cells.arc, worth[_FLOOR], arcs))
        work += pricing_work(len(cells), len(master.circuit.energy or ()))
        coarseness = reached[own] - least[own]
        is_too_large = worth.size * tuning.CELL_PARTS > tuning.MOST_VALUES
        if coarseness.sum() <= tolerance or refinement == tuning.REFINEMENTS or is_too_large:
            break
        is_fine = worth[_FLOOR] >= reached[cells.arc] - tolerance / len(own)
        is_coarse = ~is_fine & (worth[_FLOOR] < (0.75 * reached + 0.25 * least)[cells.arc])
        if not is_coarse.any():
            break
        fine.append((cells.where(is_fine), worth.compress(is_fine, axis=1)))
        least_fine = np.minimum(least_fine, minima(fine[-1][0].arc, fine[-1][1][_FLOOR], arcs))
        parts = cover.refined(cells.where(is_coarse), worth[_CORNER, is_coarse])
        waits = ~(is_fine | is_coarse)
        cells = Cells.joined([cells.where(waits), parts])
        worth = np.hstack([worth.compress(waits, axis=1), _worth(master, parts, multipliers)])
    if fine:
        tables, worths = zip(*fine, (cells, worth), strict=True)
        cells = Cells.joined(list(tables))
        worth = np.hstack(worths)
    return Priced(cells, worth, least, float(coarseness.sum()), work)


def _worth(master: Master, cells: Cells, multipliers: Multipliers) -> Floats:
    """Return by cell the rows: the worth of each end, sag, slop, floor, and a flow at which to divide it (or NaN)."""
    ends, sag, slop = cells.priced(multipliers.prices)
    if energy := master.circuit.energy:
        # Along a cell, its cost is no further under the chord than its higher end is over its least.
        at_ends = np.array(
            [energy.cost(cells.arc, cells.option, *end) for end in zip(cells.flow, cells.loss, strict=True)]
        )
        least = energy.least_cost(cells.arc, cells.option, cells.flow, cells.loss)
        ends = ends + at_ends / master.scale
        slop = slop + np.maximum(at_ends.max(axis=0) - least, 0) / master.scale
    reward, bend, corner = multipliers.rewards.along(cells.arc, cells.flow)
    ends = ends - reward
    sag = sag + bend
    floor = floors(ends, sag, slop)
    if (is_rough := (cells.kind == MIXED) & (cells.is_convex == 0)).any():
        # The share stays between those at the ends, and all else is straight. That bounds a long cell far better.
        flat = floors(ends - cells.over_cheapest_share(multipliers.prices), bend, np.zeros(len(cells)))
        floor = np.where(is_rough, np.maximum(floor, flat), floor)
    return np.vstack([ends, sag, slop, floor, corner])
