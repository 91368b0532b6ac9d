"""The report's charts of pumps: where each works on its curve, and its power over the period beside the tariff."""

import numpy as np

from wdn_epanet.model.arrays import Ints
from wdn_epanet.model.network import Network
from wdn_epanet.model.tolerances import STILL_M3S
from wdn_epanet.report.charts import HOURS
from wdn_epanet.report.page import INK, SERIES, Figure, chart, label, line, numbers
from wdn_epanet.results.pumping import PumpUse

MOST_PUMPS = 20
_MOST_DUTIES = 300


def curve_chart(network: Network, uses: list[PumpUse]) -> Figure | None:
    """A point at another speed is moved to full speed by the affinity laws, so that it lies on the curve."""
    units = network.units
    traces = []
    for number, use in enumerate([each for each in uses if (each.flow_m3s > STILL_M3S).any()][:MOST_PUMPS]):
        name = use.name + (f" ({use.model.name})" if use.model else "")
        colour = SERIES[number % len(SERIES)]
        steps = np.flatnonzero((use.flow_m3s > STILL_M3S) & (use.speed > 0))
        steps = steps[:: len(steps) // _MOST_DUTIES + 1]
        duties = np.c_[use.flow_m3s[steps] / use.speed[steps], use.lift_m[steps] / use.speed[steps] ** 2]
        curve, points = (
            line(name, numbers(rows[:, 0] / units.flow_m3s, 4), rows[:, 1] / units.length_m, colour)
            | {"legendgroup": label(name)}
            for rows in (use.curve, duties)
        )
        traces += [
            curve,
            points | {"mode": "markers", "marker": {"color": colour, "size": 8}, "showlegend": not len(use.curve)},
        ]
    axes = {"hovermode": "closest", "xaxis.rangemode": "tozero", "yaxis.rangemode": "tozero"}
    return chart(traces, f"Flow ({units.flow})", f"Head ({units.length})", **axes) if traces else None


def power_chart(time_s: Ints, uses: list[PumpUse], currency: str) -> Figure | None:
    """Show the pumps' power, stacked, and on a second axis each tariff that they pay."""
    running = [use for use in uses if use.kw.any()][:MOST_PUMPS]
    hours = numbers(time_s / 3600, 3)
    traces = [
        line(use.name, hours, use.kw, SERIES[number % len(SERIES)], shape="hv", width=1) | {"stackgroup": "power"}
        for number, use in enumerate(running)
    ]
    tariffs = {use.price.tobytes(): use for use in reversed(running) if use.price.any()}
    for use in tariffs.values():
        name = "Tariff" if len(tariffs) == 1 else f"Tariff of {use.name}"
        traces.append(
            line(name, hours, use.price, INK, shape="hv", dash="dash", width=1.5)
            | {"y": numbers(use.price, 6), "yaxis": "y2"}
        )
    title = {"text": label(f"Price of a kWh ({currency})" if currency else "Price of a kWh")}
    second = {
        "title": title,
        "overlaying": "y",
        "side": "right",
        "rangemode": "tozero",
        "showgrid": False,
        "tickmode": "auto",
        "automargin": True,
    }
    return chart(traces, HOURS, "Power (kW)", yaxis2=second, **{"yaxis.rangemode": "tozero"}) if running else None
