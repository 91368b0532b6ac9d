"""Small problems built in code, without any file."""

from dataclasses import replace

import numpy as np

from wdn_epanet.constraints.registry import STUDY_LIMITS
from wdn_epanet.model.network import Conditions, Law, LinkKind, Network, NodeKind, Scenario
from wdn_epanet.model.problem import Action, Load, Options, Problem, Size, SizedPump, SizedTank
from wdn_epanet.model.units import Units

ROUGHNESS = {Law.HAZEN_WILLIAMS: 120.0, Law.DARCY_WEISBACH: 1e-4, Law.CHEZY_MANNING: 0.011}
SIZES = tuple(Size(f"DN{mm}", mm / 1000, cost) for mm, cost in ((80, 14.0), (125, 27.0), (200, 50.0), (300, 98.0)))


def network_of(demands, elevations, source_heads, ends, lengths, law=Law.HAZEN_WILLIAMS, **fields):
    """Junctions come first, then reservoirs. Every link is a pipe unless `link_kind` says otherwise."""
    start, end = np.array(ends).T
    nodes, links = len(demands) + len(source_heads), len(start)
    defaults = {
        "units": Units(),
        "law": law,
        "node_ids": tuple(f"N{i}" for i in range(nodes)),
        "node_kind": np.array([NodeKind.JUNCTION] * len(demands) + [NodeKind.RESERVOIR] * len(source_heads)),
        "elevation_m": np.r_[elevations, source_heads].astype(float),
        "base_demand_m3s": np.r_[demands, np.zeros(len(source_heads))],
        "emitter": np.zeros(nodes),
        "link_ids": tuple(f"L{i}" for i in range(links)),
        "link_kind": np.full(links, LinkKind.PIPE),
        "start": start,
        "end": end,
        "length_m": np.array(lengths, dtype=float),
        "diameter_m": np.full(links, 0.1),
        "roughness": np.full(links, ROUGHNESS[law]),
        "minor_loss": np.zeros(links),
    }
    return Network(**(defaults | fields))


def options_of(network, sizes=SIZES, actions=None, leader=None):
    """`actions` maps a pipe to its actions; the others are replaced."""
    rows = []
    for link in range(network.link_count):
        old, length, row = (network.diameter_m[link], network.roughness[link]), network.length_m[link], []
        for action in (actions or {}).get(link, [Action.REPLACE]) if network.is_pipe[link] else [Action.KEEP]:
            if action in (Action.REPLACE, Action.DUPLICATE):
                row += [(action, s.cost_per_m * length, s.diameter_m, old[1], i) for i, s in enumerate(sizes)]
            else:
                row.append((action, 0.0, *old, -1))
        rows.append(row)
    width = max(len(row) for row in rows)
    padding = (Action.NONE, 0.0, 0.1, ROUGHNESS[network.law], -1)
    action, cost, diameter, roughness, size = np.array([r + [padding] * (width - len(r)) for r in rows]).transpose(
        2, 0, 1
    )
    leader = np.arange(network.link_count) if leader is None else np.array(leader)
    return Options(action.astype(int), cost, diameter, roughness, size.astype(int), tuple(sizes), leader)


def load_of(network, name="load", multiplier=1.0, min_pressure=20.0, supply=None, **limits):
    conditions = Conditions(
        network.base_demand_m3s * multiplier,
        np.where(network.is_source, network.elevation_m, np.nan),
        np.ones(network.link_count, dtype=bool),
        np.zeros(network.link_count, dtype=int),
        np.where(network.link_kind == LinkKind.PUMP, 1.0, np.nan),
    )
    allowed = {}
    for key, value in {"min_pressure": min_pressure, **limits}.items():
        applies = network.is_pipe if STUDY_LIMITS[key].on_links else ~network.is_source
        allowed[key] = np.where(applies, value, -STUDY_LIMITS[key].sense * np.inf)
    return Load(name, Scenario(), conditions, allowed, supply or {})


def random_network(seed, junctions=4, loops=1, sources=1, law=Law.HAZEN_WILLIAMS, minor_loss=0.0):
    """A random tree on the junctions, a pipe from each source, and `loops` more pipes."""
    rng = np.random.default_rng(seed)
    ends = [(junctions + s, int(rng.integers(junctions)) if s else 0) for s in range(sources)]
    ends += [(int(rng.integers(j)), j) for j in range(1, junctions)]
    ends += [tuple(rng.choice(junctions, 2, replace=False)) for _ in range(loops)]
    return network_of(
        rng.uniform(0.003, 0.02, junctions),
        rng.uniform(0, 12, junctions),
        rng.uniform(42, 50, sources),
        ends,
        rng.uniform(200, 900, len(ends)),
        law,
        minor_loss=rng.uniform(0, minor_loss, len(ends)),
    )


def random_problem(seed, *, split=True, limits=None, **shape):
    network = random_network(seed, **shape)
    return Problem(network, options_of(network), (load_of(network, **(limits or {})),), split, min_segment_m=0.0)


def pumped_problem(seed, *, split=True, capital_cost=0.0, **limits):
    """A low reservoir behind a sized pump, and a sized tank that supplies a peak and is refilled at night."""
    base = random_network(seed, sources=2)
    kinds = np.r_[LinkKind.PUMP, base.link_kind[1:]]
    network = replace(base, link_kind=kinds, elevation_m=np.r_[base.elevation_m[:-2], 25.0, 34.0])
    tank, drawn = network.node_count - 1, 0.4 * network.base_demand_m3s.sum()
    loads = (
        load_of(network, "peak", supply={tank: (drawn, drawn)}, **limits),
        load_of(network, "night", 0.3, supply={tank: (-drawn / 2, -drawn / 2)}, **limits),
    )
    pump = SizedPump(0, 40.0, np.array([4e4, 3e4]), capital_cost)
    return Problem(network, options_of(network), loads, split, 0.0, (pump,), (SizedTank(tank, 15.0, 900.0),))
