"""Small maps of projects, as paths for SVG. They need no script, so a hundred of them open and print at once."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wdn_epanet.model.arrays import Bools
from wdn_epanet.report.drawing import SPAN, Drawing
from wdn_epanet.report.layout import MapPoints, along
from wdn_epanet.report.page import INK
from wdn_epanet.results.plan.plan import RankedProject

_SURROUNDINGS = 1.35  # times the extent of the works
_LEAST_EXTENT = SPAN / 60
OVERVIEW_SIZE = 960, 520
_CARD_SIZE = 300, 190
_LETTER_WIDTH = 8
_TEXT_HEIGHT = 24  # with the room above and below a point


class Label(NamedTuple):
    x: float
    y: float
    text: str


class Marked(NamedTuple):
    """Links and points in one colour. Points are rings where a load fails, and else a pump, tank or valve."""

    links: Sequence[int]
    points: MapPoints
    colour: str
    are_rings: bool = False


class WorkMarks(NamedTuple):
    path: str
    dots: list[Label]
    colour: str
    are_rings: bool


class Sketch(NamedTuple):
    """The origin is at the top left."""

    width: int
    height: int
    network: str
    marks: list[WorkMarks]
    labels: list[Label]


class Sketcher:
    def __init__(self, drawing: Drawing) -> None:
        self._drawing = drawing
        corners = [_corners(np.array(route)) for route in drawing.routes]
        self._low, self._high = np.array(corners).T

    def overview(self, projects: Sequence[RankedProject], colours: Mapping[str, str], failing: Sequence[int]) -> Sketch:
        """Return a map that is zoomed to all the projects, and names them. `colours` are by stage."""
        marked = [self._marked(project, colours[project.stage]) for project in projects]
        marked.append(Marked((), self._drawing.nodes[list(failing)], INK, are_rings=True))
        named = [(self.middle(project.work.links, project.work.nodes), project.name) for project in projects]
        return self.sketch(marked, named, *OVERVIEW_SIZE)

    def of(self, project: RankedProject, colour: str) -> Sketch:
        """Return one project's map. It names two nodes at its far ends, one from above and one from below."""
        network = self._drawing.network
        links = list(project.work.links)
        nodes = np.unique(np.r_[network.start[links], network.end[links], project.work.nodes].astype(int))
        points = self._drawing.nodes[nodes]
        first = np.abs(points - points.mean()).argmax()
        last = np.abs(points - points[first]).argmax()
        ends = sorted({first, last}, key=lambda at: -points[at].imag)
        sketch = self.sketch([self._marked(project, colour)], [], *_CARD_SIZE)
        placed = self._placing([self._marked(project, colour)], *_CARD_SIZE)[0]
        upper, *others = (placed(points[at], network.node_ids[nodes[at]]) for at in ends)
        return sketch._replace(labels=[upper, *(label._replace(y=label.y + _TEXT_HEIGHT) for label in others)])

    def _marked(self, project: RankedProject, colour: str) -> Marked:
        work = project.work
        points = [] if work.section == "pipes" else [self.middle(work.links, work.nodes)]
        return Marked(work.links, np.array(points, dtype=complex), colour)

    def middle(self, links: Sequence[int], nodes: Sequence[int]) -> complex:
        if not links:
            return complex(self._drawing.nodes[nodes[0]])
        middles = np.array([along(self._drawing.routes[link], [0.5])[0] for link in links])
        return complex(middles[np.abs(middles - middles.mean()).argmin()])

    def sketch(self, marked: Sequence[Marked], named: Sequence[tuple[complex, str]], width: int, height: int) -> Sketch:
        """Return a map that is zoomed to what is marked."""
        placed, is_in_view = self._placing(marked, width, height)

        def path(shown: Sequence[int]) -> str:
            lines = (" ".join(f"{x:g},{y:g}" for x, y, _ in map(placed, self._drawing.routes[link])) for link in shown)
            return "".join(f"M{line}" for line in lines)

        marks = [
            WorkMarks(path(each.links), list(map(placed, each.points)), each.colour, each.are_rings) for each in marked
        ]
        labels = _apart([placed(*each) for each in named])
        return Sketch(width, height, path(np.flatnonzero(is_in_view).tolist()), marks, labels)

    def _placing(self, marked: Sequence[Marked], width: int, height: int) -> tuple[Callable[..., Label], Bools]:
        """Return what places a point on the map, and which links are in its view."""
        links = [link for each in marked for link in each.links]
        low, high = _corners(np.concatenate([self._low[links], self._high[links], *(each.points for each in marked)]))
        size = high - low
        scale = min(width / max(size.real, _LEAST_EXTENT), height / max(size.imag, _LEAST_EXTENT))
        scale /= _SURROUNDINGS if (width, height) == _CARD_SIZE else _SURROUNDINGS**0.5
        centre = (low + high) / 2
        half = complex(width, height) / scale / 2

        def placed(point: complex, text: str = "") -> Label:
            offset = (point - centre) * scale
            return Label(round(width / 2 + offset.real, 1), round(height / 2 - offset.imag, 1), text)

        before = self._high - (centre - half)
        after = (centre + half) - self._low
        return placed, np.minimum.reduce([before.real, before.imag, after.real, after.imag]) >= 0


def _apart(labels: list[Label]) -> list[Label]:
    """Move each label to the first place round its point where it covers no earlier one, if there is one."""
    laid: list[Label] = []
    for label in labels:
        across = _LETTER_WIDTH * (len(label.text) / 2 + 1)
        shifts = ((0, 0), (0, _TEXT_HEIGHT), (across, _TEXT_HEIGHT / 2), (-across, _TEXT_HEIGHT / 2))
        places = [label._replace(x=label.x + right, y=label.y + down) for right, down in shifts]
        laid.append(next((place for place in places if not any(_covers(place, other) for other in laid)), label))
    return laid


def _covers(one: Label, other: Label) -> bool:
    reach = _LETTER_WIDTH * (len(one.text) + len(other.text)) / 2
    return abs(one.x - other.x) < reach and abs(one.y - other.y) < _TEXT_HEIGHT / 2


def _corners(points: np.ndarray) -> tuple[complex, complex]:
    return complex(points.real.min(), points.imag.min()), complex(points.real.max(), points.imag.max())
