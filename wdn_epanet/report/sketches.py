"""Small maps of projects, as paths for SVG. They need no script, so a hundred of them open and print at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdn_epanet.report.drawing import SPAN, Drawing, along
from wdn_epanet.results.plan.plan import RankedProject

_SURROUNDINGS = 1.35  # times the extent of the works
_LEAST_EXTENT = SPAN / 60
_TEXT_HEIGHT = 24  # with the room above and below a point


class Label(NamedTuple):
    x: float
    y: float
    text: str


class Sketch(NamedTuple):
    """The origin is at the top left."""

    width: int
    height: int
    network: str
    works: str
    dots: list[Label]  # where a pump, tank or valve is worked on
    labels: list[Label]


class Sketcher:
    def __init__(self, drawing: Drawing) -> None:
        self._drawing = drawing
        corners = [_corners(np.array(route)) for route in drawing.routes]
        self._low, self._high = np.array(corners).T

    def overview(self, projects: Sequence[RankedProject], width: int, height: int) -> Sketch:
        """Return a map that is zoomed to all the projects, and names them."""
        named = [(self._middle(project), project.name) for project in projects]
        return self._sketch(projects, named, width, height)

    def of(self, project: RankedProject, width: int, height: int) -> Sketch:
        """Return one project's map. It names two nodes at its far ends, one from above and one from below."""
        network = self._drawing.network
        links = list(project.work.links)
        nodes = np.unique(np.r_[network.start[links], network.end[links], project.work.nodes].astype(int))
        points = self._drawing.nodes[nodes]
        first = np.abs(points - points.mean()).argmax()
        last = np.abs(points - points[first]).argmax()
        named = [(points[at], network.node_ids[nodes[at]]) for at in dict.fromkeys((first, last))]
        sketch = self._sketch([project], named, width, height)
        upper, *others = sorted(sketch.labels, key=lambda label: label.y)
        return sketch._replace(labels=[upper, *(label._replace(y=label.y + _TEXT_HEIGHT) for label in others)])

    def _middle(self, project: RankedProject) -> complex:
        links = project.work.links
        if not links:
            return complex(self._drawing.nodes[project.work.nodes[0]])
        middles = np.array([along(self._drawing.routes[link], [0.5])[0] for link in links])
        return complex(middles[np.abs(middles - middles.mean()).argmin()])

    def _sketch(
        self, projects: Sequence[RankedProject], named: list[tuple[complex, str]], width: int, height: int
    ) -> Sketch:
        routes = self._drawing.routes
        links = [link for project in projects for link in project.work.links]
        equipment = [self._middle(project) for project in projects if project.work.section != "pipes"]
        low, high = _corners(np.r_[self._low[links], self._high[links], equipment])
        size = high - low
        scale = min(width / max(size.real, _LEAST_EXTENT), height / max(size.imag, _LEAST_EXTENT)) / _SURROUNDINGS
        centre = (low + high) / 2
        half = complex(width, height) / scale / 2

        def placed(point: complex, text: str = "") -> Label:
            offset = (point - centre) * scale
            return Label(round(width / 2 + offset.real, 1), round(height / 2 - offset.imag, 1), text)

        def path(shown: Sequence[int]) -> str:
            lines = (" ".join(f"{x:g},{y:g}" for x, y, _ in map(placed, routes[link])) for link in shown)
            return "".join(f"M{line}" for line in lines)

        before = self._high - (centre - half)
        after = (centre + half) - self._low
        is_in_view = np.minimum.reduce([before.real, before.imag, after.real, after.imag]) >= 0
        dots = [placed(point) for point in equipment]
        labels = [placed(*each) for each in named]
        return Sketch(width, height, path(np.flatnonzero(is_in_view).tolist()), path(links), dots, labels)


def _corners(points: np.ndarray) -> tuple[complex, complex]:
    return complex(points.real.min(), points.imag.min()), complex(points.real.max(), points.imag.max())
