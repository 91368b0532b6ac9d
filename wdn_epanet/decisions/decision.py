"""What every kind of decision tells the rest of the program."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from wdn_epanet.decisions.domains import Domain
from wdn_epanet.decisions.edits import Edit
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Costs, Design
from wdn_epanet.model.network import Conditions, Network
from wdn_epanet.model.outline import PossibleStates
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution

Loads = list[int] | slice  # those that a design's arrays have rows for
USUAL_STEP = 0.15  # of a value's range, or of its logarithm: what a random step changes it by


class EditedCopy(NamedTuple):
    """A user's own design. Its nodes and links are known by their IDs, as their order may be another."""

    network: Network
    start: Conditions
    shares: Floats  # the options that it was found to give the problem's links
    speeds: Mapping[int, Floats]  # by load, of each pump that has a drive
    new_valves_m: Mapping[int, float]  # by pipe, the setting of the valve that it has been given
    refuse: Callable[[str, str], None]  # takes a sentence, and the ID of the element that it is about


class Decision(ABC):
    """One kind of decision, for all the elements of a problem that have it. A design holds one array for it.

    A new kind must state its elements, their domains, a first value and its edits. The defaults are the safe ones:
    only EPANET judges it, and it leaves no bound.
    """

    name: ClassVar[str]  # of its array, in a design and in result.json
    is_in_circuit: ClassVar[bool] = False  # our own hydraulics and the linear programs move it
    acts_in_loads: ClassVar[bool] = True  # it changes a steady load in a way that the load's `conditions` do not show
    is_fixable: ClassVar[bool] = False  # optimize/fixing.py can put its edits into a problem for our own hydraulics
    element: ClassVar[str] = ""  # such as "tank", if its values are works that stay once built; empty for operation

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @property
    @abstractmethod
    def labels(self) -> list[str]:
        """A name for each value of the flattened array, by which another study of the same network knows it."""

    @property
    @abstractmethod
    def domains(self) -> list[Domain]:
        """What each value of the flattened array may be."""

    @property
    @abstractmethod
    def ample(self) -> np.ndarray:
        """The array that is likeliest to meet the limits, whatever it costs."""

    @abstractmethod
    def edits(self, design: Design) -> Iterable[Edit]: ...

    def standing(self, original: Solution) -> np.ndarray:
        """Return the array that is nearest to the model's own, given the untouched model's run."""
        return self.ample

    def read(self, copy: EditedCopy) -> np.ndarray:
        """Return the array that a user's edited copy of the model has, and refuse what the study does not offer."""
        return self.ample

    def cost(self, design: Design, loads: Loads) -> Costs:
        return Costs()

    def option_costs(self, design: Design) -> Floats | float:
        """Return its cost at the design's values as what it adds to each option of each link."""
        return 0.0

    def prices(self, design: Design) -> Floats:
        """Return the capital of each of its works."""
        return np.zeros(len(self.domains))

    @property
    def dearest(self) -> Floats:
        """The price of each of its works at its largest, by which the prices of two stages are compared."""
        return np.zeros(len(self.domains))

    @property
    def unbuilt(self) -> Floats:
        """The values that leave its elements as they are, with NaN where the study does not allow that."""
        return np.full(len(self.domains), np.nan)

    @property
    def is_on_a_site(self) -> Bools:
        """Tell which of its elements exist only once some links are built, so that those say when they are."""
        return np.zeros(len(self.domains), dtype=bool)

    def holding(self, values: Floats, waiting: Floats) -> Problem:
        """Return the problem in which its works have these values, wherever those are not NaN.

        Where `waiting` is not NaN the element may be left unbuilt instead, which saves that share of its price.
        """
        raise NotImplementedError

    def capital(self, design: Design, run: Solution | None) -> float:
        """Return its cost, less what is for running it. `run` is the design's own, where there is a period."""
        return self.cost(design, slice(None)).total

    def relax(self) -> PossibleStates | None:
        """Return every state that it may give a link, for the bound. None claims nothing, and so leaves no bound."""
        return None

    def allowed(self, values: np.ndarray) -> np.ndarray:
        """Return the nearest array that a design may have."""
        pairs = zip(self.domains, values.ravel().tolist(), strict=True)
        return self._array([domain.nearest(value) for domain, value in pairs])

    def is_active(self, design: Design) -> Bools:
        """Tell which values matter in this design."""
        return np.ones(len(self.domains), dtype=bool)

    def neighbour(self, design: Design, rng: np.random.Generator) -> np.ndarray:
        """Return the array with one value changed at random."""
        values = design[self.name].copy()
        places = np.flatnonzero(self.is_free & self.is_active(design))
        if len(places):
            place = int(rng.choice(places))
            values.flat[place] = self.domains[place].step(values.flat[place], rng)
        return values

    def features(self, design: Design) -> Floats:
        """Return what a linear model of the limits should see of it, scaled so that a random step is about one."""
        return design[self.name].ravel() / self._widths / USUAL_STEP

    def tidied(self, design: Design) -> np.ndarray:
        """Return an array of the same cost that an engineer would rather have, if the limits allow it."""
        return design[self.name]

    def instructions(self, design: Design) -> Iterable[str]:
        """Return a sentence for each thing that an operator must set, where no table of the result shows it."""
        return ()

    @cached_property
    def is_free(self) -> Bools:
        return np.array([domain.count > 1 for domain in self.domains], dtype=bool)

    @property
    def size(self) -> int:
        """How many values there are to choose."""
        return int(self.is_free.sum())

    @cached_property
    def count(self) -> float:
        """How many arrays there are; inf if some value is continuous."""
        return prod(float(domain.count) for domain in self.domains)

    def every(self, design: Design) -> Iterator[np.ndarray]:
        """Yield each array that goes with the design's other decisions. There must be a finite `count`."""
        columns = zip(self.domains, self.is_active(design), design[self.name].ravel().tolist(), strict=True)
        offered = [domain.values if is_active else (own,) for domain, is_active, own in columns]
        return map(self._array, product(*offered))

    def saved(self, design: Design) -> dict[str, Any]:
        """Return the array as it stands in result.json."""
        return dict(zip(self.labels, design[self.name].ravel().tolist(), strict=True))

    def restored(self, saved: Mapping[str, Any]) -> np.ndarray:
        """Return the array that is nearest to a saved one, which may be of a study with other elements."""
        pairs = zip(self.labels, self.ample.ravel().tolist(), strict=True)
        return self.allowed(self._array([saved.get(label, ample) for label, ample in pairs]))

    def _array(self, values: Iterable[float]) -> np.ndarray:
        return np.array(list(values), dtype=self.ample.dtype).reshape(self.ample.shape)

    @cached_property
    def _widths(self) -> Floats:
        return np.array([domain.high - domain.low or 1.0 for domain in self.domains])
