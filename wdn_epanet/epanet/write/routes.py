"""Where new joints, segments and twins lie on the map."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from wdn_epanet.epanet.write.editor import Editor, number
from wdn_epanet.epanet.write.layout import Piece
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.network import Network

# A twin leaves its pipe over the first tenth of the route, and runs this share of the route's length to its left.
_BEND = 0.1
_OFFSET = 0.06
_UNIT_OFFSET = 0.4  # likewise for a pump, whose link is short and has a symbol


def draw_segments(editor: Editor, network: Network, link: int, segments: Sequence[Piece], cuts: Floats) -> None:
    """Put the joints on the old route, at the shares `cuts` of its length, and give each segment its vertices."""
    route = _route(network, link)
    if route is None:
        return
    along = _shares_along(route)
    for segment, point in zip(segments[1:], _points_at(route, cuts), strict=True):
        editor.add("COORDINATES", segment.start, *map(number, point))
    rows = editor.index.named("VERTICES", segments[0].id)
    for row, rank in zip(rows, np.searchsorted(cuts, along[1:-1]), strict=False):
        if rank:
            editor.change(row, {0: segments[rank].id})


def draw_beside(editor: Editor, network: Network, link: int, name: str) -> None:
    """Draw a new link between the same nodes, where the old one does not hide it."""
    for point in _points_beside(network, link):
        editor.add("VERTICES", name, *point)


def draw_unit(editor: Editor, network: Network, link: int, name: str, rank: int) -> None:
    """Draw a station's further pumps to its left and right in turn."""
    for point in _points_beside(network, link, _UNIT_OFFSET * ((rank + 1) // 2) * (-1) ** (rank + 1)):
        editor.add("VERTICES", name, *point)


def draw_inlet(editor: Editor, network: Network, link: int, name: str) -> None:
    """Put a junction near the end of the last leg of a pipe's route."""
    if (route := _route(network, link)) is not None:
        editor.add("COORDINATES", name, *map(number, route[-1] + _BEND * (route[-2] - route[-1])))


@lru_cache(maxsize=1000)
def _points_beside(network: Network, link: int, offset: float = _OFFSET) -> list[list[str]]:
    route = _route(network, link)
    if route is None:
        return []
    along = _shares_along(route)
    shares = np.r_[_BEND, along[(along > _BEND) & (along < 1 - _BEND)], 1 - _BEND]
    heading = _points_at(route, shares + _BEND / 2) - _points_at(route, shares - _BEND / 2)
    size = np.hypot(*heading.T)[:, None]
    left = heading[:, ::-1] * [-1, 1] / np.where(size > 0, size, 1)
    return [list(map(number, point)) for point in _points_at(route, shares) + left * offset * _steps(route).sum()]


def _route(network: Network, link: int) -> Floats | None:
    start, end = (network.coordinates.get(int(ends[link])) for ends in (network.start, network.end))
    return np.array([start, *network.vertices.get(link, ()), end], dtype=float) if start and end else None


def _steps(route: Floats) -> Floats:
    return np.hypot(*np.diff(route, axis=0).T)


def _shares_along(route: Floats) -> Floats:
    distance = np.r_[0, _steps(route).cumsum()]
    return distance / distance[-1] if distance[-1] > 0 else np.linspace(0, 1, len(route))


def _points_at(route: Floats, shares: Floats) -> Floats:
    along = _shares_along(route)
    return np.column_stack([np.interp(shares, along, axis) for axis in route.T])
