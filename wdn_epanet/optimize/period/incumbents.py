"""The designs found so far: those confirmed in full, and cheaper ones that wait to be."""

from math import inf

from wdn_epanet.model.design import Design
from wdn_epanet.optimize.outcome import Progress, Settings
from wdn_epanet.optimize.period.evaluator import Evaluator, Incumbent, fingerprint
from wdn_epanet.parallel.clock import Clock

_RUNNERS_UP = 3
_MOST_WAITING = 6
_LEAST_SAVING = 1e-7
# Confirming costs several simulations, so a run that is still going has a design confirmed only for this saving.
_WORTH_CONFIRMING = 0.3
_WORTH_A_RISK = 0.02


class Incumbents:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._on_progress, self._clock = settings.on_progress, clock
        self._confirmed: list[Incumbent] = []  # cheapest first, as are those that wait
        self._waiting: list[Incumbent] = []
        self._offered: set[bytes] = set()
        self._due_below = -inf  # waiting designs at least this cheap come from a run that has ended
        self.refusals = 0  # less the confirmations since
        self._history: list[tuple[float, float]] = []

    @property
    def best(self) -> Incumbent | None:
        return self._confirmed[0] if self._confirmed else None

    @property
    def cost(self) -> float:
        return self._confirmed[0].cost if self._confirmed else inf

    @property
    def to_beat(self) -> float:
        return self._waiting[0].cost if self._waiting else self.cost

    @property
    def leader(self) -> Design | None:
        """The cheapest design that has passed a simulation, confirmed or not."""
        return next((found.design for found in self._waiting + self._confirmed), None)

    def offer(self, found: Incumbent, is_final: bool) -> None:
        if found.cost >= self.cost * (1 - _LEAST_SAVING):
            return
        if is_final:
            self._due_below = self.cost
        if (mark := fingerprint(found.design)) not in self._offered:
            self._offered.add(mark)
            self._waiting = sorted([*self._waiting, found], key=lambda one: one.cost)[:_MOST_WAITING]

    def next_to_certify(self, is_ending: bool) -> Incumbent | None:
        if not self._waiting:
            return None
        found = self._waiting[0]
        is_due = is_ending or found.cost < max(self._due_below, self.cost * (1 - _WORTH_CONFIRMING))
        return found if is_due else None

    def refuse(self, found: Incumbent) -> None:
        self._waiting = [other for other in self._waiting if other is not found]
        self.refusals += 1

    def confirm(self, found: Incumbent, in_place_of: Incumbent | None = None) -> None:
        if found.cost < self.cost:
            self._confirmed = [found, *self._confirmed[:_RUNNERS_UP]]
            self._history.append((self._clock.elapsed, found.cost))
        self._waiting = [other for other in self._waiting if other.cost < found.cost and other is not in_place_of]
        self._due_below, self.refusals = -inf, max(self.refusals - 1, 0)

    def tell(self, bound: float) -> None:
        if self._on_progress:
            self._on_progress(Progress(self._clock.elapsed, self.cost, bound))

    def history(self, bound: float) -> tuple[Progress, ...]:
        return tuple(Progress(*point, bound) for point in [*self._history, (self._clock.elapsed, self.cost)])

    def designs(self, evaluator: Evaluator) -> list[Design]:
        """Return the designs, cheapest first. After an interruption a much cheaper one may lead unconfirmed."""
        hopeful = [found for found in self._waiting[:1] if found.cost < self.cost * (1 - _WORTH_A_RISK)]
        return [evaluator.solved(found.design) for found in hopeful] + [found.design for found in self._confirmed]
