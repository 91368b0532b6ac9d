"""Which states count as meeting the limits. The verifier, the searches and the bound all take it from here.

A state passes if EPANET converges on it with its statuses free to change, and:

- every junction that draws or gives water, its emitter counted, is joined to a source by open links;
- every junction that is not dry has its pressure within its limits, and below the artificial pressure;
- every open pipe is within its limits on velocity and gradient, and on flow if it is laid new;
- every PRV and PSV that passes water keeps to its setting, but for a PRV that an inflow forces open.

A dry junction has no demand at that moment and no emitter, and shut links cut it off. Its head is rounding noise.
"""

from dataclasses import replace

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Load, Problem
from wdn_epanet.model.units import CFS_M3S

HEAD_TOLERANCE_M = 0.001
VELOCITY_TOLERANCE_MS = 0.001
RELATIVE_TOLERANCE = 0.001  # on gradients and least flows
SUPPLY_TOLERANCE = 0.005
SUPPLY_BAND = 0.0049  # what the search may use of that; the rest is for EPANET's error
LIFT_TOLERANCE_M = 0.0003
LOSS_NOISE_M = 5e-5  # what the rounding of two heads may add to a short pipe's loss
TRICKLE_M3S = 1e-7  # what a closed link lets through under about 100 m of head
STATUS_FLOW_M3S = 1e-4 * CFS_M3S  # EPANET takes less for no flow when it sets a link's status
_ARTIFICIAL_M = 3000.0


def artificial_head_m(network: Network) -> float:
    """Return a pressure, lift or loss that no real network has. EPANET shows one where it forces water through."""
    return max(_ARTIFICIAL_M, 2 * float(np.ptp(network.elevation_m)))


def stall_flow_m3s(network: Network, link: int, speed: float | Floats) -> float | Floats:
    """Return the flow under which a pump of constant power counts as shut, as its lift P s^3 / q is artificial."""
    return network.power_m4s[link] * speed**3 / artificial_head_m(network)


def is_idle(network: Network, demand_m3s: Floats) -> Bools:
    """Tell which junctions are dry if they are cut off. A trickle where the model has no demand is a pipe's leak."""
    most_m3s = np.where(network.base_demand_m3s == 0, TRICKLE_M3S, 0)
    return (np.abs(demand_m3s) <= most_m3s) & (network.emitter == 0) & ~network.is_source


def accepted_supply_m3s(load: Load, node: int) -> tuple[float, float]:
    """Return the range that passes for a fixed supply. One of zero is measured against all that is drawn."""
    least, most = load.supply_m3s[node]
    wanted = (least + most) / 2
    filling = sum(max(-low, 0.0) for low, _ in load.supply_m3s.values())
    scale = abs(wanted) or float(np.maximum(load.conditions.demand_m3s, 0).sum()) + filling
    room = max(SUPPLY_TOLERANCE * scale, most - wanted, TRICKLE_M3S)
    return wanted - room, wanted + room


def with_tolerances(problem: Problem) -> Problem:
    """Return the problem with the limits of its loads widened by what verification allows."""
    lengths_m = problem.network.length_m[problem.network.is_pipe]
    gradient_noise = LOSS_NOISE_M / lengths_m[lengths_m > 0].min(initial=np.inf)
    return replace(
        problem,
        loads=tuple(_with_tolerances(load, gradient_noise) for load in problem.loads),
        pumps=tuple(replace(pump, max_lift_m=pump.max_lift_m + LIFT_TOLERANCE_M) for pump in problem.pumps),
    )


def _with_tolerances(load: Load, gradient_noise: float) -> Load:
    bounds = replace(
        load.bounds,
        min_head_m=load.bounds.min_head_m - HEAD_TOLERANCE_M,
        max_head_m=load.bounds.max_head_m + HEAD_TOLERANCE_M,
        max_velocity_ms=load.bounds.max_velocity_ms + VELOCITY_TOLERANCE_MS,
        max_gradient=load.bounds.max_gradient * (1 + RELATIVE_TOLERANCE) + gradient_noise,
        min_flow_m3s=load.bounds.min_flow_m3s * (1 - RELATIVE_TOLERANCE),
    )
    return replace(load, bounds=bounds, supply_m3s={node: accepted_supply_m3s(load, node) for node in load.supply_m3s})


TRIFLE = 1e-4  # of the cost: what a design may save on a bound for the exact limits by leaning on the tolerances
