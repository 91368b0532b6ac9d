"""Prices one box again and again, a block of arcs at a time, so that a large network needs little memory."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.box import Box
from wdn_epanet.optimize.bound.cells import Cells, Points, cheapest_ends
from wdn_epanet.optimize.bound.cover import Cover
from wdn_epanet.optimize.bound.master import Master
from wdn_epanet.optimize.bound.pricing import lagrangian, priced
from wdn_epanet.optimize.bound.zones import Zones


class Offer(NamedTuple):
    """The Lagrangian at some duals, and each arc's best point for each option and direction, in the master's units."""

    bound: float
    coarseness: float  # what the bound loses by the cells' size
    points: Points
    worth: Floats  # by point
    work: float


class BlockPricer:
    """Each pricing refines the box's own cells anew, which is as quick as to keep the many that it makes."""

    def __init__(self, master: Master, cover: Cover, box: Box, cells: Cells) -> None:
        self._master = master
        self._cover = cover
        self._box = box
        block = cells.arc // tuning.ARCS_A_BLOCK
        self.blocks = [cells.where(block == each) for each in np.unique(block)]
        self._count = len(cells)

    def price(self, zones: Zones, duals: Floats, tolerance: float) -> Offer:
        master = self._master
        multipliers = self._master.multipliers(duals, zones)
        least = np.full(len(master.whole), np.inf)
        coarseness = 0.0
        work = 0.0
        points = []
        worths = []
        for cells in self.blocks:
            found = priced(master, self._cover, cells, multipliers, tolerance * len(cells) / self._count)
            least = np.minimum(least, found.least)
            coarseness += found.coarseness
            work += found.work
            side, cell = cheapest_ends(found.cells.kinds(by_option=True), found.worth[:2])
            points.append(found.cells.ends(side, cell))
            worths.append(found.worth[side, cell])
        bound = lagrangian(master, self._box, multipliers, least)
        return Offer(bound, coarseness, reduce(Points.join, points), np.concatenate(worths), work)
