"""Bounds boxes and branches on them: the part of branch and bound that runs in a worker."""

import heapq
import pickle
from functools import cached_property
from typing import Protocol

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.ascent import DualAscent
from wdn_epanet.optimize.bound.ascent_state import Ascent
from wdn_epanet.optimize.bound.box import Box
from wdn_epanet.optimize.bound.branching import Branch, Brancher, link_shares
from wdn_epanet.optimize.bound.relaxation import Relaxation, Relaxed, Warm
from wdn_epanet.optimize.bound.tree import TreeNode
from wdn_epanet.optimize.effort import box_work
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.optimize.outcome import RootBox
from wdn_epanet.parallel.clock import Clock


class Designs(Protocol):
    """The side of the search that keeps designs."""

    @property
    def cutoff(self) -> float:
        """The cost from which a design is of no more interest."""

    def follow(self, shares: Floats, lift: Floats, is_buildable: bool) -> bool:
        """Look for a design near a relaxation's, and tell whether one was found that is the cheapest yet.

        It `is_buildable` if it mixes only what may be mixed.
        """

    def settle(self, shares: Floats) -> float | None:
        """Rule on the only options in a box. Return the box's bound, or None to leave that to the relaxation."""


class BranchAndBound:
    """A box is dropped on its relaxation or on the ruling of `designs`, and never on what our own hydraulics says."""

    _designs: Designs  # of the job at hand

    def __init__(self, circuit: LimitedCircuit, clock: Clock) -> None:
        self.circuit = circuit
        self.relaxation = Relaxation(circuit, clock)
        self.brancher = Brancher(self.relaxation)
        self.boxes = self._failures = self._pause = self._follows_from = 0
        self._cutoff = np.inf

    @property
    def work(self) -> float:
        return self.relaxation.solver.work

    @cached_property
    def _dual_ascent(self) -> DualAscent | None:
        narrower = self.relaxation.narrower
        return None if narrower.root is None else DualAscent(self.circuit, narrower.cover, narrower.root)

    def ascend(self, ascent: Ascent | None, cutoff: float, clock: Clock) -> tuple[Ascent | None, TreeNode]:
        """Begin the dual ascent on the first box, or go on with it for the work of one job.

        Return the ascent, or None if it has ended; and the first box with its bound, then ready for the simplex method.
        """
        if (method := self._dual_ascent) is None:
            return None, TreeNode(np.inf, b"")
        before = method.work
        cutoff = min(cutoff, self.relaxation.ceiling)
        ascent = ascent or method.begin()
        while not (ascent.has_ended(cutoff) or clock.expired or method.work > before + tuning.JOB_WORK):
            method.advance(ascent, cutoff)
        self.relaxation.solver.work += method.work - before
        if not ascent.has_ended(cutoff):
            return ascent, TreeNode(ascent.bound, None)
        if ascent.bound >= self.relaxation.ceiling:
            return None, TreeNode(np.inf, b"")
        root = self.relaxation.narrower.root
        assert root
        return None, TreeNode(ascent.bound, _packed(Branch(0, 0.0, (root,)), self.relaxation.after(ascent)))

    def expand_lowest(self, nodes: list[TreeNode], designs: Designs, clock: Clock) -> list[TreeNode]:
        """Expand the lowest of these nodes and of their own parts, for the work of one job. Return what is left."""
        last_work = self.work + tuning.JOB_WORK
        nodes = list(nodes)
        spent: list[TreeNode] = []
        for _ in range(len(nodes)):
            if not nodes or clock.expired or self.work > last_work:
                break
            for part in self.expand(heapq.heappop(nodes), designs):
                if part.packed:
                    heapq.heappush(nodes, part)
                else:
                    spent.append(part)
        return spent + nodes

    def expand(self, node: TreeNode, designs: Designs) -> list[TreeNode]:
        """Return the parts of a node that may hold a design cheaper than the cutoff."""
        self._designs = designs
        self._cutoff = min(designs.cutoff, self.relaxation.ceiling)
        if node.packed is None:
            root = self.relaxation.narrower.root
            parts = [] if root is None else [self._bound(root, None, node.bound, is_root=True)]
        else:
            branch, warm = pickle.loads(node.packed)
            parts = [self._bound(box, warm, node.bound, is_root=len(branch.parts) == 1) for box in branch.parts]
            self.brancher.learn(branch, [min(part.bound, self._cutoff) - node.bound for part in parts])
        return [part for part in parts if part.bound < self._cutoff]

    def _bound(self, box: Box, warm: Warm | None, inherited: float, *, is_root: bool) -> TreeNode:
        self.boxes += 1
        self.relaxation.solver.work += box_work(self.circuit.arc_count)
        problem = self.circuit.problem
        if settled := self._settled(box):
            return settled
        relaxed = self.relaxation.relax(box, warm, self._cutoff)
        if not isinstance(relaxed, Relaxed):
            # Below the cutoff, the solver has failed. Giving the box up would stop the bound there for good.
            self._failures += relaxed < self._cutoff
            is_retried = relaxed < self._cutoff and self._failures <= tuning.MOST_RETRIED_BOXES
            return TreeNode(max(relaxed, inherited), _packed(Branch(0, 0.0, (box,)), warm) if is_retried else b"")
        is_narrowed = relaxed.box.allowed.sum() < box.allowed.sum()
        if is_narrowed and (settled := self._settled(relaxed.box)):
            return TreeNode(max(settled.bound, relaxed.bound), b"")
        branch = self.brancher.branch(relaxed)
        shares = link_shares(self.circuit, relaxed)
        is_whole = (np.maximum(shares.max(axis=1), (shares * problem.mixable).sum(axis=1)) > 1 - 1e-6).all()
        is_exact = branch is None or branch.promise < 1e-3 * (self._cutoff - relaxed.bound)
        handed_on = self.relaxation.with_cuts(relaxed)
        gap = min(self._cutoff - relaxed.bound, 0.3 * relaxed.bound)
        is_gaining = warm is None or relaxed.bound - inherited > tuning.STALLED * gap
        is_cut_short = not relaxed.is_converged and self.boxes < tuning.ROOT_ROUNDS
        if is_root and (is_cut_short or (is_gaining and len(handed_on.zones) > len(relaxed.warm.zones))):
            branch = Branch(0, 0.0, (relaxed.box,))
        is_promising = is_whole and (not problem.split or (is_exact and self.boxes >= self._follows_from))
        if is_root or self.boxes % tuning.FOLLOW_EVERY == 0 or is_promising:
            has_found = self._designs.follow(shares, self._lifts(relaxed), bool(is_whole))
            # A search costs as much as several boxes, so each that finds nothing puts the next one off for longer.
            self._pause = 0 if has_found else min(2 * self._pause + 1, tuning.FOLLOW_EVERY)
            self._follows_from = self.boxes + self._pause
        return TreeNode(max(relaxed.bound, inherited), b"" if branch is None else _packed(branch, handed_on))

    def _settled(self, box: Box) -> TreeNode | None:
        """Return the node of a box that has only one option for each link, if that design can be ruled on."""
        if (box.allowed.sum(axis=1) != 1).any():
            return None
        bound = self._designs.settle(box.allowed * 1.0)
        self._cutoff = min(self._cutoff, self._designs.cutoff)
        return None if bound is None else TreeNode(bound, b"")

    @property
    def root(self) -> RootBox | None:
        """The first box on the network's own links and nodes. It says nothing of the head at a node that may be dry."""
        circuit = self.circuit
        box = self.relaxation.narrower.root
        if box is None:
            return None
        flow_low, flow_high = circuit.at_links(box.flow_low), circuit.at_links(box.flow_high)
        heads = np.where(circuit.may_be_dry, [[-np.inf], [np.inf]], [box.head_low, box.head_high])
        head_low, head_high = map(circuit.at_nodes, heads)
        return RootBox(circuit.load_numbers, flow_low, flow_high, head_low, head_high, box.allowed)

    def _lifts(self, relaxed: Relaxed) -> Floats:
        circuit = self.circuit
        lift = np.zeros(len(self.circuit.max_lift))
        lift[circuit.lift_of_arc[circuit.lifted]] = -relaxed.mean(relaxed.warm.points.loss)[circuit.lifted]
        return np.clip(lift, 0, circuit.max_lift)


def _packed(branch: Branch, warm: Warm | None) -> bytes:
    return pickle.dumps((branch, warm), pickle.HIGHEST_PROTOCOL)
