"""The network at some steps of a solution, linearised with pumps and valves as they stood there.

A pipe's conductance is g = 1 / (n r |q|^(n - 1)), from loss = r q^n (metres and m3/s). A pipe that is not built stands
in as a very narrow one, so that building it is one more change of resistance.
"""

from functools import cached_property, lru_cache

import numpy as np

from wdn_epanet.hydraulics.equipment import SHUT_RESISTANCE
from wdn_epanet.hydraulics.headloss import EXPONENT
from wdn_epanet.hydraulics.nodal import NodalSystem
from wdn_epanet.hydraulics.pipes import pipe_table
from wdn_epanet.hydraulics.pumps import option_curve
from wdn_epanet.hydraulics.sensitivity import Sensitivity
from wdn_epanet.model.arrays import Bools, Floats, Ints, minima, sums
from wdn_epanet.model.network import LinkKind, Network
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import AT_SETTING_M
from wdn_epanet.optimize import tuning

_LEAST_SAMPLED_SLOPE_M = 1e-3  # at the largest flow


@lru_cache(maxsize=2)
def _nodal_system(network: Network) -> NodalSystem:
    """After the links come the emitters, whose water one more vertex of fixed head takes."""
    emitters = np.flatnonzero(network.emitter > 0)
    end = np.r_[network.end, np.full(len(emitters), network.node_count)]
    return NodalSystem(np.r_[network.start, emitters], end, np.r_[~network.is_source, False])


class LinearSteps:
    """A `Sensitivity` for each of some steps, here called samples. Arrays are samples by nodes or by links."""

    def __init__(self, solution: Solution, steps: Ints) -> None:
        self._solution = solution
        self._network = solution.network
        self._problem = solution.case.problem
        network = solution.network
        self.exponent = EXPONENT[solution.network.law]
        self._head_m = solution.head_m[steps]
        self.flow_m3s = solution.flow_m3s[steps]
        self._setting = solution.setting[steps]
        self._pipes = pipe_table(network, self._problem.options)
        self._is_burst = solution.case.is_burst[0]
        self._reference_m3s = np.maximum(np.abs(self.flow_m3s).max(axis=0), 1e-4)
        is_open = solution.is_open[steps]
        self.least_slope = _LEAST_SAMPLED_SLOPE_M / max(np.abs(self.flow_m3s).max(), 1e-6)
        slope, is_open = self._pipe_slopes(is_open)
        self.is_closed = ~is_open
        for link in np.flatnonzero(~network.is_pipe & is_open.any(axis=0)).tolist():
            slope[:, link] = self._equipment_slope(link)
        conductance = 1 / np.where(is_open, np.clip(slope, self.least_slope, SHUT_RESISTANCE), SHUT_RESISTANCE)
        reduces = is_open & self._holds(LinkKind.PRV, network.end)
        sustains = is_open & self._holds(LinkKind.PSV, network.start)
        conductance[reduces | sustains] = 1 / self.least_slope
        self.samples = list(map(self._sensitivity, self._head_m, conductance * ~reduces, conductance * ~sustains))

    def _pipe_slopes(self, is_open: Bools) -> tuple[Floats, Bools]:
        """Return the slopes and what is open. Set each pipe's `resistance`, and the stand-ins' flows."""
        network = self._network
        shares = self._solution.shares
        is_shut = self._pipes.is_shut_with(np.arange(network.link_count), self._is_burst)
        self.is_unbuilt = network.is_pipe & (is_shut & (shares > 0)).any(axis=1)
        can_open = ~is_shut & self._problem.options.exists
        link, option = np.nonzero(np.where(self.is_unbuilt[:, None], can_open, shares > 0))
        loss_m = self._pipes.select(link, option, self._is_burst[link]).loss(self._reference_m3s[link])[0]
        most_m = np.maximum(-minima(link, -loss_m, network.link_count), 1e-12)
        mean_m = sums(link, shares[link, option] * loss_m, network.link_count)
        self._present_m = np.where(self.is_unbuilt, tuning.UNBUILT_LOSS * most_m, mean_m)
        self.resistance = resistance = self._present_m / self._reference_m3s**self.exponent

        unbuilt = np.flatnonzero(self.is_unbuilt & can_open.any(axis=1))
        drop = np.clip(self._drop_m(unbuilt), -tuning.HUGE_DROP_M, tuning.HUGE_DROP_M)
        self.flow_m3s[:, unbuilt] = np.sign(drop) * (np.abs(drop) / resistance[unbuilt]) ** (1 / self.exponent)
        slope = self.exponent * resistance * np.abs(self.flow_m3s) ** (self.exponent - 1)
        # A stand-in with no drop across it must not short its two ends.
        slope[:, unbuilt] = np.maximum(slope[:, unbuilt], 0.1 * slope[:, unbuilt].max(axis=0) + 1e3 * self.least_slope)
        return slope, np.where(self.is_unbuilt, can_open.any(axis=1), is_open)

    @cached_property
    def loss_ratio(self) -> Floats:
        """Links by options: each option's loss over the design's."""
        loss_m = self._pipes.losses_m(self._reference_m3s, self._is_burst)
        is_shut = self._pipes.is_shut_with(np.arange(len(loss_m)), self._is_burst)
        return np.where(is_shut, np.inf, loss_m / self._present_m[:, None])

    def _drop_m(self, links: Ints | int) -> Floats:
        return self._head_m[:, self._network.start[links]] - self._head_m[:, self._network.end[links]]

    def _equipment_slope(self, link: int) -> Floats:
        flow = self.flow_m3s[:, link]
        setting = self._setting[:, link]
        kind = self._network.link_kind[link]
        size = np.maximum(np.abs(flow), 1e-9)
        drop = np.abs(self._drop_m(link))
        if any(pump.link == link for pump in self._problem.pumps):
            # In a load its lift is a decision; over the period it runs on a one-point curve.
            return drop / size * (0 if self._solution.case.loads else 2 / 3)
        if kind in (LinkKind.PUMP, LinkKind.GPV):
            speed = np.where((kind == LinkKind.PUMP) & (setting > 0), setting, 1.0)
            option = int(self._solution.shares[link].argmax())
            is_burst = bool(self._solution.case.is_burst[0, link])
            return speed * option_curve(self._problem, link, option, 1.0, is_burst=is_burst).loss(size / speed)[1]
        if kind == LinkKind.PBV:
            return np.where(drop <= setting + AT_SETTING_M, 0, 2 * drop / size)
        if kind == LinkKind.FCV:
            return np.where(flow >= setting * (1 - 1e-4), SHUT_RESISTANCE, 2 * drop / size)
        return 2 * drop / size

    def _holds(self, kind: LinkKind, held: Ints) -> Bools:
        """Tell where a valve of this kind has the pressure at the node `held` by its link at its setting."""
        holds = np.zeros(self.flow_m3s.shape, dtype=bool)
        is_valve = self._network.link_kind == kind
        is_valve[[site.link for site in self._problem.valve_sites]] = kind == LinkKind.PRV
        valves = np.flatnonzero(is_valve)
        pressure_m = self._head_m[:, held[valves]] - self._network.elevation_m[held[valves]]
        holds[:, valves] = np.abs(pressure_m - self._setting[:, valves]) < AT_SETTING_M
        return holds

    def _sensitivity(self, head_m: Floats, at_start: Floats, at_end: Floats) -> Sensitivity:
        network = self._network
        power = self._network.emitter_exponent
        if len(emitters := np.flatnonzero(network.emitter > 0)):
            pressure_m = np.maximum(np.abs(head_m[emitters] - network.elevation_m[emitters]), 1e-3)
            outlets = power * network.emitter[emitters] * pressure_m ** (power - 1)
            at_start, at_end = np.r_[at_start, outlets], np.r_[at_end, outlets]
        return Sensitivity(_nodal_system(network), at_start, at_start if np.array_equal(at_start, at_end) else at_end)

    def detour_odds(self, rng: np.random.Generator) -> Floats:
        """Estimate, by link, the resistance of all ways round it over its own: huge where there is no way round.

        Samples count by the power that the link loses in them.
        """
        totals = np.zeros((2, self._network.link_count))
        probes = max(tuning.SOLVES_AT_ONCE // len(self.samples), 2)
        for sample, flow_m3s in zip(self.samples, self.flow_m3s, strict=True):
            conductance = np.minimum(sample.at_start, sample.at_end)[: len(flow_m3s)] + 1e-30
            totals += (np.abs(flow_m3s) ** 3 + 1e-40) / conductance * np.array(sample.probe(conductance, probes, rng))
        passed, returned = totals
        return np.clip(returned / (passed + 1e-200), 1e-9, 1e7)


def kept_flow(loss_ratio: Floats, odds: Floats, exponent: float) -> Floats:
    """Return the share x of its flow that a pipe keeps when its resistance is scaled by a ratio.

    Its new loss equals the drop that the rest of the network then leaves it:  ratio x^n = 1 + n odds (1 - x).
    """
    ratio = np.minimum(loss_ratio, 1e30)
    rest = exponent * odds
    # Newton's method falls steadily to the root from either of these bounds on it.
    kept = np.minimum(((1 + rest) / ratio) ** (1 / exponent), 1 + 1 / rest)
    for _ in range(6):
        secant = ratio * kept ** (exponent - 1)
        kept = kept - (secant * kept - 1 + rest * (kept - 1)) / (exponent * secant + rest)
    return kept
