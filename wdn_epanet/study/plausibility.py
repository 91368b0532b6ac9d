"""Checks that a catalogue's numbers mean what its user intends."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from wdn_epanet.model.network import Law, Network
from wdn_epanet.model.problem import Size
from wdn_epanet.model.tolerances import PLACEHOLDER_M
from wdn_epanet.model.units import INCH_M, Kind
from wdn_epanet.study.quantities import factor

_WIDEST_M = 250 * INCH_M
_MAX_WARNINGS = 10
# Wide of anything real under each law, yet clear of the values usual under the others.
_ROUGHNESS = {
    Law.HAZEN_WILLIAMS: (10.0, 1000.0, "a Hazen-Williams C, such as 130"),
    Law.DARCY_WEISBACH: (0.0, 0.02, "a Darcy-Weisbach roughness height, such as 0.1 mm or 0.3 thousandths of a foot"),
    Law.CHEZY_MANNING: (0.001, 0.09, "a Manning's n, such as 0.011"),
}


def roughness_in_si(number: float, unit: str | None, network: Network) -> float:
    """Convert a roughness. A ValueError, with a cause and a remedy, says that it does not fit the model's law."""
    is_height = network.law is Law.DARCY_WEISBACH
    if is_height:
        value = number * (factor(unit, Kind.LENGTH, network.units) if unit else network.units.darcy_roughness_m)
    else:
        value = number
    least, most, expected = _ROUGHNESS[network.law]
    if not least <= value <= most or (unit and not is_height):
        given = f"{number:g} {unit or ''}".strip()
        raise ValueError(f"The roughness {given} does not fit the model's {network.law.value} law", f"Give {expected}")
    return value


def wrong_diameter_unit(sizes: Sequence[Size], network: Network, stated: str | None) -> tuple[str, str] | None:
    """Return a cause and a remedy if the diameters, which rise, seem to be in another unit than they are read in."""
    unit = stated or network.units.diameter
    thinnest = sizes[0].diameter_m
    widest = sizes[-1].diameter_m
    pipes = network.diameter_m[network.is_pipe & (network.diameter_m > PLACEHOLDER_M)]
    if len(pipes) and thinnest <= 2 * np.median(pipes) <= 4 * widest:
        return None  # the model's own pipes are of such sizes
    dwarfed = stated is None and len(pipes) > 0 and 10 * widest < np.median(pipes)
    towering = len(pipes) > 0 and thinnest > max(40 * INCH_M, 4 * pipes.max())
    if widest > _WIDEST_M or (towering and unit != "mm"):
        likely = "mm" if unit != "mm" else None
    elif widest < 0.003:
        likely = "m"
    elif unit == "mm" and (dwarfed or widest < 0.009 or (len(sizes) > 2 and thinnest < 0.0125 and widest <= 0.1)):
        likely = "in"
    else:
        return None
    low, high = (diameter / factor(unit, Kind.DIAMETER, network.units) for diameter in (thinnest, widest))
    cause = f"Diameters of {low:g} to {high:g} {unit} seem to be in another unit"
    words = {"mm": "millimetres", "m": "metres", "in": "inches"}
    return cause, f"If they are {words[likely]}, name the column diameter_{likely}" if likely else "Check the values"


def dominated_sizes(sizes: Sequence[Size], law: Law) -> list[str]:
    """Warn of each size that costs more than another and carries less, which is often a slip of the keyboard."""
    diameter = np.array([size.diameter_m for size in sizes])
    cost = np.array([size.cost_per_m for size in sizes])
    rating_m = np.array([size.rating_m for size in sizes])
    smoothness = np.array([np.nan if size.roughness is None else size.roughness for size in sizes])
    smoothness *= 1 if law is Law.HAZEN_WILLIAMS else -1
    warnings = []
    for index, size in enumerate(sizes):
        as_smooth = np.isnan(smoothness) if size.roughness is None else smoothness >= smoothness[index]
        is_as_good = (diameter >= size.diameter_m) & as_smooth & (rating_m >= size.rating_m)
        better = np.flatnonzero((cost < size.cost_per_m) & is_as_good)
        if len(better):
            other = sizes[better[0]].name
            warnings.append(f"size '{size.name}' is dearer than '{other}' and carries no more. Check its price.")
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"{len(warnings) - _MAX_WARNINGS} more sizes are dearer and worse than another."]
    return warnings


def outer_as_bore(sizes: Sequence[Size], column: str | None) -> list[str]:
    """Doubt a plain diameter that is the figure in a plastic pipe's name, or that is the same in several classes."""
    ratings: dict[float, set[float]] = defaultdict(set)
    for size in sizes:
        ratings[size.diameter_m].add(size.rating_m)
    by_name = [it for it in sizes if re.search(rf"(?:PE|PVC|OD)\W?{1000 * it.diameter_m:g}\b", it.name)]
    doubted = by_name or [size for size in sizes if len(ratings[size.diameter_m]) > 1]
    if column != "diameter" or not doubted:
        return []
    return [
        f"the diameter of '{doubted[0].name}' is read as its bore. If it is the outer one, name the column "
        "outer_diameter and add the wall or the SDR."
    ]
