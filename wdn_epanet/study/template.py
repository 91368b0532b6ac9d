"""The text of a starting study and catalogue."""

import json
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.network import Law, Network
from wdn_epanet.model.wording import listed

_MILLIMETRES = (15, 20, 25, 32, 40, 50, 65, 80, 100, 125, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800, 900)
_LARGE_MILLIMETRES = (1000, 1200, 1400, 1600, 1800, 2000, 2400, 2800, 3200, 3600, 4000, 4500, 5000, 5500, 6000)
_INCHES = (0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30, 36, 42, 48, 54, 60, *range(72, 241, 12))
_SPARE_SIZES = 2
_MOST_OFFERED = 20
_NEW_ROUGHNESS = {Law.HAZEN_WILLIAMS: 130, Law.DARCY_WEISBACH: 0.1, Law.CHEZY_MANNING: 0.011}


@dataclass(frozen=True)
class PressureAdvice:
    """Pressures are in the model's own unit."""

    usual: float
    least: float
    by_node: dict[str, float]  # the junctions that cannot have what the others are asked for
    unserved: tuple[str, ...]  # the customers to which no size that was tried gives any pressure


@dataclass(frozen=True, eq=False)
class Advice:
    """What suits a model."""

    diameters_m: Floats
    pressures: PressureAdvice
    is_new: bool  # no pipe has a real diameter
    is_working: bool  # it meets the limits as it stands
    to_lay: tuple[str, ...]  # the open pipes with placeholder diameters
    candidates: tuple[str, ...]  # the closed ones
    undelivered: tuple[str, ...]  # the junctions that no size that was tried brings to the model's Required Pressure


def standard_diameters_m(network: Network, thinnest_m: float, widest_m: float) -> Floats:
    """Return the usual sizes, in the model's system of units, that cover a range with some to spare."""
    series = np.array(_INCHES if network.units.is_us else _MILLIMETRES + _LARGE_MILLIMETRES) * network.units.diameter_m
    first = max(int(np.searchsorted(series, thinnest_m * 1.05)) - 1, 0)
    return series[first : np.searchsorted(series, widest_m * 0.999) + 1 + _SPARE_SIZES]


def catalogue_text(network: Network, diameters_m: Floats) -> str:
    """Return a catalogue with made-up prices, which grow with the diameter as real ones do."""
    units = network.units
    rows = [f"name,diameter_{units.diameter},cost_per_{units.length}"]
    for diameter_m in diameters_m:
        size = f"{diameter_m / units.diameter_m:g}"
        rows.append(f"{size}{units.diameter},{size},{(40 + 1200 * diameter_m**1.4) * units.length_m:.2f}")
    return "\n".join(rows) + "\n"


def study_text(network: Network, advice: Advice, network_path: str, catalogue_path: str, nodes_path: str) -> str:
    units = network.units
    head = f"""\
        # A starting study. Remove the # before a key to use it.
        # Bare numbers are in the model's units: {units.pressure}, {units.flow}, {units.length} and {units.diameter}.
        # A string such as "30 m" or "40 psi" names its own.
        network = {_quoted(network_path)}
        # The prices there are made up: put in your own. New pipes keep the roughness of the old,
        # unless you add a roughness column, with {network.law.value} values such as {_NEW_ROUGHNESS[network.law]}.
        catalogue = {_quoted(catalogue_path)}
        sizing = "split"  # a pipe may be two sizes in series; "single" gives each pipe one size
        # crs = "EPSG:32636"  # of the model's coordinates, for the layers in design.gpkg
        # demand_multiplier = 1.2  # growth everywhere
        # contingency = "15%"  # on the capital, in the bill
        # budget = 2_000_000  # of capital: if that cannot meet every limit, the design serves the most that it can
        """
    limits = _limits(network, advice.pressures, nodes_path)
    parts = (head, _required_pressure(advice.undelivered), limits, *_pipes(network, advice), *_examples(network))
    return "\n".join(textwrap.dedent(part) for part in parts if part)


def _required_pressure(undelivered: tuple[str, ...]) -> str:
    if not undelivered:
        return ""
    return f"""\
        # Even wide pipes leave {listed([_quoted(name) for name in undelivered])} under the model's Required Pressure.
        # A design must deliver every demand in full, whatever min_pressure is. None will be found until you lower
        # that option in the model's [OPTIONS], or set its Demand Model to DDA.
        """


def _limits(network: Network, advice: PressureAdvice, nodes_path: str) -> str:
    units = network.units
    served = "at junctions with a demand"
    if advice.least < advice.usual:
        served += f"; {advice.usual:g} is usual, but most in this model fall short of it"
    lines = [
        "[limits]",
        f"min_pressure = {advice.least:g}  # {served}",
        "min_pressure_no_demand = 0",
        f'min_segment = "{"20 ft" if units.is_us else "6 m"}"  # the shortest piece of a pipe in two sizes',
        f"# max_pressure = {4 * advice.usual:g}",
        f"# max_static_pressure = {5 * advice.usual:g}",
        f"# max_velocity = {8 if units.is_us else 2.5}  # {units.length}/s",
    ]
    if advice.by_node:
        lines[3:3] = [
            f"nodes = {_quoted(nodes_path)}  # junctions that cannot have that: review what they are asked for"
        ]
    if advice.unserved:
        lines[:0] = [
            f"# Even wide pipes leave no pressure at {listed([_quoted(name) for name in advice.unserved])}.",
            "# No design will be found until the model is mended: see their elevations, and what feeds them.",
        ]
    return "\n".join(lines) + "\n"


def _pipes(network: Network, advice: Advice) -> Iterable[str]:
    if advice.is_new:
        yield """\
            # The model has no real diameters yet, so every pipe is laid new.
            [[pipes]]
            actions = ["replace"]
            """
        return
    state = "meets these limits, so it costs nothing until you ask for more" if advice.is_working else "needs work"
    yield f"""\
        # The model {state}.
        # To size every pipe afresh, remove "keep". The other actions are "duplicate", "clean" and "omit".
        # A further block picks some pipes by ids, by tag, or as where = {{ diameter_under = "150 mm" }}.
        [[pipes]]
        actions = ["keep", "replace"]
        """
    if advice.to_lay:
        yield _block("These pipes have placeholder diameters.", '"replace"', advice.to_lay)
    if advice.candidates:
        remark = "These are closed and have placeholder diameters: routes that may be built."
        yield _block(remark, '"omit", "replace"', advice.candidates)


def _block(comment: str, actions: str, names: tuple[str, ...]) -> str:
    ids = [_quoted(name) for name in names]
    lines = "".join(f"  {', '.join(ids[first : first + 8])},\n" for first in range(0, len(ids), 8))
    return f"# {comment}\n[[pipes]]\nactions = [{actions}]\nids = [\n{lines}]\n"


def _examples(network: Network) -> Iterable[str]:
    """Yield blocks that are commented out, with IDs from the model."""
    units = network.units
    yield """\
        # With no loads, the limits hold at every step of the model's own period.
        # [[loads]]
        # name = "peak"
        # time = "peak"
        # multiplier = 1.5
        """
    if junction := _first(network.node_ids, network.base_demand_m3s > 0):
        yield f"""\
            # Growth in one zone. Pick its junctions by ids, by tag, or as where = {{ inside = "zone.geojson" }}.
            # [[growth]]
            # ids = [{junction}]
            # multiplier = 1.3
            """
        yield f"""\
            # One fire at a time.
            # [[fires]]
            # ids = [{junction}]
            # flow = "{"500 gpm" if units.is_us else "25 L/s"}"
            # residual_pressure = "{"20 psi" if units.is_us else "14 m"}"
            # time = "peak"
            # weight = 1  # of each of these fires, where a budget cannot serve them all
            """
    yield from _plant(network)
    yield f"""\
        # A PRV may be built at the end of any pipe. Narrow that by pipes, tag or where.
        # [[valves]]
        # settings = {"[40, 60]" if units.pressure == "psi" else '["25 m", "40 m"]'}
        # cost = 6000
        """
    if not len(network.pumps):
        yield """\
            # The interest at which stages are discounted.
            # [economics]
            # interest_rate = "4%"
            """
    yield """\
        # A master plan: each stage is this study with some keys changed, and may have a budget in place of the study's.
        # [[stages]]
        # name = "first"
        # year = 0
        # [[stages]]
        # name = "later"
        # year = 20
        # set = { demand_multiplier = 1.2 }
        """


def _plant(network: Network) -> Iterable[str]:
    """Offer the model's own pumps and tanks. The first of each shows every choice."""
    units = network.units
    over_period = network.duration_s > 0
    pumps = [_quoted(network.link_ids[link]) for link in network.pumps]
    tanks = [_quoted(network.node_ids[node]) for node in network.tanks]
    if pumps:
        has_prices = any(tariff.any() for tariff in network.tariffs.values())
        yield f"""\
            # Energy is part of the cost with this{", for every pump, as the model runs it" * over_period}.
            # [economics]
            # energy_price = {'"model"' if has_prices else 0.15}  # a kWh; "model" takes the tariffs in [ENERGY]
            # interest_rate = "5%"
            # life_years = 25
            """
        yield (
            f"""\
            # A pump whose duty point is chosen. For a maker's pump, put in place of max_head a table of
            # name,flow_{units.flow.lower()},head_{units.length},efficiency_percent,cost, as catalogue = "pumps.csv",
            # and perhaps actions = ["keep", "replace", "duplicate"], units = [1, 2, 3], standby = 1,
            # a drive's speeds = [0.8, 0.9, 1] with its drive_cost, and operating_range = ["70%", "120%"].
            # [[pumps]]
            # id = {pumps[0]}
            # max_head = {300 if units.is_us else 100}
            {'# operation = "schedule"  # or "levels", or "as-is"' * over_period}
            """.rstrip()
            + "\n"
        )
    if pumps and over_period:
        yield _offers(
            'Pumps whose hours are chosen. "levels" moves their level controls instead.',
            "pumps",
            pumps[1:],
            'operation = "schedule"',
        )
    price = f"cost_per_volume = {12 if units.is_us else 400}"
    if tanks:
        columns = f"name,volume_{'gal' if units.is_us else 'm3'},cost"
        volume = f'# {price}  # or catalogue = "tanks.csv", a table of {columns}\n'
        raised = f"max_raise = {30 if units.is_us else 10}\n# cost_per_height = 2000"
        yield _offers("A tank that may be raised.", "tanks", tanks[:1], raised) + volume * over_period
    if tanks and over_period:
        enlarged = f'actions = ["keep", "enlarge"]\n# {price}'
        yield _offers("Tanks that may be enlarged.", "tanks", tanks[1:], enlarged)


def _offers(comment: str, key: str, ids: list[str], keys: str) -> str:
    blocks = "".join(f"# [[{key}]]\n# id = {name}\n# {keys}\n" for name in ids[:_MOST_OFFERED])
    return f"# {comment}\n{blocks}" * bool(ids)


def _first(ids: tuple[str, ...], wanted: Bools) -> str | None:
    return _quoted(ids[int(wanted.argmax())]) if wanted.any() else None


def _quoted(text: str) -> str:
    """Write a TOML string. JSON's escapes are TOML's too."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
