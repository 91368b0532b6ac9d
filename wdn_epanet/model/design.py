"""A design, which is a patch on an untouched network, and what it costs."""

from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any

import numpy as np

from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.network import Network
from wdn_epanet.model.plant import Plant
from wdn_epanet.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Design:
    """The decisions, and the steady state that they are predicted to give in each of the problem's loads.

    A sized pump with flow and no lift idles, and its bypass carries the flow. With no flow it is off.
    """

    shares: Floats  # links by options: the part of the link's length in each; a row sums to one
    lift_m: Floats  # loads by sized pumps
    raise_m: Floats  # by sized tank
    flow_m3s: Floats  # loads by links, a twin's flow included
    head_m: Floats  # loads by nodes
    plant: Plant = field(default_factory=Plant)
    run_cost: float = 0.0  # of energy, and all else that only its simulation tells; an estimate until it is simulated

    @property
    def choice(self) -> Ints:
        """The option with the largest share in each link."""
        return self.shares.argmax(axis=1)


@dataclass(frozen=True)
class Costs:
    pipes: float
    pumping: float
    tanks: float

    @property
    def total(self) -> float:
        return self.pipes + self.pumping + self.tanks


def whole_shares(problem: Problem, choice: Ints) -> Floats:
    """Return the shares of a design that gives each link one option."""
    shares = np.zeros(problem.options.cost.shape)
    shares[np.arange(len(choice)), choice] = 1.0
    return shares


def unsolved_design(
    problem: Problem, shares: Floats, lift_m: Floats | None = None, raise_m: Floats | None = None
) -> Design:
    """Return a design whose steady states are not yet known. By default nothing is lifted or raised."""
    loads, network = len(problem.loads), problem.network
    lift_m = np.zeros((loads, len(problem.pumps))) if lift_m is None else lift_m
    raise_m = np.zeros(len(problem.tanks)) if raise_m is None else raise_m
    flow, head = (np.broadcast_to(np.nan, (loads, count)) for count in (network.link_count, network.node_count))
    return Design(shares, lift_m, raise_m, flow, head, problem.ample_plant)


def redesigned(design: Design, **decisions: Any) -> Design:
    """Return the design with some other decisions, and so without its steady states."""
    flow, head = (np.broadcast_to(np.nan, values.shape) for values in (design.flow_m3s, design.head_m))
    return replace(design, flow_m3s=flow, head_m=head, **decisions)


def outflow_m3s(network: Network, flow_m3s: Floats, node: int) -> Floats:
    """Return what leaves a node through its links, in each load."""
    return flow_m3s[:, network.start == node].sum(axis=1) - flow_m3s[:, network.end == node].sum(axis=1)


def tank_volumes_m3(problem: Problem, flow_m3s: Floats, loads: list[int] | slice = slice(None)) -> Floats:
    """Return each sized tank's working volume: a day's draw plus its reserve, or zero if its volume is not sized."""
    volumes_m3 = np.zeros(len(problem.tanks))
    for place, tank in enumerate(problem.tanks):
        if tank.sizes_volume:
            drawn_m3s = np.maximum(outflow_m3s(problem.network, flow_m3s, tank.node), 0)
            seconds = np.array([load.seconds_a_day for load in problem.loads])[loads]
            volumes_m3[place] = drawn_m3s @ seconds + tank.reserve_m3
    return volumes_m3


def costs(problem: Problem, design: Design, loads: list[int] | slice = slice(None)) -> Costs:
    """Price a design. If its arrays have rows for only some `loads`, the others' running costs are left out.

    pipes   = sum over links and options of share * cost
    pumping = the same over pumps and valves + run_cost
              + sum over sized pumps of (sum over loads of running_cost * q * lift) + capital_cost * max(q * lift)
    tanks   = sum over the sized tanks that are built of cost_per_m * raise + the price of its volume
    """
    by_link, is_pipe = np.einsum("lo,lo->l", design.shares, problem.options.cost), problem.network.is_pipe
    pumping = design.run_cost + by_link[~is_pipe].sum()
    for pump, lift_m in zip(problem.pumps, design.lift_m.T, strict=True):
        duty = np.fmax(design.flow_m3s[:, pump.link], 0) * lift_m
        pumping += pump.running_cost[loads] @ duty + pump.capital_cost * duty.max()
    tanks = tank_costs(problem, design, loads).sum() if problem.tanks else 0.0
    return Costs(float(by_link[is_pipe].sum()), float(pumping), float(tanks))


def tank_costs(problem: Problem, design: Design, loads: list[int] | slice = slice(None)) -> Floats:
    prices, drawn_m3 = np.zeros(len(problem.tanks)), tank_volumes_m3(problem, design.flow_m3s, loads)
    for place in np.flatnonzero(problem.is_built(design.shares)).tolist():
        tank = problem.tanks[place]
        volume = tank.sizes.nearest(design.plant.volume_m3[place]).cost if tank.sizes else 0.0
        prices[place] = tank.cost_per_m * design.raise_m[place] + tank.cost_per_m3 * drawn_m3[place] + volume
    return prices


def fingerprint(design: Design) -> bytes:
    laid, plant = np.flatnonzero(design.shares), design.plant
    parts: tuple[np.ndarray, ...] = (laid, design.shares.ravel()[laid], design.lift_m, design.raise_m)
    parts += (plant.volume_m3, plant.duty, plant.trigger_m)
    return blake2b(b"".join(part.round(5).tobytes() for part in parts) + plant.is_on.tobytes(), digest_size=8).digest()
