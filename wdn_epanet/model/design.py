"""A design, which is a patch on an untouched network, and the parts of its cost."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b

import numpy as np

from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Design:
    """An array for each of the problem's decisions, and the steady state that they are predicted to give in each load.

    Every design has the three arrays that our own hydraulics can move: `shares`, `lift_m` and `raise_m`.
    """

    arrays: Mapping[str, np.ndarray]  # by the decision's name
    flow_m3s: Floats  # loads by links, a twin's flow included
    head_m: Floats  # loads by nodes
    run_cost: float = 0.0  # of energy, and all else that only its simulation tells; an estimate until it is simulated

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name]

    @property
    def shares(self) -> Floats:
        """Links by options: the part of the link's length in each. A row sums to one."""
        return self.arrays["shares"]

    @property
    def lift_m(self) -> Floats:
        """Loads by sized pumps. A pump with flow and no lift idles, and its bypass carries the flow."""
        return self.arrays["lift_m"]

    @property
    def raise_m(self) -> Floats:
        """By sized tank."""
        return self.arrays["raise_m"]

    @cached_property
    def choice(self) -> Ints:
        """The option with the largest share in each link."""
        choice = self.shares.argmax(axis=1)
        choice.flags.writeable = False
        return choice

    def with_arrays(self, **arrays: np.ndarray) -> "Design":
        """Return the design with other arrays, for a change so small that its steady states still serve."""
        return replace(self, arrays={**self.arrays, **arrays})

    def changed(self, **arrays: np.ndarray) -> "Design":
        """Return the design with other arrays, and so without its steady states."""
        flow_m3s = np.broadcast_to(np.nan, self.flow_m3s.shape)
        head_m = np.broadcast_to(np.nan, self.head_m.shape)
        return Design({**self.arrays, **arrays}, flow_m3s, head_m, self.run_cost)

    def with_options(self, links: Ints, options: Ints) -> "Design":
        """Return the design with one whole option in each of these links."""
        shares = self.shares.copy()
        shares[links] = 0
        shares[links, options] = 1
        return self.changed(shares=shares)


@dataclass(frozen=True)
class Costs:
    pipes: float = 0.0
    pumping: float = 0.0
    tanks: float = 0.0
    valves: float = 0.0

    def __add__(self, other: "Costs") -> "Costs":
        return Costs(*(own + more for own, more in zip(vars(self).values(), vars(other).values(), strict=True)))

    def scaled(self, factor: float) -> "Costs":
        return Costs(*(factor * part for part in vars(self).values()))

    @property
    def total(self) -> float:
        return sum(vars(self).values())


@dataclass(frozen=True)
class Capital:
    """What is spent on works, with no energy in it."""

    pipes: float
    pumps: float
    tanks: float
    valves: float
    contingency: float
    total: float


def fingerprint(design: Design) -> bytes:
    """Return a key that two designs share only if all their decisions agree to five decimals."""
    digest = blake2b(digest_size=8)
    for name, values in design.arrays.items():
        places = np.flatnonzero(values)
        digest.update(name.encode())
        digest.update(places.tobytes())
        digest.update(values.ravel()[places].astype(float).round(5).tobytes())
    return digest.digest()


def whole_shares(problem: Problem, choice: Ints) -> Floats:
    """Return the shares of a design that gives each link one option."""
    shares = np.zeros(problem.options.cost.shape)
    shares[np.arange(len(choice)), choice] = 1.0
    return shares


def outflow_m3s(network: Network, flow_m3s: Floats, node: int) -> Floats:
    """Return what leaves a node through its links, in each load."""
    return flow_m3s[:, network.start == node].sum(axis=1) - flow_m3s[:, network.end == node].sum(axis=1)
