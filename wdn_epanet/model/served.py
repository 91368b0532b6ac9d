"""How well a design serves one case."""

from collections.abc import Mapping
from typing import NamedTuple

from wdn_epanet.model.problem import Case


class Served(NamedTuple):
    """By default the case passes."""

    share: float = 1.0
    passes: bool = True
    nodes: frozenset[int] = frozenset()  # at which a limit is broken, or in a link that ends there
    faults: frozenset[tuple[str, int | None]] = frozenset()  # the other breaches: a constraint's name, and its element
    shortfall_m: float = 0.0  # by which to tell the worse of two failures


ServedCases = Mapping[Case, Served]
