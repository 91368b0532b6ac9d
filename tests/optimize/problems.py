"""Seeded tiny problems, one kind for each feature that the search and the bound must cover."""

from dataclasses import replace

import numpy as np

from tests.networks import SIZES, load_of, network_of, options_of, pumped_problem, random_network
from wdn_epanet.model.network import Law, LinkKind, Scenario
from wdn_epanet.model.problem import Action, Problem, SizedTank

THREE_SIZES = SIZES[:3]


def plain(seed, split, limits=None, **shape):
    network = random_network(seed, **shape)
    return Problem(network, options_of(network, THREE_SIZES), (load_of(network, **(limits or {})),), split, 0.0)


def several_loads(seed, split, law=Law.HAZEN_WILLIAMS):
    """A peak, a fire at the last junction, and a burst of the pipe that closes the loop."""
    problem = plain(seed, split, law=law)
    network = problem.network
    fire = load_of(network, "fire", 0.5, min_pressure=10)
    fire.conditions.demand_m3s[3] += 0.02
    burst = replace(load_of(network, "burst", 0.8), scenario=Scenario(closed=frozenset([network.link_count - 1])))
    return replace(problem, loads=(*problem.loads, fire, burst))


def upgrade(seed, split, law=Law.HAZEN_WILLIAMS):
    problem = plain(seed, split, law=law, minor_loss=4 * (seed % 2), limits={"max_velocity": 2.5})
    actions = {1: [Action.KEEP, Action.DUPLICATE], 2: [Action.KEEP, Action.REPLACE], 4: [Action.REPLACE, Action.OMIT]}
    return replace(problem, options=options_of(problem.network, THREE_SIZES, actions))


def grouped(seed, split):
    problem = plain(seed, split)
    return replace(problem, options=options_of(problem.network, THREE_SIZES, leader=[0, 1, 1, 3, 1]))


def raised(seed, split):
    problem = plain(seed, split, sources=2, junctions=3)
    return replace(problem, tanks=(SizedTank(4, 8.0, 1500.0),))


def pumped(seed, split, **more):
    problem = pumped_problem(seed, split=split, **more)
    return replace(problem, options=options_of(problem.network, THREE_SIZES))


def stored(seed, split):
    problem = pumped(seed, split, capital_cost=5e4)
    tank = replace(problem.tanks[0], sizes_volume=True, cost_per_m3=20.0, reserve_m3=50.0)
    return replace(problem, tanks=(tank,), loads=tuple(replace(load, seconds_a_day=3e4) for load in problem.loads))


def equipped(seed, split, kind=LinkKind.PIPE, setting=np.nan, direction=0, curve=None, power=None, emitter=0.0):
    """A loop fed from two reservoirs, the second of them through the equipment."""
    rng = np.random.default_rng(seed)
    network = network_of(
        np.r_[rng.uniform(0.004, 0.02, 3), 0, 0],
        np.r_[rng.uniform(0, 10, 3), 0, 0],
        [rng.uniform(36, 44), 25 if kind == LinkKind.PUMP else rng.uniform(40, 55)],
        [(5, 0), (0, 1), (1, 2), (0, 2), (6, 3), (3, 4), (4, 2)],
        rng.uniform(200, 900, 7),
        link_kind=np.array([LinkKind.PIPE] * 5 + [kind, LinkKind.PIPE]),
        minor_loss=np.r_[np.zeros(5), 2.0, 0],
        diameter_m=np.full(7, 0.15),
        emitter=np.r_[0, emitter, np.zeros(5)],
        curves={} if curve is None else {5: np.array(curve)},
        power_m4s={} if power is None else {5: power},
    )
    load = load_of(network)
    load.conditions.setting[5], load.conditions.direction[5] = setting, direction
    return Problem(network, options_of(network, THREE_SIZES, {4: [Action.KEEP], 5: [Action.KEEP]}), (load,), split, 0.0)


def injected(seed, split):
    problem = plain(seed, split)
    problem.loads[0].conditions.demand_m3s[2] = -0.02
    return problem


def _with(build, **arguments):
    return lambda seed, split: build(seed, split, **arguments)


KINDS = {
    "hazen-williams": plain,
    "darcy-weisbach": _with(plain, law=Law.DARCY_WEISBACH),
    "chezy-manning": _with(plain, law=Law.CHEZY_MANNING),
    "minor losses": _with(plain, minor_loss=10),
    "two loops": _with(plain, loops=2),
    "two sources": _with(plain, sources=2),
    "two sources, darcy-weisbach": _with(plain, sources=2, law=Law.DARCY_WEISBACH),
    "velocity": _with(plain, limits={"max_velocity": 1.9}),
    "gradient": _with(plain, limits={"max_gradient": 0.02}),
    "most pressure": _with(plain, limits={"max_pressure": 37.0}),
    "least flow": _with(plain, limits={"min_flow": 0.004}),
    "loads": several_loads,
    "loads, darcy-weisbach": _with(several_loads, law=Law.DARCY_WEISBACH),
    "upgrade": upgrade,
    "upgrade, darcy-weisbach": _with(upgrade, law=Law.DARCY_WEISBACH),
    "same size": grouped,
    "negative demand": injected,
    "check valve": _with(equipped, direction=1),
    "emitter": _with(equipped, emitter=0.002),
    "one-point pump": _with(equipped, kind=LinkKind.PUMP, setting=0.95, curve=[(0.02, 20)]),
    "four-point pump": _with(
        equipped, kind=LinkKind.PUMP, setting=1.0, curve=[(0, 28), (0.01, 26), (0.03, 15), (0.04, 2)]
    ),
    "constant-power pump": _with(equipped, kind=LinkKind.PUMP, setting=1.0, power=0.3),
    "PRV": _with(equipped, kind=LinkKind.PRV, setting=35.0),
    "PSV": _with(equipped, kind=LinkKind.PSV, setting=39.0),
    "PBV": _with(equipped, kind=LinkKind.PBV, setting=4.0),
    "FCV": _with(equipped, kind=LinkKind.FCV, setting=0.008),
    "TCV": _with(equipped, kind=LinkKind.TCV, setting=60.0),
    "GPV": _with(equipped, kind=LinkKind.GPV, curve=[(0, 0), (0.01, 2), (0.03, 3), (0.05, 12)]),
}
LIFTED_KINDS = {
    "raised source": raised,
    "pump and tank": pumped,
    "pump, tank and least flow": _with(pumped, min_flow=0.001),
    "capital and volume": stored,
}
