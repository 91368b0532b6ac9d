"""SciPy's differential evolution driving the EPANET toolkit, with each generation shared out over the cores.

A design that meets the limits beats any that does not, and of two that do not the lesser breach wins (Deb's rule). A
trial that costs more than the design it challenges is not simulated. A population that has converged makes way
for a new one of twice the size.
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, differential_evolution

from benchmarks.records import Claims, Job, Trace
from benchmarks.toolkit import Direct, Written, suits_direct
from wdn_epanet.decisions.registry import costs
from wdn_epanet.epanet.model import Model
from wdn_epanet.formulate import Formulation
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.hydraulics.pipes import pipe_table
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.parallel.pool import Pool

FIRST_POPULATION = 60
LARGEST_POPULATION = 480
SETTINGS = {"strategy": "rand1bin", "mutation": (0.3, 0.7), "recombination": 0.8, "tol": 1e-4}
INFEASIBLE = 1e12  # above any cost; multiplies one plus the breach
DESIGNS_KEPT = 20


class Genes:
    """A gene for each pipe with a choice, then one for each lift and raise.

    A pipe's gene counts its options from the cheapest. Where the pipe may be split, and one equivalent diameter can
    stand for the two pieces, the gene's fraction is the share of the next size.
    """

    def __init__(self, problem: Problem, may_split: bool) -> None:
        options = problem.options
        self.problem = problem
        self.links = np.flatnonzero(
            (options.exists.sum(axis=1) > 1) & (options.leader == np.arange(len(options.leader)))
        )
        self._order = np.argsort(np.where(options.exists, options.cost, inf), axis=1, kind="stable")[self.links]
        is_power_law = pipe_table(problem.network, options).is_power_law[:-1]
        self._splits = (may_split & is_power_law & (problem.mixable == options.exists).all(axis=1))[self.links]
        self._last = options.exists[self.links].sum(axis=1) - 1
        self._shortest = problem.min_segment_m * (1 + 1e-9) / problem.network.length_m[self.links]
        lifts = [pump.max_lift_m for pump in problem.pumps] * len(problem.loads)
        self.upper = np.r_[self._last + 0.5, lifts, [tank.max_raise_m for tank in problem.tanks]]
        self.lower = np.where(np.arange(len(self.upper)) < len(self.links), -0.5, 0.0)

    def designs(self, members: Floats, *, with_state: bool = False) -> Iterator[Design]:
        """Yield each row's design. Flows and heads are zero unless asked for, or needed to write or price it."""
        problem = self.problem
        loads = len(self.problem.loads)
        sizes, lifts, raises = np.split(members, [len(self.links), len(self.upper) - len(problem.tanks)], axis=1)
        flow, head = (np.zeros((loads, count)) for count in (problem.network.link_count, problem.network.node_count))
        for shares, lift_m, raise_m in zip(self._shares(sizes), lifts, raises, strict=True):
            arrays = {"shares": shares, "lift_m": lift_m.reshape(loads, -1), "raise_m": raise_m}
            is_solved = with_state or problem.pumps or problem.tanks
            yield predict(problem, **arrays) if is_solved else Design(arrays, flow, head)

    def _shares(self, sizes: Floats) -> Floats:
        options, member, gene = self.problem.options, *np.indices(sizes.shape)
        sizes = np.clip(sizes, 0, self._last)
        sizes = np.where(self._splits & (np.abs(sizes - sizes.round()) >= self._shortest), sizes, sizes.round())
        below = np.floor(sizes).astype(int)
        above = np.ceil(sizes).astype(int)
        shares = np.zeros((len(sizes), *options.cost.shape))
        shares[:, options.exists.sum(axis=1) == 1, 0] = 1
        shares[member, self.links, self._order[gene, above]] = sizes - below
        shares[member, self.links, self._order[gene, below]] = 1 - (sizes - below)
        return shares[:, options.leader]


class Fitness:
    """What each worker holds."""

    def __init__(self, model: Model, genes: Genes, is_direct: bool, clock: Clock) -> None:
        self._genes = genes
        self._clock = clock
        self._engine = (Direct if is_direct else Written)(model, genes.problem)

    def of(self, trials: Floats, rivals: Floats) -> list[float]:
        """Return each trial's fitness, or inf for those that there is no time for."""
        fitness = [inf] * len(trials)
        for number, design in enumerate(self._genes.designs(trials)):
            if self._clock.expired:
                break
            fitness[number] = self._of(design, rivals[number])
        return fitness

    def _of(self, design: Design, rival: float) -> float:
        cost = costs(self._genes.problem, design).total
        if cost > rival:
            return cost
        breach = self._engine.breach(design)
        return INFEASIBLE * (1 + breach) if breach else cost


class _Rating(NamedTuple):
    """One worker's part of a generation."""

    part: slice
    trials: Floats
    rivals: Floats

    def run(self, fitness: Fitness) -> list[float]:
        return fitness.of(self.trials, self.rivals)


def solve(formulation: Formulation, job: Job) -> Claims:
    is_direct = suits_direct(formulation.problem)
    clock = Clock(job.time_limit)
    genes = Genes(formulation.problem, is_direct)
    rng = np.random.default_rng(job.seed)
    with Pool(job.workers, Fitness, formulation.model, genes, is_direct, clock) as pool:
        search = _Search(pool, job.workers, clock)
        size = FIRST_POPULATION
        while len(genes.upper) and not clock.expired:
            search.evolve(genes, size, rng)
            size = min(2 * size, LARGEST_POPULATION)
    seconds = clock.elapsed
    designs = list(genes.designs(np.array(search.bests[::-1]), with_state=True)) if search.bests else []
    return Claims(designs, search.costs, [], seconds)


class _Search:
    def __init__(self, pool: Pool, workers: int, clock: Clock) -> None:
        self._pool = pool
        self._workers = workers
        self._clock = clock
        self._rivals = np.zeros(0)  # the fitness of the population
        self.costs: Trace = []
        self.bests: list[Floats] = []

    def evolve(self, genes: Genes, size: int, rng: np.random.Generator) -> None:
        """Run one population, which starts at random but for the widest design."""
        self._rivals = np.full(size, inf)
        population = rng.uniform(genes.lower, genes.upper, (size, len(genes.upper)))
        population[0] = genes.upper
        differential_evolution(
            self._fitness,
            list(zip(genes.lower, genes.upper, strict=True)),
            init=population,
            maxiter=10**9,
            callback=self._after_generation,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=rng,
            **SETTINGS,
        )

    def _fitness(self, by_gene: Floats) -> Floats:
        trials = by_gene.T
        fitness = np.empty(by_gene.shape[1])
        for worker in range(self._workers):
            part = slice(worker, None, self._workers)
            self._pool.submit(_Rating(part, trials[part], self._rivals[part]))
        while self._pool.busy:
            if done := self._pool.next():
                fitness[done.task.part] = done.result
        # A trial that was not simulated costs more than a feasible rival, so it is never the best so far.
        best = fitness.argmin()
        if fitness[best] < (self.costs[-1][1] if self.costs else INFEASIBLE):
            self.costs.append((self._clock.elapsed, float(fitness[best])))
            self.bests = [*self.bests[1 - DESIGNS_KEPT :], trials[best].copy()]
        return fitness

    def _after_generation(self, intermediate_result: OptimizeResult) -> bool:
        self._rivals = intermediate_result.population_energies
        return self._clock.expired
