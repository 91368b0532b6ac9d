"""sweep.html: cost and bound against each value that a sweep varied, and its table."""

from itertools import cycle
from typing import Any

import pandas as pd

from wdn_epanet.constraints.resilience import MinResilience
from wdn_epanet.model.units import Units
from wdn_epanet.model.wording import amount
from wdn_epanet.report import cells
from wdn_epanet.report.keys import axis_title, key_in_words
from wdn_epanet.report.page import BLUE, RED, SERIES, Figure, Trace, chart, fill_page, label, line

BOUNDS = {"lower_bound": ("Proven bound", "dash"), "conditional_bound": ("Estimated bound", "dot")}
OWN_VALUE = "as in the study"


def render_sweep(
    table: pd.DataFrame, cases: int, units: Units | None = None, title: str = "", currency: str = ""
) -> str:
    """Return the page for a sweep's table, which holds the cases that have ended out of so many in all."""
    table = table.assign(conditional_bound=table["conditional_bound"].where(table["lower_bound"].isna()))
    keys = list(table.columns[: list(table.columns).index("status")])
    shown = [key for key in keys if table[key].nunique(dropna=False) > 1] or keys[:1]
    axes = {key: (axis_title(key, units), f"Cost ({currency})" if currency else "Cost") for key in shown}
    charts = {f"chart-{at}": (key, _chart(table, key, shown, axes[key])) for at, key in enumerate(shown) if len(table)}
    services = {
        f"service-{at}": (key, _service_chart(table, key, shown, units, currency))
        for at, key in enumerate(shown)
        if "service" in table
    }
    designed = table["cost"][table["verified"]]
    return fill_page(
        "sweep.html.j2",
        {"charts": {name: figure for name, (_, figure) in (services | charts).items()}},
        services={
            name: f"Service against {'money' if key == 'budget' else key_in_words(key)}"
            for name, (key, _) in services.items()
        },
        partial=int((table["status"] == "partial").sum()),
        charts={name: _heading(key) for name, (key, _) in charts.items()},
        title=title,
        currency=currency,
        keys=keys,
        cases=cases,
        ended=len(table),
        designed=len(designed),
        has_estimates=(table["conditional_bound"] > 0).any(),
        costs=[amount(cost) for cost in sorted({designed.min(), designed.max()})] if len(designed) else [],
        table=cells.table(table.drop(columns=["folder", "message"]), most=len(table), verbatim=len(keys)),
        reasons=[f"{name}: {why}" for name, why in zip(_names(table, keys), table["message"], strict=True) if why],
        reports=[folder if status != "failed" else "" for folder, status in table[["folder", "status"]].to_numpy()],
    )


def _heading(key: str) -> str:
    is_front = key.endswith(MinResilience.name)
    return "The front of cost against resilience" if is_front else f"Cost against {key_in_words(key)}"


def _chart(table: pd.DataFrame, key: str, keys: list[str], axes: tuple[str, str]) -> Figure:
    """Draw a line for each combination of the other keys' values, or only points if there are too many."""
    is_number = table[key].dtype.kind in "if" and bool(table[key].notna().all())
    table = table.sort_values(key, kind="stable") if is_number else table
    x = table[key].tolist() if is_number else [label(_typed(value)) for value in table[key]]
    points = pd.DataFrame({"x": x, "case": _names(table, keys)}, index=table.index)
    points[["cost", "status", *BOUNDS]] = table[["cost", "status", *BOUNDS]]
    points["cost"] = points["cost"].where(table["status"] != "partial")
    others = pd.Series(_names(table, [other for other in keys if other != key]), index=table.index)
    groups = list(points.groupby(others, sort=False))
    if len(groups) > len(SERIES):
        traces = _series("", points, BLUE, joined=False)
    else:
        coloured = zip(groups, SERIES, strict=False)
        traces = [each for (name, group), hue in coloured for each in _series(str(name), group, hue, joined=is_number)]
    order: dict[str, Any] = (
        {} if is_number else {"xaxis.type": "category", "xaxis.categoryarray": list(dict.fromkeys(x))}
    )
    # A case without a design has no cost, and so is a line across the whole chart, on an axis of its own.
    across = {"overlaying": "y", "visible": False, "range": [0, 1], "fixedrange": True}
    return chart([*traces, *_without_design(points)], *axes, hovermode="closest", yaxis2=across, **order)


def _service_chart(table: pd.DataFrame, key: str, keys: list[str], units: Units | None, currency: str) -> Figure:
    table = table.dropna(subset="service")
    is_number = table[key].dtype.kind in "if" and bool(table[key].notna().all())
    table = table.sort_values(key, kind="stable") if is_number else table
    others = pd.Series(_names(table, [other for other in keys if other != key]), index=table.index)
    traces = []
    for (name, group), colour in zip(table.groupby(others, sort=False), cycle(SERIES), strict=False):
        x = group[key].tolist() if is_number else [label(_typed(value)) for value in group[key]]
        trace = line(str(name) or "Service", x, 100 * group["service"], colour, shape="hv")
        traces.append(trace | {"mode": "lines+markers" if is_number else "markers", "marker": {"size": 8}})
    title = f"Budget ({currency})" if key == "budget" and currency else axis_title(key, units)
    return chart(traces, title, "Service (%)", hovermode="closest", showlegend=len(traces) > 1)


def _series(name: str, points: pd.DataFrame, colour: str, *, joined: bool) -> list[Trace]:
    texts = [label(case) for case in points["case"]]
    shared = {"mode": "lines+markers" if joined else "markers", "legendgroup": label(name), "text": texts}
    x = points["x"].tolist()
    cost = line(name or "Cost", x, points["cost"], colour) | {"hovertemplate": _hover("Cost"), "marker": {"size": 8}}
    bounds: list[Trace] = [
        line(title, x, points[column].where(points[column] > 0), colour, dash=dash, width=1)
        | {"hovertemplate": _hover(title), "marker": {"symbol": "triangle-up-open", "size": 8}, "showlegend": not name}
        for column, (title, dash) in BOUNDS.items()
    ]
    return [trace | shared for trace in (cost, *bounds) if set(trace["y"]) != {None}]


def _without_design(points: pd.DataFrame) -> list[Trace]:
    lacking = points[points["cost"].isna()]
    trace = {
        "name": "No design that passes" if (lacking["status"] == "partial").any() else "No design",
        "x": [each for x in lacking["x"].tolist() for each in (x, x, None)],
        "y": [0, 1, None] * len(lacking),
        "yaxis": "y2",
        "mode": "lines",
        "line": {"color": RED, "dash": "dot", "width": 2},
        "text": [
            label(f"{case}: {status}") for case, status in lacking[["case", "status"]].to_numpy() for _ in range(3)
        ],
        "hoverinfo": "text",
    }
    return [trace] if len(lacking) else []


def _hover(title: str) -> str:
    return f"%{{text}}<br>{title}: %{{y:,.0f}}<extra></extra>"


def _names(table: pd.DataFrame, keys: list[str]) -> list[str]:
    return [", ".join(f"{key} = {_typed(row[key])}" for key in keys) for row in table.to_dict("records")]


def _typed(value: Any) -> str:
    return cells.text(value) or OWN_VALUE
