"""Where to draw each node and link. MapPoints are complex numbers, x + iy."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, laplacian
from scipy.sparse.linalg import spsolve

from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.network import Network

MapPoints = NDArray[np.complex128]

# Distances are kept to so many pivots that there are about this many in all, so time grows with the network.
DISTANCES = 100_000
FEWEST_PIVOTS = 20
RELAXING_ROUNDS = 60
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def is_surveyed(network: Network) -> bool:
    """Whether the model's coordinates make a map: most nodes have them, and they are not all one point."""
    known = [point for point in network.coordinates.values() if np.isfinite(point).all()]
    return 2 * len(known) > network.node_count and len(set(known)) > 1


def node_points(network: Network) -> MapPoints:
    if not is_surveyed(network):
        return _laid_out(_graph(network))
    points = np.full(network.node_count, np.nan, complex)
    points[list(network.coordinates)] = [complex(*point) for point in network.coordinates.values()]
    missing = ~np.isfinite(points)
    if missing.any():
        points[missing] = _between_neighbours(network, points, missing)
    return points


def link_routes(network: Network, points: MapPoints) -> list[list[complex]]:
    """Return each link's points from its start to its end."""
    vertices = network.vertices if is_surveyed(network) else {}
    ends = zip(points[network.start].tolist(), points[network.end].tolist(), strict=True)
    return [
        [start, *(complex(*vertex) for vertex in vertices.get(link, ())), end] for link, (start, end) in enumerate(ends)
    ]


def piece_routes(network: Network, pipes: pd.DataFrame, routes: list[list[complex]]) -> Iterator[list[complex]]:
    """Yield a route for each row of a result's pipes. A segment has its share of its pipe's, and a twin the whole."""
    rows = pipes[["pipe", "action", f"length_{network.units.length}"]].itertuples(index=False, name=None)
    laid: dict[int, float] = defaultdict(float)  # how far along each pipe its earlier segments reach
    for pipe, action, length in rows:
        link = network.link_index[pipe]
        share = length * network.units.length_m / network.length_m[link]
        if action != "duplicate" and 0 < share < 1 - 1e-4:
            yield stretch(routes[link], laid[link], laid[link] + share)
            laid[link] += share
        else:
            yield routes[link]


def along(route: list[complex], shares: list[float]) -> list[complex]:
    """Return the points at these shares of a route's length."""
    if len(route) == 2:
        return [route[0] + share * (route[1] - route[0]) for share in shares]
    return np.interp(shares, _shares(route), route).tolist()


def stretch(route: list[complex], start: float, end: float) -> list[complex]:
    """Return the part of a route between two shares of its length."""
    first, last = along(route, [start, end])
    return [first, *(point for point, share in zip(route, _shares(route), strict=True) if start < share < end), last]


def _shares(route: list[complex]) -> np.ndarray:
    distance = np.r_[0, np.abs(np.diff(route)).cumsum()]
    return distance / (distance[-1] or 1)


def _graph(network: Network) -> sparse.csr_array:
    """Edge lengths follow the pipes' loosely, so that neither a trunk main nor a stub takes over the picture."""
    lengths = network.length_m[network.length_m > 0]
    length = np.sqrt(np.clip(network.length_m / (np.median(lengths) if len(lengths) else 1), 0.25, 9))
    ends, first = np.unique(np.sort([network.start, network.end], axis=0), axis=1, return_index=True)
    graph = sparse.csr_array((length[first], tuple(ends)), shape=(network.node_count,) * 2)
    return graph + graph.T


def _spiral(count: int) -> MapPoints:
    """Return unit steps that all point different ways, which part the nodes that would fall on one spot."""
    return np.exp(1j * GOLDEN_ANGLE * np.arange(count))


def _between_neighbours(network: Network, points: MapPoints, missing: Bools) -> MapPoints:
    """Put each node that has no coordinates near the mean of its neighbours."""
    centre = points[~missing].mean()
    spacing = np.abs(points[~missing] - centre).mean() / np.sqrt(network.node_count)
    rows = sparse.csr_array(laplacian(_graph(network).sign()))[missing]
    # The slight pull to the centre places the parts of the network in which no node has coordinates.
    system = rows[:, missing] + 1e-9 * sparse.eye_array(int(missing.sum()))
    pull = -rows[:, ~missing] @ (points[~missing] - centre)
    return centre + spsolve(system.tocsc().astype(complex), pull) + 0.5 * spacing * _spiral(len(pull))


def _laid_out(graph: sparse.csr_array) -> MapPoints:
    """Make distances on the page like those along the pipes: classical scaling on pivots, then less stress."""
    count = graph.shape[0]
    pivots, distance = _pivots(graph, min(count, max(DISTANCES // count, FEWEST_PIVOTS)))
    squared = distance**2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
    axes = np.linalg.svd(centred, full_matrices=False)
    points = axes.Vh[0] * axes.S[0] + 1j * axes.Vh[1] * axes.S[1]
    points *= distance.sum() / np.abs(points[pivots, None] - points).sum()
    return _relaxed(points + 0.1 * _spiral(count), graph.tocoo(), pivots, distance)


def _pivots(graph: sparse.csr_array, count: int) -> tuple[Ints, Floats]:
    """Return nodes that lie far apart, and the distances from each of them to every node."""
    pivots = []
    rows = []
    nearest = np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        rows.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    distance = np.array(rows)
    apart = np.isinf(distance)  # in parts that no pipe joins
    return np.array(pivots), np.where(apart, distance[~apart].max() + 1, distance)


def _relaxed(points: MapPoints, edges: sparse.coo_array, pivots: Ints, distance: Floats) -> MapPoints:
    """Move each node to the weighted mean of where its neighbours and the pivots would have it."""
    count = len(points)
    node = np.concatenate([edges.row, np.tile(np.arange(count), len(pivots))])
    other = np.concatenate([edges.col, np.repeat(pivots, count)])
    wanted = np.concatenate([edges.data, distance.ravel()])
    # A pivot speaks for all the nodes about it, but not to those that are themselves so close.
    voices = np.concatenate([np.ones(edges.nnz), np.clip(distance.ravel() ** 2 / 4, 1, count / len(pivots))])
    weight = np.where(node != other, voices / np.maximum(wanted, 1e-9) ** 2, 0)
    mean = sparse.csr_array((weight / np.bincount(node, weight)[node], (node, np.arange(len(node)))))
    for _ in range(RELAXING_ROUNDS):
        anchor = points[other]
        away = points[node] - anchor
        points = 0.2 * points + 0.8 * (mean @ (anchor + away * (wanted / np.maximum(np.abs(away), 1e-9))))
    return points
