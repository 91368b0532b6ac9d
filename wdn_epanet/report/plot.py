"""A result's map, drawn with matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from wdn_epanet.constraints.pressure import PressureLimit
from wdn_epanet.constraints.registry import STUDY_LIMITS
from wdn_epanet.model.network import Network
from wdn_epanet.model.wording import amount, percent
from wdn_epanet.report.drawing import EQUIPMENT, MOST_DOTTED, Drawing, drawing_of
from wdn_epanet.report.page import RED
from wdn_epanet.results.record import Record

MARKERS = {"Reservoir": "s", "Tank": "h", "Pump": ">", "Valve": "X", "New PRV": "X", "Break-pressure tank": "D"}
POINTS_A_PIXEL = 0.75


def plot(result: Record, network: Network, ax: Axes | None = None) -> Axes:
    """Draw the pipes by size, and ring the junctions that are at a pressure limit."""
    drawing = drawing_of(result, network)
    if ax is None:
        ax = plt.figure(figsize=(8, 5.5), layout="constrained").add_subplot()
    for layer in (*drawing.by_size(), drawing.equipment()):
        name = None if layer.colour == EQUIPMENT else layer.name.replace("$", r"\$").lstrip("_")
        style = {"color": layer.colour, "linewidth": layer.width * POINTS_A_PIXEL, "solid_capstyle": "round"}
        ax.plot(layer.points.real, layer.points.imag, label=name, **style)  # type: ignore[arg-type]
    junctions = drawing.nodes[~drawing.network.is_source]
    if len(junctions) <= MOST_DOTTED:
        ax.scatter(junctions.real, junctions.imag, s=8 * drawing.weight**2, color=EQUIPMENT, zorder=3)
    for symbols in drawing.symbols():
        x = symbols.points.real
        y = symbols.points.imag
        marker = MARKERS[symbols.name]
        ax.scatter(x, y, s=60 * drawing.weight, marker=marker, color=EQUIPMENT, label=symbols.name, zorder=4)
    if len(tight := drawing.nodes[_at_a_limit(result, drawing)]):
        size = 80 * drawing.weight
        ax.scatter(tight.real, tight.imag, s=size, facecolor="none", edgecolor=RED, label="Pressure binds", zorder=5)
    ax.set_title(_title(result), parse_math=False)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def _at_a_limit(result: Record, drawing: Drawing) -> np.ndarray:
    nodes = [row.element for row in result.binding.itertuples() if isinstance(STUDY_LIMITS[row.limit], PressureLimit)]
    return np.array([drawing.network.node_index[name] for name in nodes], int)


def _title(result: Record) -> str:
    if result.cost is None:
        return f"{result.network} as it stands: no design ({result.status})"
    proven = "" if result.gap_percent is None else f", proven within {percent(result.gap_percent)}"
    failing = f", {len(result.unserved):,} of its loads failing" if result.status == "partial" else ", fails the check"
    return f"{result.network}: cost {amount(result.cost)}{proven if result.verified else failing}"
