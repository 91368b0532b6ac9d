"""The proof, in stages as loads are added. A bound for some of the loads is a bound for all, and far quicker to get."""

from dataclasses import dataclass
from math import inf

from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.tree import Tree, TreeNode


@dataclass(eq=False)
class Stage:
    loads: tuple[int, ...]
    tree: Tree
    reach: float = inf  # the cost of a design for these loads alone, which their bound cannot pass


class Stages:
    def __init__(self, loads: tuple[int, ...], proven: float) -> None:
        self.proven = proven
        self._stages = [Stage(loads, Tree(proven))]

    @property
    def loads(self) -> tuple[int, ...]:
        return self._stages[-1].loads

    def add_loads(self, loads: tuple[int, ...]) -> None:
        self._stages.append(Stage(tuple(sorted({*self.loads, *loads})), Tree(self.proven)))

    def note_design(self, loads: tuple[int, ...], cost: float) -> None:
        """Take note of a design that serves these loads, whatever it does in the others."""
        for stage in self._stages:
            if set(stage.loads) <= set(loads):
                stage.reach = min(stage.reach, cost)

    def current(self, cutoff: float) -> Stage:
        """Return the stage with the fewest loads that is still worth working on."""
        while len(self._stages) > 1:
            first = self._stages[0]
            could_close = first.reach - self.proven > tuning.WORTH_GOING_ON * (cutoff - self.proven)
            if could_close and not first.tree.is_spent(cutoff):
                break
            del self._stages[0]
        return self._stages[0]

    def settle(self, stage: Stage, lent: list[TreeNode], parts: list[TreeNode], cutoff: float) -> None:
        stage.tree.settle(lent, parts)
        self.proven = max(self.proven, min(stage.tree.bound, cutoff))
