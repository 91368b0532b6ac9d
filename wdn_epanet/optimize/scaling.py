"""The cost by which programs are scaled."""

import numpy as np

from wdn_epanet.hydraulics.circuit import Circuit


def cost_scale(circuit: Circuit) -> float:
    """Return a cost that is typical of one link, by which the programs are scaled."""
    options = circuit.problem.options
    typical = options.cost.sum(axis=1) / np.maximum((options.cost > 0).sum(axis=1), 1)
    lifts = circuit.lift_cost.sum() + (circuit.duty_cost.sum() + circuit.capital_cost.sum()) * circuit.flow_scale
    return float(max(typical.sum() / max((typical > 0).sum(), 1), lifts / 100, 1e-9))
