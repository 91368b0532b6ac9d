"""Numbers and lists as they appear in sentences."""

from collections.abc import Sequence
from math import ceil, floor, log10

import numpy as np

from wdn_epanet.model.arrays import Bools, Ints
from wdn_epanet.model.network import LinkKind, Network
from wdn_epanet.model.units import Kind, Units

MOST_NAMED = 40  # elements in one sentence, where the user needs the whole list


def amount(cost: float) -> str:
    return f"{cost:,.0f}" if abs(cost) >= 1000 or cost == 0 else figure(cost)


def figure(value: float) -> str:
    """Return at least two decimals or three digits, without trailing zeros or an exponent."""
    decimals = min(max(2, 2 - floor(log10(abs(value)))), 6) if 0 < abs(value) < 1 else 2
    return f"{value:z,.{decimals}f}".rstrip("0").rstrip(".")


def height(metres: float, units: Units) -> str:
    return f"{figure(metres / units.length_m)} {units.length}"


def discharge(m3s: float, units: Units) -> str:
    return f"{figure(m3s / units.flow_m3s)} {units.flow}"


def percent(gap_percent: float) -> str:
    """Return a gap rounded up, so that it claims no more than was proven."""
    scale = 100 if gap_percent >= 0.1 else 1000
    return f"{ceil(round(gap_percent * scale, 4)) / scale:g}%"


def share(service: float) -> str:
    """Return a share in percent, rounded down so that only the whole reads as 100%."""
    return f"{floor(round(1000 * service, 6)) / 10:g}%"


def listed(names: Sequence[str], most: int = 8) -> str:
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def link_name(network: Network, link: int) -> str:
    """Return the words that begin a sentence about a link, such as "Valve V1 (PRV)"."""
    kind = LinkKind(network.link_kind[link])
    name = network.link_ids[link]
    return f"{kind.name.title()} {name}" if kind in (LinkKind.PIPE, LinkKind.PUMP) else f"Valve {name} ({kind.name})"


def during(load: str) -> str:
    """Return the words that place a figure in a load or, if the label has a colon as no name does, at a time."""
    return "" if not load else f" at hour {load}" if ":" in load else f" in load '{load}'"


def clock_time(time_s: float, *, in_full: bool = False) -> str:
    """Return hours and minutes, as in 31:05, and the seconds too if there are any or if `in_full`."""
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}" + f":{seconds:02}" * (in_full or seconds > 0)


def measured(value: float, kind: Kind, units: Units) -> str:
    """Return a value in SI as a figure in the model's unit."""
    unit, factor = units.of(kind)
    return f"{figure(value / factor)} {unit}".rstrip()


def named(noun: str, names: Sequence[str]) -> str:
    """Return "pipe P1", or "pipes P1 and P2"."""
    return f"{noun}{'s' * (len(names) > 1)} {listed(names)}"


def spells(time_s: Ints, holds: Bools, end_s: int) -> list[str]:
    """Return the times for which something holds in the steps of a run, such as "7:00-9:00"."""
    edges = np.flatnonzero(np.diff(np.r_[False, holds, False]))
    ends_s = np.r_[time_s, end_s][edges].clip(max=end_s).reshape(-1, 2).tolist()
    return list(dict.fromkeys("-".join(dict.fromkeys(map(clock_time, pair))) for pair in ends_s))
