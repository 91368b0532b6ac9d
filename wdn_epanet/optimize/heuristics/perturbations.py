"""Designs to start from: one sized by a price on energy, and others with the flow rerouted round a loop."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.hydraulics.curves import Curves
from wdn_epanet.hydraulics.series import series_classes
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import whole_shares
from wdn_epanet.model.problem import Action
from wdn_epanet.optimize.heuristics.sizing_lp import fitting, rated
from wdn_epanet.optimize.iterate import Iterate, LimitedCircuit
from wdn_epanet.parallel.clock import Clock


def _losses(circuit: LimitedCircuit, arcs: Ints, flow: Floats) -> Floats:
    """Return arcs by options: the loss along these flows (negative in a pump), or inf where there is no such option."""
    place, option = np.nonzero(circuit.problem.options.exists[circuit.link[arcs]])
    losses = np.full((len(arcs), circuit.is_shut.shape[1]), np.inf)
    curves = Curves(circuit, arcs[place], option)
    loss = curves.open_loss(flow[place])[0] * np.where(flow[place] < 0, -1, 1)
    losses[place, option] = np.where(circuit.is_shut[arcs[place], option], 1e3 * (np.abs(flow[place]) > 1e-6), loss)
    return losses


def economic(state: Iterate, clock: Clock) -> Iterate:
    """Give each pipe its economic size, at the lowest price on lost power (by bisection) that leaves enough head.

        option = argmin over k of  cost[k] + price * |q| * loss[k](q)

    with the flow q in m3/s and the loss in metres. It needs no LP, so it is quick on any network.
    """
    circuit = state.circuit
    problem = state.circuit.problem
    options = state.circuit.problem.options
    arcs = np.flatnonzero(circuit.is_link)
    least_heads = circuit.min_head[np.isfinite(circuit.min_head)]
    spare = max(float(np.nanmax(circuit.fixed_head) - least_heads.mean()), 1.0) if len(least_heads) else 1.0
    typical = problem.options.cost.max(axis=1).sum() / (circuit.flow_scale * spare)
    low = 1e-4 * typical
    high = 1e2 * typical
    best = None
    for _ in range(9):
        price = np.sqrt(low * high)
        trial = best or state
        for _ in range(2):
            power = _losses(circuit, arcs, trial.flow[arcs]) * (np.abs(trial.flow[arcs]) + 1e-30)[:, None]
            lost = np.zeros(options.cost.shape)  # by group and option, in each link's worst load
            np.add.at(lost, options.leader, power.reshape(-1, *lost.shape).max(axis=0))
            fits = fitting(circuit, 1.05 * trial.flow, rated(trial, options.exists))
            worth = np.where(fits, options.group_cost + price * lost, np.inf)
            shares = whole_shares(problem, worth.argmin(axis=1)[problem.options.leader])
            trial = circuit.solve(shares, state.lift, trial, pin_supplies=True)
        is_resilient = (trial.margins.least[trial.margins.variable == Variable.INDEX] >= 0).all()
        if trial.converged and is_resilient and (trial.head >= circuit.head_limits(trial.flow, shares > 0)[0]).all():
            high = price
            best = trial
        else:
            low = price
        if clock.expired:
            break
    return best or state


class Perturber:
    """Good designs are nearly trees with thin closing pipes. A perturbation opens one, and chokes another."""

    def __init__(self, circuit: LimitedCircuit) -> None:
        self.circuit = circuit
        self._movable = np.flatnonzero((series_classes(circuit)[0] > 0) & circuit.is_pipe)
        ground = circuit.vertex_count
        merged = np.where(circuit.is_free, np.arange(ground), ground + circuit.load_of_vertex)
        self._start, self._end = merged[circuit.start], merged[circuit.end]
        self._first_arc = ground + len(circuit.loads)

    def perturb(self, state: Iterate, rng: np.random.Generator, count: int) -> Iterate:
        circuit = self.circuit
        shares = state.shares.copy()
        flow = state.flow.copy()
        for _ in range(count if len(self._movable) else 0):
            size = np.abs(flow[self._movable])
            thinness = 1 / (size + 0.3 * np.median(size) + 1e-12) ** 2
            loop, sign = self._loop(int(rng.choice(self._movable, p=thinness / thinness.sum())), flow, rng)
            if len(loop) < 2:
                continue
            # The further a pipe's flow is from the thin one's, the greater the change that choking it makes.
            pushes = -flow[loop] * sign
            ranked = np.argsort(np.abs(pushes))
            flow[loop] += sign * pushes[ranked[min(rng.geometric(0.25), int(rng.integers(1, len(loop))))]]
            self._resize(state, shares, loop[circuit.is_pipe[loop]], flow)
        return circuit.solve(shares, state.lift, state, pin_supplies=True)

    def _loop(self, closing: int, flow: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Return a loop through an arc that otherwise follows the main flows, and each arc's direction on it."""
        arcs = np.delete(np.arange(len(flow)), closing)
        length = rng.uniform(0.5, 2, len(arcs)) / (np.abs(flow[arcs]) + 1e-6 * self.circuit.flow_scale)
        # Each arc is a vertex between its two ends, so that parallel arcs stay apart.
        ends = np.r_[self._start[arcs], self._end[arcs]], np.tile(self._first_arc + arcs, 2)
        graph = csr_array((np.tile(length, 2), ends), shape=(self._first_arc + len(flow),) * 2)
        before = dijkstra(graph, directed=False, indices=self._start[closing], return_predecessors=True)[1]
        loop = [closing]
        sign = [1.0]
        at = self._end[closing]
        while before[at] >= 0:
            loop.append(before[at] - self._first_arc)
            sign.append(1.0 if self._start[loop[-1]] == at else -1.0)
            at = before[before[at]]
        return np.array(loop), np.array(sign)

    def _resize(self, state: Iterate, shares: Floats, arcs: Ints, flow: Floats) -> None:
        """Size the loop's pipes for their new flows, at the gradient that the loop had."""
        circuit = self.circuit
        options = self.circuit.problem.options
        links = circuit.link[arcs]
        length = circuit.problem.network.length_m[links]
        wanted = length * max(np.abs(state.drop[arcs]).sum() / max(length.sum(), 1e-9), 1e-9)
        misfit = np.abs(np.log((_losses(circuit, arcs, flow[arcs] + 1e-7) + 1e-30) / wanted[:, None]))
        misfit[~rated(state, options.exists)[links]] = np.inf
        is_omit = options.action[links] == Action.OMIT
        misfit[is_omit] = np.where(np.abs(flow[arcs]) < 1e-6, -1, np.inf)[is_omit.any(axis=1)]
        shares[options.leader[links]] = np.arange(shares.shape[1]) == misfit.argmin(axis=1)[:, None]
        shares[:] = shares[options.leader]
