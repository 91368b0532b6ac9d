"""Write a seeded, looped town of any size as a study: `python -m benchmarks.towns 1000 town-1000`.

Junctions stand on a bent street grid over rolling ground. Every junction is connected, about a quarter of the pipes
close loops, and the rest of the streets are left out, which leaves dead ends and blocks of many sizes.
"""

import argparse
import math
from pathlib import Path

import networkx as nx
import numpy as np
from scipy.cluster.vq import kmeans2

from wdn_epanet.model.arrays import Floats

PIPES_A_JUNCTION = 1.3
PIPES_A_RESERVOIR = 2000
FEWEST_PIPES = 20
BLOCK_M = 150.0
MEAN_DEMAND_LPS = 1.2
MIN_PRESSURE_M = 25
SPARE_HEAD_M = 15  # what the highest junction may lose on the way from a reservoir
DIAMETERS_MM = (80, 100, 150, 200, 250, 300, 400, 500, 600, 800, 1000, 1200)


def write_town(folder: Path, pipes: int, seed: int = 0) -> Path:
    """Write network.inp with exactly `pipes` pipes, catalogue.csv and study.toml. Return the study's path."""
    if pipes < FEWEST_PIPES:
        raise ValueError(f"a town has at least {FEWEST_PIPES} pipes")
    folder.mkdir(parents=True, exist_ok=True)
    prices = [f"DN{diameter},{diameter},{18 + 0.035 * diameter**1.4:.2f}" for diameter in DIAMETERS_MM]
    files = {
        "network.inp": _network(pipes, np.random.default_rng(seed)),
        "catalogue.csv": ["name,diameter_mm,cost_per_m", *prices],
        "study.toml": [
            'network = "network.inp"',
            'catalogue = "catalogue.csv"',
            "[limits]",
            f"min_pressure = {MIN_PRESSURE_M}",
        ],
    }
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / "study.toml"


def _network(pipes: int, rng: np.random.Generator) -> list[str]:
    reservoirs = math.ceil(pipes / PIPES_A_RESERVOIR)
    places, streets = _streets(pipes - reservoirs, rng)
    elevations = _ground_m(places, rng)
    demands = rng.lognormal(0, 0.7, len(places)) * (rng.random(len(places)) < 0.85)
    demands *= MEAN_DEMAND_LPS / demands.mean()
    centres, _ = kmeans2(places, places[rng.choice(len(places), reservoirs, replace=False)])
    feeds = [int(np.linalg.norm(places - centre, axis=1).argmin()) for centre in centres]
    heads = elevations.max() + MIN_PRESSURE_M + SPARE_HEAD_M + rng.uniform(0, 3, reservoirs)
    lengths = [np.linalg.norm(places[a] - places[b]) * rng.uniform(1, 1.15) for a, b in streets]
    return [
        "[TITLE]",
        f"A generated town of {pipes} pipes",
        "[JUNCTIONS]",
        *(f"J{n} {elevations[n]:.2f} {demands[n]:.3f}" for n in range(len(places))),
        "[RESERVOIRS]",
        *(f"R{n} {head:.2f}" for n, head in enumerate(heads)),
        "[PIPES]",
        *(f"M{n} R{n} J{feed} 500 {DIAMETERS_MM[-1]} 130" for n, feed in enumerate(feeds)),
        *(f"P{n} J{a} J{b} {lengths[n]:.1f} 300 130" for n, (a, b) in enumerate(streets)),
        "[OPTIONS]",
        "Units LPS",
        "Headloss H-W",
        "[COORDINATES]",
        *(f"J{n} {x:.1f} {y:.1f}" for n, (x, y) in enumerate(places)),
        *(f"R{n} {x:.1f} {y:.1f}" for n, (x, y) in enumerate(places[feeds] + BLOCK_M / 2)),
        "[END]",
    ]


def _streets(count: int, rng: np.random.Generator) -> tuple[Floats, list[tuple[int, int]]]:
    """Return the junctions' places and `count` streets that connect them all."""
    junctions = round(count / PIPES_A_JUNCTION)
    across = math.ceil(math.sqrt(junctions))
    grid = np.column_stack(np.divmod(np.arange(junctions), across)) * BLOCK_M
    places = grid + BLOCK_M * (np.sin(grid[:, ::-1] / (7 * BLOCK_M)) + rng.uniform(-0.3, 0.3, grid.shape))
    possible = [(n, n + 1) for n in range(junctions - 1) if (n + 1) % across]
    possible += [(n, n + across) for n in range(junctions - across)]
    graph = nx.Graph((a, b, {"weight": rng.random()}) for a, b in possible)
    tree = nx.minimum_spanning_tree(graph)
    spare = [street for street in possible if not tree.has_edge(*street)]
    closing = [spare[n] for n in rng.choice(len(spare), count - junctions + 1, replace=False)]
    return places, sorted([*tree.edges, *closing])


def _ground_m(places: Floats, rng: np.random.Generator) -> Floats:
    """Return rolling ground: a few long waves, up to 15 m either side of 50 m."""
    waves = rng.normal(0, 1 / 1200, (2, 5))
    return 50 + 3 * np.sin(places @ waves + rng.uniform(0, 2 * np.pi, 5)).sum(axis=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pipes", type=int)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(write_town(arguments.folder, arguments.pipes, arguments.seed))
