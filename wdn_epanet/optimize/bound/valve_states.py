"""Branches on whether a PRV or a PSV is wide open, at its setting, or shut.

The cells let such a valve throttle as it likes while the box lets it reach its setting.
"""

from dataclasses import replace

import numpy as np

from wdn_epanet.hydraulics.curves import Curves
from wdn_epanet.hydraulics.equipment import SHUT_RESISTANCE
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M, STATUS_FLOW_M3S
from wdn_epanet.optimize.bound.box import Box, Intervals

_BAND_M = 1.5 * HEAD_TOLERANCE_M  # about the setting; the cells and the intervals heed a head that is outside it


class ValveStates:
    def __init__(self, intervals: Intervals) -> None:
        self._circuit = intervals.circuit
        self._intervals = intervals
        circuit = self._circuit
        self._reduces = ~np.isnan(circuit.holds_end)
        self._held = np.where(self._reduces, circuit.end, circuit.start)
        self._setting = np.fmax(circuit.holds_end, circuit.holds_start)

    def throttles_falsely(self, box: Box, head: Floats, flow: Floats, loss: Floats, shares: Floats) -> Bools:
        """Tell, by regulator, which throttles in the relaxation while off its setting, in a box that can be divided."""
        circuit = self._circuit
        arcs = self._circuit.regulators
        if not len(arcs):
            return np.zeros(0, dtype=bool)
        held = self._held[arcs]
        setting = self._setting[arcs]
        open_loss = Curves(circuit, arcs, shares[circuit.link[arcs]].argmax(axis=1)).open_loss(flow[arcs])[0]
        is_off = (np.abs(head[held] - setting) > 2 * _BAND_M) & (loss[arcs] > open_loss + HEAD_TOLERANCE_M)
        reaches = (box.head_low[held] < setting + _BAND_M) & (box.head_high[held] > setting - _BAND_M)
        is_wide = (box.head_low[held] < setting - 2 * _BAND_M) | (box.head_high[held] > setting + 2 * _BAND_M)
        return is_off & reaches & is_wide & (flow[arcs] > STATUS_FLOW_M3S) & ~circuit.is_mean[circuit.load_of_arc[arcs]]

    def parts(self, box: Box, arc: int) -> tuple[Box, ...]:
        """Divide the head that the valve holds into: under its setting, at it, and over it.

        Past its setting a valve passes no water, but for a PRV that an inflow may force open.
        """
        circuit = self._circuit
        held = self._held[arc]
        setting = self._setting[arc]
        parts = []
        edges = -np.inf, setting - _BAND_M, setting + _BAND_M, np.inf
        for state in range(3):
            low = box.head_low.copy()
            high = box.head_high.copy()
            most = box.flow_high.copy()
            low[held], high[held] = max(low[held], edges[state]), min(high[held], edges[state + 1])
            is_past = state == (2 if self._reduces[arc] else 0)
            if is_past and not (self._reduces[arc] and self._intervals.may_be_forced_open[arc]):
                leak = max(abs(drop[arc]) for drop in box.drops(circuit)) / SHUT_RESISTANCE
                most[arc] = min(most[arc], leak + STATUS_FLOW_M3S)
            parts.append(replace(box, head_low=low, head_high=high, flow_high=most))
        return tuple(part for part in parts if not part.is_empty)
