"""The open boxes of branch and bound, lowest bound first, within a fixed amount of memory."""

import heapq
from dataclasses import dataclass, field
from math import inf

from wdn_epanet.optimize import tuning

_BYTES_A_NODE = 250  # besides what is packed


@dataclass(frozen=True, order=True, slots=True)
class TreeNode:
    """`packed` is None for the root, and empty for a box that cannot be branched on."""

    bound: float
    packed: bytes | None = field(compare=False)


class Tree:
    def __init__(self, bound: float, most_bytes: int = tuning.TREE_BYTES, root: bytes | None = None) -> None:
        self._open: list[TreeNode] = [TreeNode(bound, root)]
        self._lent: list[list[TreeNode]] = []
        self._given_up = inf  # the least bound of such boxes
        self._bytes = _size(self._open[0])
        self._most_bytes = most_bytes

    @property
    def bound(self) -> float:
        """No design that is cheaper than this and than every cutoff used exists."""
        return min(self._given_up, *(nodes[0].bound for nodes in (self._open, *self._lent) if nodes), inf)

    def has_work(self, cutoff: float) -> bool:
        return bool(self._open) and self._open[0].bound < min(cutoff, self._given_up * (1 + 1e-3))

    def is_spent(self, cutoff: float) -> bool:
        return not self._lent and not self.has_work(cutoff)

    def lend(self, count: int, cutoff: float) -> list[TreeNode]:
        """Hand out the lowest nodes. Their bounds count until they are settled."""
        nodes: list[TreeNode] = []
        while len(nodes) < count and self.has_work(cutoff):
            nodes.append(heapq.heappop(self._open))
            self._bytes -= _size(nodes[-1])
        self._lent.append(nodes)
        return nodes

    def settle(self, lent: list[TreeNode], parts: list[TreeNode]) -> None:
        self._lent = [nodes for nodes in self._lent if nodes is not lent]
        for part in parts:
            if part.packed == b"":
                self._given_up = min(self._given_up, part.bound)
            else:
                heapq.heappush(self._open, part)
                self._bytes += _size(part)
        if self._bytes > self._most_bytes:
            self._open.sort()
            while self._bytes > 0.8 * self._most_bytes:
                dropped = self._open.pop()
                self._bytes -= _size(dropped)
                self._given_up = min(self._given_up, dropped.bound)

    def __len__(self) -> int:
        return len(self._open)


def _size(node: TreeNode) -> int:
    return len(node.packed or b"") + _BYTES_A_NODE
