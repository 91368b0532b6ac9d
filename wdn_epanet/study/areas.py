"""Polygons from a GeoJSON file, and the points that lie inside them."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.study.sources import File

Polygon = list[Floats]  # its outline and then its holes, each as rows of (x, y)
_PARTS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_REMEDY = "Export the area from your GIS as GeoJSON polygons, in the model's coordinates"


def read_polygons(source: File) -> list[Polygon]:
    content = source.read()
    try:
        polygons = list(_polygons(json.loads(content)))
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}"
        raise InputError([Fault(source.name, place, f"It is not GeoJSON ({error.msg})", _REMEDY)]) from None
    except _OtherShape as error:
        raise InputError([Fault(source.name, "", f"It has a {error}, which encloses nothing", _REMEDY)]) from None
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise InputError([Fault(source.name, "", "It does not hold GeoJSON polygons", _REMEDY)]) from None
    if not polygons:
        raise InputError([Fault(source.name, "", "It has no polygon", _REMEDY)])
    return polygons


class _OtherShape(Exception):
    pass


def _polygons(shape: dict[str, Any]) -> Iterator[Polygon]:
    kind = shape["type"]
    if kind in _PARTS:
        for part in shape[_PARTS[kind]]:
            yield from _polygons(part)
    elif kind == "Feature":
        yield from _polygons(shape["geometry"]) if shape["geometry"] else ()
    elif kind == "Polygon":
        yield _polygon(shape["coordinates"])
    elif kind == "MultiPolygon":
        yield from map(_polygon, shape["coordinates"])
    elif kind in ("Point", "MultiPoint", "LineString", "MultiLineString"):
        raise _OtherShape(kind)
    else:
        raise ValueError(kind)


def _polygon(rings: list[list[list[float]]]) -> Polygon:
    outline, *holes = rings
    return [_ring(outline), *map(_ring, holes)]


def _ring(points: list[list[float]]) -> Floats:
    ring = np.array([(x, y) for x, y, *_ in points], dtype=float)
    if len(ring) < 3 or not np.isfinite(ring).all():
        raise ValueError(points)
    return ring


def encloses(polygons: list[Polygon], points: Floats) -> Bools:
    """Tell which rows of (x, y) lie in some polygon, and in none of its holes."""
    from matplotlib.path import Path  # matplotlib is slow to import

    is_inside = np.zeros(len(points), dtype=bool)
    for rings in polygons:
        counts = sum(Path(ring).contains_points(points).astype(int) for ring in rings)
        is_inside |= counts % 2 == 1
    return is_inside
