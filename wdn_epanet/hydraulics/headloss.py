"""EPANET's head-loss laws, vectorised over pipes. All flows here are magnitudes."""

from dataclasses import dataclass

import numpy as np

from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.network import Law
from wdn_epanet.model.units import CFS_M3S, FOOT_M

LAMINAR_REYNOLDS = 2000.0
TURBULENT_REYNOLDS = 4000.0
EXPONENT = {Law.HAZEN_WILLIAMS: 1.852, Law.DARCY_WEISBACH: 2.0, Law.CHEZY_MANNING: 2.0}
LEAST_FLOW_M3S = 1e-30  # keeps logarithms and quotients finite


def minor_resistance(coefficient: Floats, diameter_m: Floats) -> Floats:
    """Return m in loss = m q^2 (metres and m3/s), from EPANET's 0.02517 K Q^2 / d^4 in feet and cfs."""
    return 0.02517 * coefficient / (diameter_m / FOOT_M) ** 4 * FOOT_M / CFS_M3S**2


def friction_resistance(law: Law, length_m: Floats, diameter_m: Floats, roughness: Floats) -> Floats:
    """Return r in loss = r q^n (metres and m3/s); under Darcy-Weisbach the friction factor multiplies it."""
    feet = diameter_m / FOOT_M
    if law is Law.HAZEN_WILLIAMS:
        gradient = 4.727 / (roughness**1.852 * feet**4.871)
    elif law is Law.CHEZY_MANNING:
        gradient = (4 * roughness / (1.49 * np.pi * feet**2)) ** 2 * (feet / 4) ** -1.333
    else:
        gradient = 1 / (2 * 32.2 * feet * (np.pi * feet**2 / 4) ** 2)
    return gradient * length_m / CFS_M3S ** EXPONENT[law]


def friction_factor(reynolds: Floats, relative_roughness: Floats) -> tuple[Floats, Floats]:
    """Return Darcy's f and d ln f / d ln Re: 64/Re, then Dunlop's cubic, then Swamee and Jain."""
    viscous = 5.74 / np.maximum(reynolds, TURBULENT_REYNOLDS) ** 0.9
    inner = relative_roughness / 3.7 + viscous
    logarithm = np.log(inner)
    factor = (np.log(10) / 2 / logarithm) ** 2
    elasticity = 1.8 * viscous / (inner * logarithm)
    slow = reynolds < TURBULENT_REYNOLDS
    if slow.any():
        r = reynolds[slow] / LAMINAR_REYNOLDS
        fa = factor[slow]
        fb = (2 + elasticity[slow]) * fa
        linear = 0.128 - 17 * fa + 2.5 * fb
        square = -0.128 + 13 * fa - 2 * fb
        cube = 0.032 - 3 * fa + 0.5 * fb
        cubic = 7 * fa - fb + r * (linear + r * (square + r * cube))
        factor[slow] = np.where(r < 1, 64 / reynolds[slow], cubic)
        elasticity[slow] = np.where(r < 1, -1, r * (linear + r * (2 * square + 3 * r * cube)) / cubic)
    return factor, elasticity


@dataclass(frozen=True, eq=False)
class Barrels:
    """Single pipes. `table` has the rows r, m, Reynolds number at 1 m3/s, relative roughness, bore and length.

    loss = f r q^n + m q^2        (metres and m3/s; f is Darcy's friction factor, and 1 under the other laws)
    """

    law: Law
    table: Floats

    @classmethod
    def of(
        cls, law: Law, viscosity_m2s: float, length_m: Floats, diameter_m: Floats, roughness: Floats, minor_loss: Floats
    ) -> "Barrels":
        friction = friction_resistance(law, length_m, diameter_m, roughness)
        minor = minor_resistance(minor_loss, diameter_m)
        reynolds_a_flow = 4 / (np.pi * diameter_m * viscosity_m2s)
        rows = friction, minor, reynolds_a_flow, roughness / diameter_m, diameter_m, length_m
        return cls(law, np.stack(np.broadcast_arrays(*rows)).reshape(len(rows), -1))

    def take(self, index: Ints) -> "Barrels":
        return Barrels(self.law, self.table.take(index, axis=1))

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        """Return the head loss and its derivative by the flow."""
        resistance, minor, reynolds, relative_roughness = self.table[:4]
        flow = np.maximum(flow, LEAST_FLOW_M3S)
        exponent: float | Floats = EXPONENT[self.law]
        friction = resistance * flow**exponent
        if self.law is Law.DARCY_WEISBACH:
            factor, elasticity = friction_factor(reynolds * flow, relative_roughness)
            friction = friction * factor
            exponent = 2 + elasticity
        local = minor * flow * flow
        return friction + local, (exponent * friction + 2 * local) / flow

    @property
    def length_m(self) -> Floats:
        return self.table[5]

    def loss_at_velocity(self, velocity_ms: Floats) -> Floats:
        return self.loss(velocity_ms * np.pi / 4 * self.table[4] ** 2)[0]

    def flow(self, loss: Floats) -> Floats:
        """Return the flow that loses this much, by Newton's method on logarithms."""
        loss = np.maximum(loss, LEAST_FLOW_M3S)
        flow = (loss / self.table[0]) ** (1 / EXPONENT[self.law])
        for iteration in range(100):
            now, slope = self.loss(flow)
            step = np.log(loss / now) * now / (slope * flow)
            if np.abs(step[flow > LEAST_FLOW_M3S]).max(initial=0) < 1e-12:
                break
            flow = np.maximum(flow * np.exp(step * _damping(iteration)), LEAST_FLOW_M3S)
        return flow

    def transition_m(self) -> tuple[Floats, Floats]:
        """Return the losses between which the flow is transitional, and the curve may not be convex."""
        return self.loss(LAMINAR_REYNOLDS / self.table[2])[0], self.loss(TURBULENT_REYNOLDS / self.table[2])[0]


def parallel_loss(first: Barrels, second: Barrels, flow: Floats) -> tuple[Floats, Floats]:
    """Return the loss, and its derivative, of two pipes that share a flow."""
    flow = np.maximum(flow, 1e-15)
    odds = (second.table[0] / first.table[0]) ** (1 / EXPONENT[first.law])
    for iteration in range(100):
        share = odds / (1 + odds)
        rest = 1 / (1 + odds)
        loss, slope = first.loss(share * flow)
        other, other_slope = second.loss(rest * flow)
        step = np.log(other / loss) / (share * rest * flow * (slope / loss + other_slope / other))
        if np.abs(step).max(initial=0) < 1e-11:
            break
        odds = odds * np.exp(step * _damping(iteration))
    return loss, 1 / (1 / slope + 1 / other_slope)


def _damping(iteration: int) -> float:
    """Full steps can circle the bend between laminar and turbulent flow; half steps cannot."""
    return 1.0 if iteration < 8 else 0.5
