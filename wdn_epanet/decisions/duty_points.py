"""The point through which each sized pump's curve is drawn, over a period."""

from collections.abc import Iterable
from functools import cached_property
from math import inf

import numpy as np

from wdn_epanet.decisions.decision import USUAL_STEP, Decision, EditedCopy
from wdn_epanet.decisions.domains import Domain, Interval, random_step
from wdn_epanet.decisions.edits import Edit
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.outline import PossibleStates
from wdn_epanet.model.problem import SizedPump
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import NO_LIFT_M, STILL_M3S


class DutyPoints(Decision):
    """The array has a row of flow (m3/s) and lift (m) for each sized pump. Only a run tells what it costs."""

    name = "duty"
    acts_in_loads = False

    @property
    def _pumps(self) -> tuple[SizedPump, ...]:
        return self.problem.pumps if self.problem.period else ()

    @property
    def labels(self) -> list[str]:
        link_ids = self.problem.network.link_ids
        return [f"{link_ids[pump.link]} {part}" for pump in self._pumps for part in ("flow_m3s", "lift_m")]

    @cached_property
    def domains(self) -> list[Domain]:
        pairs = ((Interval(STILL_M3S, inf), Interval(NO_LIFT_M, pump.max_lift_m)) for pump in self._pumps)
        return [domain for pair in pairs for domain in pair]

    @cached_property
    def ample(self) -> Floats:
        """Each pump meets the whole demand, and at shut-off gives the most lift that it may."""
        demand_m3s = max(np.maximum(self.problem.network.base_demand_m3s, 0).sum(), 1e-3)
        return np.array([(demand_m3s, 0.75 * pump.max_lift_m) for pump in self._pumps]).reshape(-1, 2)

    def standing(self, original: Solution) -> Floats:
        """Return each pump's mean duty while it runs."""
        log = original.pumps
        assert log
        duty = self.ample.copy()
        for point, pump in zip(duty, self._pumps, strict=True):
            place = np.searchsorted(self.problem.network.pumps, pump.link)
            flow_m3s = log.flow_m3s[:, place, 0]
            lift_m = log.lift_m[:, place]
            runs = (flow_m3s > STILL_M3S) & (lift_m > 0)
            if runs.any():
                point[:] = flow_m3s[runs].mean(), min(lift_m[runs].mean(), pump.max_lift_m)
        return duty

    def read(self, copy: EditedCopy) -> Floats:
        """A pump whose curve has several points has none that is its duty."""
        duty = np.zeros(self.ample.shape)
        for point, pump in zip(duty, self._pumps, strict=True):
            link = copy.network.link_index.get(self.problem.network.link_ids[pump.link], -1)
            if len(copy.network.curves.get(link, ())) == 1:
                point[:] = copy.network.curves[link][0]
        return duty

    def edits(self, design: Design) -> Iterable[Edit]:
        """`PumpLifts` gives the curve together with its speeds."""
        return ()

    def relax(self) -> PossibleStates:
        """The bound takes a sized pump for one that gives any lift up to its shut-off head."""
        return {pump.link: frozenset({(False, 0.0), (True, 1.0)}) for pump in self._pumps}

    def neighbour(self, design: Design, rng: np.random.Generator) -> Floats:
        """Scale one pump's flow, its lift or both, to four figures in the model's units."""
        duty = design[self.name].copy()
        place = rng.integers(len(self._pumps))
        flow_step = random_step(rng, 0.5) * (rng.random() < 0.7)
        lift_step = random_step(rng, 0.2) * (rng.random() < 0.7)
        units = np.array([self.problem.network.units.flow_m3s, self.problem.network.units.length_m])
        wanted = duty[place] * np.exp([flow_step, lift_step]) / units
        duty[place] = [float(f"{each:.4g}") for each in wanted] * units
        return self.allowed(duty)

    def features(self, design: Design) -> Floats:
        return np.log(design[self.name]).ravel() / USUAL_STEP
