"""The network at some steps of a run, linearised, and what another option for a pipe does to it.

Any change to a link acts on the rest as an extra flow along it, a injection, as in `model.response`.
"""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from wdn_epanet.hydraulics.equipment import SHUT_RESISTANCE, PowerLaw, pump_curve, valve_curve
from wdn_epanet.hydraulics.headloss import EXPONENT
from wdn_epanet.hydraulics.nodal import NodalSystem
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.network import LinkKind, Network
from wdn_epanet.optimize.period.cases import Run

_LEAST_SLOPE_M = 1e-3  # at the run's largest flow
_REGULATING_M = 0.005  # a valve this near its setting holds it
_UNBUILT_LOSS = 1e3  # a pipe that is not there stands in as one with this many times its narrowest option's loss
_MOST_UNBUILT_DROP_M = 100.0
_PROBES = 48


class _Graph:
    """What all steps share. One more node, of fixed head, takes the emitters' water."""

    def __init__(self, network: Network) -> None:
        self.emitters = np.flatnonzero(network.emitter > 0)
        nodes, links = network.node_count, np.arange(network.link_count)
        start, end = np.r_[network.start, self.emitters], np.r_[network.end, np.full(len(self.emitters), nodes)]
        self.nodal = NodalSystem(start, end, np.r_[~network.is_source, False])
        entries = np.repeat([-1.0, 1.0], len(links)), (np.r_[network.start, network.end], np.r_[links, links])
        self.inflow = csr_array(entries, shape=(nodes + 1, len(links)))  # nodes by links


@lru_cache(maxsize=2)
def _graph_of(network: Network) -> _Graph:
    return _Graph(network)


class LinearSteps:
    """Arrays are steps by links. Its flow moves by `at_start * dh[start] - at_end * dh[end]` plus its injection."""

    def __init__(self, run: Run, steps: Ints) -> None:
        self.run, self.steps = run, steps
        self.network = network = run.case.problem.network
        self.layout, self.exponent = _graph_of(network), EXPONENT[network.law]
        self.head_m, self.flow_m3s = run.head_m[steps], run.flow_m3s[steps]
        self._least_slope = _LEAST_SLOPE_M / max(np.abs(self.flow_m3s).max(), 1e-6)
        slope, is_open = self._pipe_slopes()
        for link in np.flatnonzero(~network.is_pipe & is_open.any(axis=0)).tolist():
            slope[:, link] = self._equipment_slope(link)
        conductance = 1 / np.where(is_open, np.clip(slope, self._least_slope, SHUT_RESISTANCE), SHUT_RESISTANCE)
        reduces, sustains = self._holds(LinkKind.PRV, network.end), self._holds(LinkKind.PSV, network.start)
        conductance[reduces | sustains] = 1 / self._least_slope
        self.at_start, self.at_end = conductance * ~reduces, conductance * ~sustains
        self._solvers = [self._factor(step) for step in range(len(steps))]

    def _pipe_slopes(self) -> tuple[Floats, Bools]:
        """Set each option's loss relative to the design's, give unbuilt a flow, and return slopes and what is open."""
        network, shares, is_shut = self.network, self.run.design.shares, self.run.case.is_shut
        reference = np.maximum(np.abs(self.flow_m3s).max(axis=0), 1e-4)
        loss = self.run.case.loss_m(reference)
        self.is_unbuilt = network.is_pipe & (is_shut & (shares > 0)).any(axis=1)
        can_open = ~is_shut & self.run.case.problem.options.exists
        unbuilt_loss = _UNBUILT_LOSS * np.where(can_open, loss, 1e-12).max(axis=1)
        present = np.where(self.is_unbuilt, unbuilt_loss, (shares * loss).sum(axis=1))
        self.loss_ratio = np.where(is_shut, np.inf, loss / present[:, None])
        resistance = present / reference**self.exponent

        unbuilt = np.flatnonzero(self.is_unbuilt & can_open.any(axis=1))
        drop = self.head_m[:, network.start[unbuilt]] - self.head_m[:, network.end[unbuilt]]
        drop = np.clip(drop, -_MOST_UNBUILT_DROP_M, _MOST_UNBUILT_DROP_M)
        self.flow_m3s[:, unbuilt] = np.sign(drop) * (np.abs(drop) / resistance[unbuilt]) ** (1 / self.exponent)
        slope = self.exponent * resistance * np.abs(self.flow_m3s) ** (self.exponent - 1)
        # A ghost with no drop across it must not short its two ends.
        slope[:, unbuilt] = np.maximum(slope[:, unbuilt], 0.1 * slope[:, unbuilt].max(axis=0) + 1e3 * self._least_slope)
        is_open = self.run.is_open[self.steps] & ~self.is_unbuilt
        is_open[:, unbuilt] = True
        return slope, is_open

    def _equipment_slope(self, link: int) -> Floats:
        network, case = self.network, self.run.case
        flow, setting = self.flow_m3s[:, link], self.run.setting[self.steps, link]
        size = np.maximum(np.abs(flow), 1e-9)
        drop = np.abs(self.head_m[:, network.start[link]] - self.head_m[:, network.end[link]])
        kind = network.link_kind[link]
        if any(pump.link == link for pump in case.problem.pumps):
            # In a load its lift is a decision; over the period it runs on a one-point curve.
            return drop / size * (2 / 3 if case.load is None else 0)
        if kind == LinkKind.PUMP:
            speed = np.where(setting > 0, setting, 1.0)
            return speed * _slope(link, network, size / speed)
        if kind == LinkKind.GPV:
            return _slope(link, network, size)
        if kind == LinkKind.PBV:
            return np.where(drop <= setting + _REGULATING_M, 0, 2 * drop / size)
        if kind == LinkKind.FCV:
            return np.where(flow >= setting * (1 - 1e-4), SHUT_RESISTANCE, 2 * drop / size)
        return 2 * drop / size

    def _holds(self, kind: LinkKind, held: Ints) -> Bools:
        """Tell where a valve of this kind regulates the pressure at the node `held` by its link."""
        holds, valves = np.zeros(self.flow_m3s.shape, dtype=bool), np.flatnonzero(self.network.link_kind == kind)
        at = np.ix_(self.steps, valves)
        pressure = self.head_m[:, held[valves]] - self.network.elevation_m[held[valves]]
        holds[:, valves] = self.run.is_open[at] & (np.abs(pressure - self.run.setting[at]) < _REGULATING_M)
        return holds

    def _factor(self, step: int) -> tuple:
        network, emitters = self.network, self.layout.emitters
        at_start, at_end = self.at_start[step], self.at_end[step]
        if len(emitters):
            pressure = np.maximum(np.abs(self.head_m[step, emitters] - network.elevation_m[emitters]), 1e-3)
            outlets = network.emitter_exponent * network.emitter[emitters] * pressure ** (network.emitter_exponent - 1)
            at_start, at_end = np.r_[at_start, outlets], np.r_[at_end, outlets]
        return self.layout.nodal.factor(at_start, at_start if np.array_equal(at_start, at_end) else at_end)

    def respond(self, step: int, injections: Floats) -> tuple[Floats, Floats]:
        """Return the rise in heads and in flows for columns of injections, with every source's head held."""
        rise = self._solvers[step][0](self.layout.inflow @ injections)
        upper, lower = rise[self.network.start], rise[self.network.end]
        return rise, injections + self.at_start[step, :, None] * upper - self.at_end[step, :, None] * lower

    def gradients(self, step: int, on_heads: Floats | None, on_flows: Floats | None) -> Floats:
        """Return links by columns: what a unit of injection adds to each weighted sum of heads and flows."""
        right: Floats | float = 0.0 if on_heads is None else on_heads
        if on_flows is not None:
            link, column = np.nonzero(on_flows)
            right = right + np.zeros((self.network.node_count + 1, on_flows.shape[1]))
            np.add.at(right, (self.network.start[link], column), self.at_start[step, link] * on_flows[link, column])
            np.add.at(right, (self.network.end[link], column), -self.at_end[step, link] * on_flows[link, column])
        adjoint = self._solvers[step][1](right)
        return adjoint[self.network.end] - adjoint[self.network.start] + (0.0 if on_flows is None else on_flows)

    def source_injections(self, step: int, nodes: Ints) -> Floats:
        """Return links by these sources: the injections that act as a metre more head at each."""
        leaves, enters = self.network.start[:, None] == nodes, self.network.end[:, None] == nodes
        return leaves * self.at_start[step, :, None] - enters * self.at_end[step, :, None]

    def indispensability(self, rng: np.random.Generator) -> Floats:
        """Estimate, by link, the resistance of every way round it over its own: huge where there is no way round.

        Random injections give the diagonal of the response in a few solves (Hutchinson), where the exact one takes a
        solve a link. Steps count by the power that the link loses in them.
        """
        returned, passed = np.zeros((2, self.network.link_count))
        probes = max(_PROBES // len(self.steps), 2)
        for step, conductance in enumerate(np.minimum(self.at_start, self.at_end) + 1e-30):
            injections = np.sqrt(conductance)[:, None] * rng.choice([-1.0, 1.0], (len(conductance), probes))
            flows = self.respond(step, injections)[1]
            weight = (np.abs(self.flow_m3s[step]) ** 3 + 1e-40) / conductance
            returned += weight * ((flows - injections) ** 2).sum(axis=1)
            passed += weight * (flows**2).sum(axis=1)
        return np.clip(returned / (passed + 1e-200), 1e-9, 1e7)


def _slope(link: int, network: Network, flow: Floats) -> Floats:
    is_pump = network.link_kind[link] == LinkKind.PUMP
    curve = pump_curve(network, link, 1.0) if is_pump else valve_curve(network, link, np.nan)
    if isinstance(curve, PowerLaw):
        return curve.exponent * curve.coefficient * flow ** (curve.exponent - 1)
    return curve.loss(flow)[1]


def kept_flow(loss_ratio: Floats, indispensability: Floats, exponent: float) -> Floats:
    """Return the share x of its flow that a pipe keeps when its loss is scaled: ratio x^n = 1 + n odds (1 - x)."""
    ratio, rest = np.minimum(loss_ratio, 1e30), exponent * indispensability
    # Newton's method falls steadily to the root from either of these bounds on it.
    kept = np.minimum(((1 + rest) / ratio) ** (1 / exponent), 1 + 1 / rest)
    for _ in range(6):
        secant = ratio * kept ** (exponent - 1)
        kept = kept - (secant * kept - 1 + rest * (kept - 1)) / (exponent * secant + rest)
    return kept
