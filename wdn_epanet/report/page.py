"""What the HTML pages share: templates that escape all text, plotly inside the page, and the look of a chart."""

import html
import json
from collections.abc import Mapping, Sequence
from functools import cache
from math import isfinite
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from numpy.typing import ArrayLike

Figure = dict[str, Any]
Trace = dict[str, Any]

INK = "#1c2733"
BLUE = "#1467b3"
RED = "#c8322b"
GREY = "#8793a0"
EARTH = "#a58d68"
SERIES = (BLUE, "#e07b00", "#1b8a5a", RED, "#7a4fb5", "#0f9bb0", "#b5478f", "#7d7a12", "#7c5339", "#55616e")


@cache
def _templates() -> Environment:
    loader = PackageLoader("wdn_epanet.report")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)


def fill(template: str, **content: Any) -> str:
    return _templates().get_template(template).render(content)


def fill_page(template: str, drawings: Mapping[str, Any], **content: Any) -> str:
    """Return a whole page, whose script reads `drawings`."""
    from plotly.offline import get_plotlyjs

    # With no "<" in it, no text in the data can end its script element.
    data = json.dumps(drawings, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return fill(template, plotly=Markup(get_plotlyjs()), data=Markup(data), **content)


def label(text: object) -> str:
    """Escape a user's text for plotly, which reads tags in its labels."""
    return html.escape(str(text), quote=False)


def numbers(values: ArrayLike, decimals: int = 2) -> list[float | None]:
    """Return a short list for JSON, with a gap for each value that is not finite."""
    rounded = np.round(np.asarray(values, dtype=float), decimals) + 0.0  # adding zero turns -0.0 into 0.0
    return [value if isfinite(value) else None for value in rounded.tolist()]


def line(name: str, x: Sequence[Any], y: ArrayLike, colour: str, **style: Any) -> Trace:
    """Return a line for a chart. `style` is its dash, width or shape."""
    return {"name": label(name), "x": list(x), "y": numbers(y), "mode": "lines", "line": {"color": colour} | style}


def chart(traces: Sequence[Trace], x_title: str, y_title: str, **layout: Any) -> Figure:
    """Return a figure for plotly. Keys of `layout` such as "xaxis.type" are set within their parent."""
    axis = {"gridcolor": "#e8ecf0", "zeroline": False, "automargin": True, "showline": True, "linecolor": GREY}
    whole: dict[str, Any] = {
        "xaxis": axis | {"title": {"text": label(x_title), "standoff": 8}, "tickformat": ",~f"},
        "yaxis": axis | {"title": {"text": label(y_title), "standoff": 10}, "tickformat": ",~f"},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "showlegend": True,
        "margin": {"l": 60, "r": 16, "t": 36, "b": 44},
        "hovermode": "x unified",
        "hoverlabel": {"namelength": -1},
    }
    for key, value in layout.items():
        parent, _, child = key.rpartition(".")
        (whole[parent] if parent else whole)[child] = value
    return {"data": list(traces), "layout": whole}
