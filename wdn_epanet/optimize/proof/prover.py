"""Bounds boxes and cuts them: the part of branch and bound that runs in a worker."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.circuit import Circuit
from wdn_epanet.model.hydraulics import State, solve
from wdn_epanet.optimize.outcome import Clock
from wdn_epanet.optimize.proof.box import Box
from wdn_epanet.optimize.proof.branching import Brancher, Cut, link_shares
from wdn_epanet.optimize.proof.relaxation import Relaxation, Relaxed, Warm
from wdn_epanet.optimize.proof.tree import Node

_HINT_EVERY = 40  # boxes
_MOST_ROOT_ROUNDS = 20
_LEAST_ROOT_GAIN = 0.01  # of the gap: while a round of cuts gains this much, the root is not branched


@dataclass(frozen=True, eq=False)
class Hint:
    """A relaxation's design, which may be close to a real one."""

    shares: Floats
    lift: Floats
    is_buildable: bool  # it mixes only what may be mixed


class Prover:
    """`offer` is told of designs that pass and of hints, and answers with the cutoff that now holds."""

    def __init__(self, circuit: Circuit, clock: Clock, offer: Callable[[State | Hint], float]) -> None:
        self.circuit, self.offer = circuit, offer
        self.relaxation = Relaxation(circuit, clock)
        self.brancher = Brancher(self.relaxation)
        self.boxes = 0
        self._cutoff = np.inf
        # With a PSV that cannot hold its setting, EPANET accepts a state that our hydraulics does not have.
        self._trusts_hydraulics = not len(circuit.max_lift) and bool(np.isnan(circuit.holds_start).all())

    @property
    def work(self) -> float:
        return self.relaxation.solver.work

    def expand(self, node: Node, cutoff: float) -> list[Node]:
        """Return the parts of a node that may hold a design cheaper than `cutoff`."""
        self._cutoff = min(cutoff, self.relaxation.ceiling)
        if node.packed is None:
            root = self.relaxation.narrower.root
            parts = [] if root is None else [self._bound(root, None, node.bound, is_root=True)]
        else:
            cut, warm = pickle.loads(node.packed)
            parts = [self._bound(box, warm, node.bound, is_root=len(cut.parts) == 1) for box in cut.parts]
            self.brancher.learn(cut, [min(part.bound, self._cutoff) - node.bound for part in parts])
        return [part for part in parts if part.bound < self._cutoff]

    def _bound(self, box: Box, warm: Warm | None, inherited: float, *, is_root: bool) -> Node:
        self.boxes += 1
        problem = self.circuit.problem
        if self._trusts_hydraulics and (box.allowed.sum(axis=1) == 1).all():
            state = solve(self.circuit, box.allowed * 1.0, np.zeros(0))
            if state.passes:
                self._offer(state)
            if state.converged:
                return Node(state.cost if state.passes else np.inf, b"")
        relaxed = self.relaxation.relax(box, warm, self._cutoff)
        if not isinstance(relaxed, Relaxed):
            return Node(max(relaxed, inherited), b"")
        cut, shares = self.brancher.cut(relaxed), link_shares(self.circuit, relaxed)
        is_whole = (np.maximum(shares.max(axis=1), (shares * problem.mixable).sum(axis=1)) > 1 - 1e-6).all()
        is_exact = cut is None or cut.promise < 1e-3 * (self._cutoff - relaxed.bound)
        handed_on = self.relaxation.with_cuts(relaxed)
        gap = min(self._cutoff - relaxed.bound, 0.3 * relaxed.bound)
        is_gaining = warm is None or relaxed.bound - inherited > _LEAST_ROOT_GAIN * gap
        is_cut_short = not relaxed.is_converged and self.boxes < _MOST_ROOT_ROUNDS
        if is_root and (is_cut_short or (is_gaining and len(handed_on.zones) > len(relaxed.warm.zones))):
            cut = Cut(0, 0.0, (relaxed.box,))
        if is_root or self.boxes % _HINT_EVERY == 0 or (is_whole and (is_exact or not problem.split)):
            self._offer(Hint(shares, self._lifts(relaxed), bool(is_whole)))
        packed = b"" if cut is None else pickle.dumps((cut, handed_on), pickle.HIGHEST_PROTOCOL)
        return Node(max(relaxed.bound, inherited), packed)

    def _offer(self, found: State | Hint) -> None:
        self._cutoff = min(self._cutoff, self.offer(found))

    def _lifts(self, relaxed: Relaxed) -> Floats:
        circuit, lift = self.circuit, np.zeros(len(self.circuit.max_lift))
        lift[circuit.lift_of_arc[circuit.lifted]] = -relaxed.mean(relaxed.warm.points.loss)[circuit.lifted]
        return np.clip(lift, 0, circuit.max_lift)
