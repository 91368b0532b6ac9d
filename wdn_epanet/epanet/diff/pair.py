"""An edited file beside the model that it came from."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from wdn_epanet.constraints.soundness import AllowedChanges
from wdn_epanet.constraints.violation import Violation
from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.parse import clean
from wdn_epanet.epanet.parse.content import Content
from wdn_epanet.model.arrays import Bools, Ints
from wdn_epanet.model.problem import Problem

_RELATIVE_ROUNDING = 1e-4
_LAST_DECIMAL = 1e-4  # EPANET saves four


@dataclass(eq=False)
class Pair:
    """The two models, and the changes found so far that the study does not allow."""

    problem: Problem
    old: Model
    new: Model
    faults: list[Violation] = field(default_factory=list)

    @cached_property
    def old_content(self) -> Content:
        return clean(self.old.text)

    @cached_property
    def new_content(self) -> Content:
        return clean(self.new.text)

    @cached_property
    def nodes(self) -> Ints:
        """Each original node's index in the edited model, or -1 if it is gone or of another kind."""
        old, new = self.old.network, self.new.network
        found = np.array([new.node_index.get(name, -1) for name in old.node_ids])
        return np.where(new.node_kind[found] == old.node_kind, found, -1)

    def is_plain_addition(self, name: str) -> bool:
        """Tell whether a node of the edited model is a new junction that neither draws nor gives water."""
        new = self.new.network
        node = new.node_index[name]
        is_plain = not (new.is_source[node] or new.base_demand_m3s[node] or new.emitter[node])
        return is_plain and name not in self.old.network.node_index

    def refuse(self, sentence: str, element: str = "") -> None:
        if all(sentence != fault.sentence for fault in self.faults[-1:]):
            self.faults.append(Violation(AllowedChanges(), sentence, element=element))

    def changed(self, thing: str, name: str, what: str) -> None:
        self.refuse(f"{thing} {name}: its {what} changed, which the study does not allow.", name)


def differs(old: ArrayLike, new: ArrayLike, unit: ArrayLike = 1.0) -> Bools:
    """Tell where two numbers differ by more than saving rounds them. `unit` is one of the file's, in their unit."""
    old, new = np.asarray(old, dtype=float), np.asarray(new, dtype=float)
    return np.abs(new - old) > _RELATIVE_ROUNDING * np.abs(old) + _LAST_DECIMAL * np.asarray(unit)


def same(old: object, new: object) -> bool:
    """Compare nested sequences of words and numbers, allowing for rounding."""
    if isinstance(old, int | float) and isinstance(new, int | float):
        return not differs(old, new)
    if isinstance(old, list | tuple) and isinstance(new, list | tuple):
        return len(old) == len(new) and all(map(same, old, new))
    return old == new
