"""The data of the report's map, in three views: sizes, changes, and pressure margins."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from wdn_epanet.constraints.constraint import Measure
from wdn_epanet.constraints.extremes import Extreme, extreme
from wdn_epanet.constraints.pressure import MinPressure
from wdn_epanet.model.network import LinkKind
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.wording import amount, during, figure
from wdn_epanet.report.drawing import EQUIPMENT, MOST_DOTTED, SPAN, Drawing, Layer, Symbols
from wdn_epanet.report.layout import MapPoints, along
from wdn_epanet.report.page import BLUE, INK, Trace, label, numbers
from wdn_epanet.results.states import least_pressure, tightest_states

BORDER = SPAN / 40
MOST_LABELLED = 100
# The page holds so many states' pressures, and fewer for a large network.
MOST_STATES = 30
MOST_PRESSURES = 120_000
MARGIN_STEPS_M = (0.1, 2, 5, 10, 20)
MARGIN_COLOURS = ("#c8322b", "#f08a24", "#e8c530", "#6dbb6a", "#3a9bc9", "#23509b")
SHAPES = {"Reservoir": "square", "Tank": "hexagon", "Pump": "triangle-right", "Valve": "bowtie"}
SHAPES |= {"New PRV": "bowtie", "Break-pressure tank": "diamond"}


def map_data(drawing: Drawing, pipes: pd.DataFrame, states: list[Solution], critical: list[int]) -> dict[str, Any]:
    """Return each view's lines, what all views share, and the pressures from which the page draws its margins."""
    network = drawing.network
    views = {"size": [_line(layer) for layer in drawing.by_size()]}
    if not pipes.empty:
        views["change"] = [_line(layer) for layer in drawing.by_change()]
    if states:
        views["margin"] = [_line(drawing.plain()) | {"showlegend": False}, _ring(drawing.nodes[critical])]
    junctions = np.flatnonzero(~network.is_source)
    return {
        "views": views,
        "shared": [
            _line(drawing.equipment()) | {"showlegend": False},
            _pipe_details(drawing, pipes),
            _pipe_labels(drawing),
            *(_symbols(drawing, symbols) for symbols in drawing.symbols()),
        ],
        "junctions": _place(drawing.nodes[junctions])
        | {
            "ids": [label(network.node_ids[node]) for node in junctions],
            "elevation": numbers(network.elevation_m[junctions] / network.units.length_m),
            "named": len(junctions) <= MOST_LABELLED / 2,
            "dotted": len(junctions) <= MOST_DOTTED,
        },
        "extent": _place(
            np.array(
                [
                    -BORDER - BORDER * 1j,
                    complex(drawing.nodes.real.max(), drawing.nodes.imag.max()) + BORDER + BORDER * 1j,
                ]
            )
        ),
        "weight": drawing.weight,
        "units": {"length": network.units.length, "pressure": network.units.pressure},
        "classes": _margin_classes(drawing),
        "pressures": _pressures(drawing, states) if states else [],
    }


def shown_states(states: list[Solution], junctions: int) -> list[Solution]:
    """Return the states that the reader can choose: the tightest loads, the tightest step, and steps evenly apart."""
    if len(states) < 2:
        return []
    room = min(MOST_STATES, max(MOST_PRESSURES // max(junctions, 1), 4))
    loads, steps = ([state for state in states if bool(state.case.loads) == is_load] for is_load in (True, False))
    loads = tightest_states(loads, max(room - len(steps), room // 2))
    hourly = [state for state in steps if state.time_s[0] % 3600 == 0] if len(steps) > room - len(loads) else steps
    chosen = {*hourly[:: -(-len(hourly) // max(room - len(loads), 1)) or 1], *tightest_states(steps, 1)}
    return loads + [state for state in steps if state in chosen]


def _pressures(drawing: Drawing, states: list[Solution]) -> list[dict[str, Any]]:
    """Return each junction's pressure and margin, first in its own worst state and then in each state shown."""
    network = drawing.network
    units = drawing.network.units
    junctions = np.flatnonzero(~network.is_source)

    def view(name: str, pressure: Measure | Extreme) -> dict[str, Any]:
        value, margin = (numbers(each[junctions] / units.pressure_m) for each in (pressure.value, pressure.slack))
        return {"name": name, "pressure": value, "margin": margin}

    worst = extreme(map(MinPressure().measure, states))
    when = [label(during(state.label())) for state in states]
    assert worst
    return [
        view("Worst at each junction", worst) | {"when": [when[place] for place in worst.solution[junctions]]},
        *(
            view("Hour " * (":" in state.label()) + state.label(), least_pressure(state))
            for state in shown_states(states, len(junctions))
        ),
    ]


def _margin_classes(drawing: Drawing) -> list[dict[str, Any]]:
    """Return ranges of margin with round ends in the model's unit. Only a failed check has any below zero."""
    units = drawing.network.units
    ends = [float(f"{step_m / units.pressure_m:.1g}") for step_m in MARGIN_STEPS_M]
    names = [f"{low:g} to {high:g} {units.pressure}" for low, high in pairwise(ends)]
    names = [f"Under {ends[0]:g} {units.pressure}", *names, f"Over {ends[-1]:g} {units.pressure}"]
    classes = zip(["Below the limit", *names], [-0.001, *ends, None], [INK, *MARGIN_COLOURS], strict=True)
    return [{"name": name, "below": below, "colour": colour} for name, below, colour in classes]


def _place(points: MapPoints) -> dict[str, Any]:
    return {"x": numbers(points.real), "y": numbers(points.imag)}


def _line(layer: Layer) -> Trace:
    style = {"color": layer.colour, "width": round(layer.width, 2), "dash": "dot" if layer.dotted else "solid"}
    return _place(layer.points) | {"name": label(layer.name), "mode": "lines", "line": style, "hoverinfo": "skip"}


def _ring(points: MapPoints) -> Trace:
    marker = {"symbol": "circle-open", "size": 22, "color": MARGIN_COLOURS[0], "line": {"width": 2}}
    return _place(points) | {"name": "Critical node", "mode": "markers", "marker": marker, "hoverinfo": "skip"}


def _symbols(drawing: Drawing, symbols: Symbols) -> Trace:
    network = drawing.network
    ids = [label((network.node_ids if symbols.are_nodes else network.link_ids)[each]) for each in symbols.elements]
    kinds = [LinkKind(network.link_kind[each]).name if symbols.name == "Valve" else "" for each in symbols.elements]
    return _place(symbols.points) | {
        "name": symbols.name,
        "mode": "markers+text" if symbols.are_nodes and len(ids) <= MOST_LABELLED / 10 else "markers",
        "marker": {
            "symbol": SHAPES[symbols.name],
            "size": 7 + 6 * drawing.weight,
            "color": EQUIPMENT if symbols.are_nodes else "white",
            "line": {"color": "white" if symbols.are_nodes else EQUIPMENT, "width": 1.2},
        },
        "text": ids,
        "textposition": "top center",
        "hovertext": [f"<b>{kind or symbols.name} {name}</b>" for kind, name in zip(kinds, ids, strict=True)],
        "hoverinfo": "text",
    }


def _pipe_labels(drawing: Drawing) -> Trace:
    """The page shows them in print, where nothing answers to a pointer."""
    labels = drawing.labels(MOST_LABELLED)
    text = {"text": [label(name) for _, name in labels], "textfont": {"size": 13, "color": BLUE, "style": "italic"}}
    points = _place(np.array([point for point, _ in labels], complex))
    return points | text | {"uid": "pipe-labels", "mode": "text", "hoverinfo": "skip", "showlegend": False}


def _pipe_details(drawing: Drawing, pipes: pd.DataFrame) -> Trace:
    """Return points along the pipes that answer to the pointer. They are not drawn, so there can be many."""
    network = drawing.network
    units = drawing.network.units
    details = _design_details(drawing, pipes)
    shares = [0.2, 0.35, 0.5, 0.65, 0.8] if network.link_count <= MOST_DOTTED else [0.5]
    points = []
    texts = []
    for link in np.flatnonzero(network.is_pipe).tolist():
        name = network.link_ids[link]
        length = figure(network.length_m[link] / units.length_m)
        modelled = f"{network.diameter_m[link] / units.diameter_m:g} {units.diameter}"
        lines = [f"<b>Pipe {label(name)}</b>", f"{length} {units.length}, {modelled} in the model", *details[name]]
        points += along(drawing.routes[link], shares)
        texts += ["<br>".join(lines)] * len(shares)
    return _place(np.array(points, complex)) | {"mode": "none", "text": texts, "hoverinfo": "text", "showlegend": False}


def _design_details(drawing: Drawing, pipes: pd.DataFrame) -> dict[str, list[str]]:
    details: dict[str, list[str]] = defaultdict(list)
    if pipes.empty:
        return details
    units = drawing.network.units
    verbs = {"replace": "New", "duplicate": "Twin", "clean": "Cleaned", "keep": "Kept"}
    measured = (f"diameter_{units.diameter}", f"length_{units.length}", f"flow_{units.flow.lower()}")
    rows = pipes[["pipe", "action", "size", "cost", "load", *measured, f"velocity_{units.length}_s"]]
    for pipe, action, size, cost, load, diameter, length, flow, velocity in rows.itertuples(index=False, name=None):
        if action == "omit":
            details[pipe].append("Not built")
            continue
        name = label(size) or f"{diameter:g} {units.diameter}"
        details[pipe] += [
            f"{verbs[action]}: {figure(length)} {units.length} of {name}, cost {amount(cost)}",
            f"  {figure(abs(flow))} {units.flow} at {velocity:.2f} {units.length}/s{label(during(load))}",
        ]
    return details
