"""The report's charts of pumps: where each works on its curve, and its power over the period beside the tariff."""

import numpy as np

from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.network import Network
from wdn_epanet.model.tolerances import STILL_M3S
from wdn_epanet.model.wording import counted, during
from wdn_epanet.report.charts import HOURS
from wdn_epanet.report.page import INK, SERIES, Figure, Trace, chart, label, line, numbers
from wdn_epanet.results.pumping import PumpUse
from wdn_epanet.results.system_curves import SystemCurve

MOST_PUMPS = 20
_MOST_DUTIES = 300


def curve_chart(network: Network, uses: list[PumpUse]) -> Figure | None:
    """A point at another speed is moved to full speed by the affinity laws, so that it lies on the curve."""
    units = network.units
    traces = []
    for number, use in enumerate([each for each in uses if (each.flow_m3s > STILL_M3S).any()][:MOST_PUMPS]):
        name = use.bank.name + (f" ({use.bank.station.model.name})" if use.bank.station else "")
        colour = SERIES[number % len(SERIES)]
        steps = np.flatnonzero((use.flow_m3s > STILL_M3S) & (use.speed > 0))
        steps = steps[:: len(steps) // _MOST_DUTIES + 1]
        duties = np.c_[
            use.flow_m3s[steps] / use.running[steps] / use.speed[steps], use.lift_m[steps] / use.speed[steps] ** 2
        ]
        curve, points = (
            line(name, numbers(rows[:, 0] / units.flow_m3s, 4), rows[:, 1] / units.length_m, colour)
            | {"legendgroup": label(name)}
            for rows in (use.bank.curve, duties)
        )
        traces += [
            curve,
            points | {"mode": "markers", "marker": {"color": colour, "size": 8}, "showlegend": not len(use.bank.curve)},
        ]
    axes = {"hovermode": "closest", "xaxis.rangemode": "tozero", "yaxis.rangemode": "tozero"}
    return chart(traces, f"Flow ({units.flow})", f"Head ({units.length})", **axes) if traces else None


def station_chart(network: Network, uses: list[PumpUse], systems: list[SystemCurve]) -> Figure | None:
    """Show a station's curve for each way in which it runs, with its duties there, against the system's curves.

    `uses` are the banks of one pump.
    """
    units = network.units
    flow_m3s = sum(use.flow_m3s for use in uses)
    steps = np.flatnonzero(np.asarray(flow_m3s) > STILL_M3S)
    if not (len(steps) and systems and all(len(use.bank.curve) for use in uses)):
        return None

    def curve(name: str, points: Floats, colour: str, **style: object) -> Trace:
        return line(name, numbers(points[:, 0] / units.flow_m3s, 4), points[:, 1] / units.length_m, colour, **style)

    speed = np.nan_to_num(np.max([use.speed for use in uses], axis=0)).round(4)
    ways, way_of = np.unique(np.c_[(speed, *(use.running for use in uses))][steps], axis=0, return_inverse=True)
    traces = []
    for number, (own_speed, *running) in reversed(list(enumerate(ways.tolist()))):
        name = counted(int(sum(running)), "pump") + (f" at a speed of {own_speed:.4g}" if own_speed != 1 else "")
        colour = SERIES[(len(ways) - 1 - number) % len(SERIES)]
        own = steps[way_of.ravel() == number][:: len(steps) // _MOST_DUTIES + 1]
        duties = curve(name, np.c_[np.asarray(flow_m3s)[own], uses[0].lift_m[own]], colour)
        group = {"legendgroup": label(name)}
        traces.append(curve(name, _side_by_side(uses, running, own_speed), colour) | group)
        traces.append(duties | group | {"mode": "markers", "marker": {"color": colour, "size": 9}, "showlegend": False})
    for system, dash in zip(systems, ("dash", "dot"), strict=False):
        name = "Lift that the zone needs" if system.is_closed_zone else f"System{during(system.label)}"
        traces.append(curve(name, system.points, INK, dash=dash, width=1.5))
    axes = {"hovermode": "closest", "xaxis.rangemode": "tozero", "yaxis.rangemode": "tozero"}
    return chart(traces, f"Flow ({units.flow})", f"Head ({units.length})", **axes)


def _side_by_side(uses: list[PumpUse], running: list[float], speed: float) -> Floats:
    """Return rows of flow and lift. At each lift the flows add up, and by the affinity laws q ~ s and h ~ s^2."""
    curves = [use.bank.curve * [count * speed, speed**2] for use, count in zip(uses, running, strict=True) if count]
    lifts_m = np.unique(np.concatenate([curve[:, 1] for curve in curves]))
    lifts_m = lifts_m[lifts_m >= max(curve[:, 1].min() for curve in curves)][::-1]
    return np.c_[sum(np.interp(lifts_m, curve[::-1, 1], curve[::-1, 0], right=0) for curve in curves), lifts_m]


def power_chart(time_s: Ints, uses: list[PumpUse], currency: str) -> Figure | None:
    """Show the pumps' power, stacked, and on a second axis each tariff that they pay."""
    running = [use for use in uses if use.kw.any()][:MOST_PUMPS]
    hours = numbers(time_s / 3600, 3)
    traces = [
        line(use.bank.name, hours, use.kw, SERIES[number % len(SERIES)], shape="hv", width=1) | {"stackgroup": "power"}
        for number, use in enumerate(running)
    ]
    tariffs = {use.price.tobytes(): use for use in reversed(running) if use.price.any()}
    for use in tariffs.values():
        name = "Tariff" if len(tariffs) == 1 else f"Tariff of {use.bank.name}"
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
