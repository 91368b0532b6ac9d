"""How a steady state responds when one pipe changes: exact in that pipe, linear in the rest of the network.

Any change to an arc acts on the rest as an extra flow along it, here called a injection.
"""

import numpy as np

from wdn_epanet.hydraulics.curves import Curves
from wdn_epanet.hydraulics.newton import SteadyState
from wdn_epanet.model.arrays import Floats, Ints, sums

_SAMPLES = 32
_BLOCK_VALUES = 2_000_000  # how many numbers of right-hand sides are solved at once


def _unit_columns(state: SteadyState, arcs: Ints, at_start: Floats | float, at_end: Floats | float) -> Floats:
    circuit, columns = state.circuit, np.arange(len(arcs))
    right = np.zeros((circuit.vertex_count, len(arcs)))
    right[circuit.start[arcs], columns] = at_start
    right[circuit.end[arcs], columns] -= at_end
    return right


def impedance(state: SteadyState, arcs: Ints) -> Floats:
    """Return how far the head drop across each arc falls for a unit of injection along it."""
    circuit, parts = state.circuit, [np.zeros(0)]
    block = max(1, _BLOCK_VALUES // circuit.vertex_count)
    for first in range(0, len(arcs), block):
        some = arcs[first : first + block]
        heads, columns = state.solve(_unit_columns(state, some, 1.0, 1.0)), np.arange(len(some))
        parts.append(heads[circuit.start[some], columns] - heads[circuit.end[some], columns])
    return np.concatenate(parts)


def sampled_bypass(state: SteadyState, rng: np.random.Generator) -> Floats:
    """Estimate the conductance of the rest of the network across every arc, from random injections.

    Under injections with variances as the conductances, the squares of the part of an arc's injection that goes
    round, and of
    the part that comes straight back through the arc, average in the ratio of the two conductances.
    """
    circuit, conductance = state.circuit, np.maximum(state.at_start, state.at_end)
    injections = rng.choice([-1.0, 1.0], (_SAMPLES, circuit.arc_count)) * np.sqrt(conductance)
    rise = state.solve(-np.array([circuit.leaving(sample) for sample in injections]).T).T
    back = state.at_start * rise[:, circuit.start] - state.at_end * rise[:, circuit.end]
    return conductance * ((injections + back) ** 2).sum(axis=0) / ((back**2).sum(axis=0) + 1e-30 * conductance)


def injection(state: SteadyState, arc: Ints, option: Ints, arc_impedance: Floats) -> Floats:
    """Return the injection t of each arc's option: loss(q + (1 - g z) t) = drop - z t, with z the impedance."""
    curves, flow, drop = Curves(state.circuit, arc, option), state.flow[arc], state.drop[arc]
    arc_impedance = np.maximum(arc_impedance, 1e-9)
    passed_on = np.clip(1 - state.at_start[arc] * arc_impedance, 1e-12, 1)
    # The new flow lies between the old one and that which the new pipe carries at the old drop.
    at_old_drop = np.clip(np.copysign(curves.pipes.flow(np.abs(drop)), drop), curves.stop_low, curves.stop_high)
    extra = np.where(np.abs(at_old_drop) < np.abs(flow), 0, (at_old_drop - flow) / passed_on)
    extra = np.clip(extra, -np.abs(drop) / arc_impedance, np.abs(drop) / arc_impedance)
    for _ in range(12):
        loss, slope = curves.loss(flow + passed_on * extra)
        miss = drop - arc_impedance * extra - loss
        extra = extra + miss / (passed_on * slope + arc_impedance)
        if (np.abs(miss) <= 1e-5 + 1e-2 * np.abs(arc_impedance * extra)).all():
            break
    return extra


def head_response(state: SteadyState, vertices: Ints) -> Floats:
    """Return vertices by arcs: the rise in head for a unit of injection."""
    right = np.zeros((state.circuit.vertex_count, len(vertices)))
    right[vertices, np.arange(len(vertices))] = 1
    return _by_arc(state, right)


def flow_response(state: SteadyState, arcs: Ints) -> Floats:
    """Return these arcs by all arcs: the rise in flow for a unit of injection."""
    response = _by_arc(state, _unit_columns(state, arcs, state.at_start[arcs], state.at_end[arcs]))
    response[np.arange(len(arcs)), arcs] += 1
    return response


def weighted_response(state: SteadyState, by_head: Floats, by_flow: Floats) -> Floats:
    """Return the rise in a weighted sum of all heads and flows for a unit of injection on each arc."""
    circuit, count = state.circuit, state.circuit.vertex_count
    right = by_head + sums(circuit.start, by_flow * state.at_start, count)
    return by_flow + _by_arc(state, right - sums(circuit.end, by_flow * state.at_end, count))


def _by_arc(state: SteadyState, right: Floats) -> Floats:
    adjoint = state.solve_transposed(right) if right.size else right
    return (adjoint[state.circuit.end] - adjoint[state.circuit.start]).T


def after_injections(state: SteadyState, injections: Floats) -> tuple[Floats, Floats]:
    """Return the heads and flows after a injection on every arc."""
    circuit = state.circuit
    rise = state.solve(-circuit.leaving(injections))
    return state.head + rise, state.flow + injections + state.at_start * rise[circuit.start] - state.at_end * rise[
        circuit.end
    ]
