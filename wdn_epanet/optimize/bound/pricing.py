"""Bounds the Lagrangian from below at any duals, by the floors of the cells.

bound = duals . right side + sum over arcs of min over cells of floor + sum over plain variables of min(reduced * x)
"""

from dataclasses import dataclass

import numpy as np

from wdn_epanet.model.arrays import Floats, minima
from wdn_epanet.model.tolerances import ROUNDING_OF_SUMS
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.box import Box
from wdn_epanet.optimize.bound.cells import Cells, floors
from wdn_epanet.optimize.bound.cover import Cover
from wdn_epanet.optimize.bound.master import Master, Multipliers
from wdn_epanet.optimize.bound.zones import Zones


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


def price(
    master: Master, cover: Cover, box: Box, zones: Zones, cells: Cells, duals: Floats, tolerance: float
) -> Pricing:
    """Bound the Lagrangian, refining cells until what they lose on it is about `tolerance`."""
    arcs, multipliers = master.circuit.arc_count, master.multipliers(duals, zones)
    ends, sag, slop, corner = _worth(master, cells, multipliers)
    work = 0.0
    for refinement in range(tuning.REFINEMENTS + 1):
        floor, reached = floors(ends, sag, slop), minima(cells.arc, np.minimum(ends[0], ends[1]), arcs)
        least = minima(cells.arc, floor, arcs)
        work += 4e-4 + 1.3e-7 * len(cells)
        if (reached - least).sum() <= tolerance or refinement == tuning.REFINEMENTS:
            break
        coarse = floor < (reached - np.maximum(tolerance / arcs, (reached - least) / 4))[cells.arc]
        if not coarse.any():
            break
        parts = cover.refined(cells.where(coarse), corner[coarse])
        cells = Cells.joined([cells.where(~coarse), parts])
        pairs = zip((ends, sag, slop, corner), _worth(master, parts, multipliers), strict=True)
        ends, sag, slop, corner = (np.concatenate([old[..., ~coarse], new], axis=-1) for old, new in pairs)
    low, high = master.plain_bounds(box)
    terms = np.r_[multipliers.constant, least, np.minimum(multipliers.reduced * low, multipliers.reduced * high)]
    bound = float(np.nan_to_num(terms.sum() - 10 * ROUNDING_OF_SUMS * np.abs(terms).sum(), nan=-np.inf))
    return Pricing(duals, multipliers, cells, ends, sag, slop, floor, least, bound, work)


def _worth(master: Master, cells: Cells, multipliers: Multipliers) -> tuple[Floats, Floats, Floats, Floats]:
    ends, sag, slop = cells.priced(multipliers.prices)
    if (
        energy := master.circuit.energy
    ):  # along a cell, it is no further under its chord than its higher end is over its least
        at_ends = np.array(
            [energy.cost(cells.arc, cells.option, *end) for end in zip(cells.flow, cells.loss, strict=True)]
        )
        least = energy.least_cost(cells.arc, cells.option, cells.flow, cells.loss)
        ends, slop = ends + at_ends / master.scale, slop + np.maximum(at_ends.max(axis=0) - least, 0) / master.scale
    reward, bend, corner = multipliers.rewards.along(cells.arc, cells.flow)
    return ends - reward, sag + bend, slop, corner
