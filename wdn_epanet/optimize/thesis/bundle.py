"""Schramm and Zowe's bundle-trust method: a local minimum, in a box, of a function that is neither smooth nor convex.

Each step minimises the cutting-plane model of past subgradients `g[i]` near the current point,

    min v + |s|^2 / 2t   subject to   v >= g[i].s - b[i]   and the box,

where the weight `b[i] = max(linearisation error, c0 * distance^2)` discounts what was learnt far away.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from wdn_epanet.model.arrays import Floats
from wdn_epanet.optimize.thesis.parameters import ThesisParameters
from wdn_epanet.parallel.clock import Clock

Oracle = Callable[[Floats], tuple[float, Floats]]  # a point's value and one subgradient

SERIOUS_SHARE = 0.1  # of the predicted fall, to move
TRUSTED_SHARE = 0.5  # of the predicted fall, to lengthen the next step
NULL_SHARE = 0.5  # of the predicted fall, that a null step's cut must take away
# Distances are in box widths, and values are shares of the current one.
DISTANCE_WEIGHT = 1.0  # c0
MOST_TRUST = 10.0  # the largest t
FIRST_STEP = 0.1
SHORTEST_STEP = 1e-11


@dataclass(frozen=True, eq=False)
class _Step:
    move: Floats
    fall: float  # -v, which the model predicts
    mix: Floats  # the cuts' multipliers, which sum to one
    slope: float  # the norm of the aggregate subgradient, less what the box's sides hold back
    weight: float  # the aggregate weight


class _Bundle:
    """Cuts as seen from the current point. Distances are upper bounds, so old points need not be kept."""

    def __init__(self, subgradient: Floats) -> None:
        self.subgradients = subgradient[None, :]
        self.errors = np.zeros(1)
        self.distances = np.zeros(1)

    def weights(self, c0: float) -> Floats:
        return np.maximum(np.abs(self.errors), c0 * self.distances**2)

    def add(self, subgradient: Floats, error: float, distance: float) -> None:
        self.subgradients = np.vstack([self.subgradients, subgradient])
        self.errors = np.append(self.errors, error)
        self.distances = np.append(self.distances, distance)

    def recentre(self, move: Floats, rise: float) -> None:
        self.errors = self.errors + rise - self.subgradients @ move
        self.distances = self.distances + np.linalg.norm(move)

    def make_room(self, mix: Floats, size: int) -> None:
        """Leave fewer than `size` cuts: the current point's, the most used, and the aggregate of all."""
        if len(mix) < size:
            return
        aggregate = mix @ self.subgradients, float(mix @ np.abs(self.errors)), float(mix @ self.distances)
        worth = np.where(self.distances == 0, np.inf, mix)
        kept = np.sort(np.argsort(worth, kind="stable")[len(mix) - size + 2 :])
        self.subgradients = self.subgradients[kept]
        self.errors, self.distances = self.errors[kept], self.distances[kept]
        self.add(*aggregate)


def minimise(
    oracle: Oracle, start: Floats, lower: Floats, upper: Floats, parameters: ThesisParameters, clock: Clock
) -> tuple[Floats, float]:
    """Return the best point found and its value."""
    point = np.clip(start, lower, upper)
    value, subgradient = oracle(point)
    width = float(np.max(upper - lower, initial=0.0))
    if width == 0 or not subgradient.any():
        return point, value
    bundle = _Bundle(subgradient * width)
    t = FIRST_STEP / float(np.linalg.norm(subgradient * width))
    for _ in range(parameters.local_steps - 1):
        scale = 1 + abs(value)
        c0 = DISTANCE_WEIGHT * scale
        t = min(t, MOST_TRUST / scale)
        room = (lower - point) / width, (upper - point) / width
        step = _solve_model(bundle.subgradients, bundle.weights(c0), t, *room)
        distance = float(np.linalg.norm(step.move))
        settled = max(step.slope, step.weight) <= parameters.local_tolerance * scale
        if settled or distance < SHORTEST_STEP or clock.expired:
            break
        trial = np.clip(point + step.move * width, lower, upper)
        trial_value, subgradient = oracle(trial)
        cut = subgradient * width
        fall = value - trial_value
        bundle.make_room(step.mix, parameters.bundle_size)
        if fall >= SERIOUS_SHARE * step.fall > 0:
            bundle.recentre(step.move, -fall)
            bundle.add(cut, 0.0, 0.0)
            point = trial
            value = trial_value
            t *= 3 if fall >= TRUSTED_SHARE * step.fall else 1
        else:
            error = fall + float(cut @ step.move)
            bundle.add(cut, error, distance)
            weight = max(abs(error), c0 * distance**2)
            teaches = cut @ step.move - weight >= -NULL_SHARE * step.fall
            # A cut that would leave the next step where this one went, or one from far away, calls for less trust.
            t *= 1 if teaches and weight <= 10 * step.fall else 0.5
    return point, value


def _solve_model(subgradients: Floats, weights: Floats, t: float, lower: Floats, upper: Floats) -> _Step:
    """Solve the step's quadratic program as a least-distance problem, which non-negative least squares solves.

    That form adds `v^2 / 2 sigma` to the objective. The answer is then exact for `t` times `1 + v / sigma`, and `sigma`
    is large enough to keep that factor above 0.9.
    """
    sigma = 10 * float(np.min(t * (subgradients**2).sum(axis=1) + weights))
    count, size = subgradients.shape
    if sigma == 0:
        return _Step(np.zeros(size), 0.0, np.full(count, 1 / count), 0.0, 0.0)
    reach = np.sqrt(t * sigma)
    # A column is a constraint on (s / reach, 1 + v / sigma), with its right-hand side last.
    columns = np.vstack([-subgradients.T * (t / reach), np.ones(count), 1 - weights / sigma])
    target = np.append(np.zeros(size + 1), 1.0)
    sides = np.concatenate([lower, -upper]) / reach
    held = np.zeros(2 * size, dtype=bool)
    while True:
        norms = np.linalg.norm(columns, axis=0)
        multipliers = nnls(columns / norms, target, maxiter=50 * len(norms))[0] / norms
        residual = columns @ multipliers - target
        scaled = -residual[:size] / residual[-1]
        # Few sides of the box matter, so each joins the program only when a step crosses it.
        crossed = np.flatnonzero((np.concatenate([scaled, -scaled]) < sides) & ~held)
        if not len(crossed):
            break
        held[crossed] = True
        added = np.zeros((size + 2, len(crossed)))
        added[crossed % size, np.arange(len(crossed))] = np.where(crossed < size, 1.0, -1.0)
        added[-1] = sides[crossed]
        columns = np.hstack([columns, added])
    move = np.clip(scaled * reach, lower, upper)
    mix = multipliers[:count] / multipliers[:count].sum()
    fall = -float(np.max(subgradients @ move - weights))
    return _Step(move, fall, mix, float(np.linalg.norm(move)) / t, float(mix @ weights))
