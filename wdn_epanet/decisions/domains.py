"""The values that one element of a decision may take."""

from dataclasses import dataclass
from math import inf

import numpy as np

LEAST_STEP = 0.02  # of the longest, in a random step of a continuous value
LONGEST_STEP = 0.4  # of an interval's width


@dataclass(frozen=True)
class Choice:
    """One of a few values, which rise."""

    values: tuple[float, ...]

    @property
    def count(self) -> float:
        return len(self.values)

    @property
    def low(self) -> float:
        return self.values[0]

    @property
    def high(self) -> float:
        return self.values[-1]

    def nearest(self, value: float) -> float:
        return min(self.values, key=lambda offered: abs(offered - value))

    def step(self, value: float, rng: np.random.Generator) -> float:
        """Return another value. Each is half as likely as the one before it, going away from this one."""
        distance = np.abs(np.arange(len(self.values)) - self.values.index(self.nearest(value)))
        odds = np.where(distance > 0, 0.5**distance, 0)
        return self.values[rng.choice(len(odds), p=odds / odds.sum())]


@dataclass(frozen=True)
class Interval:
    """Any value from `low` to `high`. A random step ends on a hundredth of the `unit`, which an engineer can set."""

    low: float
    high: float
    unit: float | None = None

    @property
    def count(self) -> float:
        return inf if self.high > self.low else 1

    @property
    def values(self) -> tuple[float, ...]:
        """Its ends."""
        return tuple(sorted({self.low, self.high}))

    def nearest(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def rounded(self, value: float) -> float:
        return self.nearest(float(np.round(value / self.unit, 2)) * self.unit if self.unit else value)

    def step(self, value: float, rng: np.random.Generator) -> float:
        return self.rounded(value + (self.high - self.low) * random_step(rng, LONGEST_STEP))


Domain = Choice | Interval
BIT = Choice((False, True))


def random_step(rng: np.random.Generator, longest: float) -> float:
    """Return a step of either sign, as likely of one order of magnitude as of another."""
    return float(rng.choice([-longest, longest]) * LEAST_STEP ** rng.random())
