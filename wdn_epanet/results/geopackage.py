"""Layers as the bytes of a GeoPackage, and back. Its libraries are slow to import, so import it where it is used."""

import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pyogrio
from geopandas import GeoDataFrame
from pyogrio.errors import DataSourceError

from wdn_epanet.model.errors import Fault, InputError

_GEOMETRY = {"pipes": "LineString", "projects": "MultiLineString"}  # the other layers are of points
_VERSION = "1.2"  # which every QGIS 3 opens without a warning
_DATE = "OGR_CURRENT_DATE"


def geopackage_bytes(layers: Mapping[str, GeoDataFrame]) -> bytes:
    with tempfile.TemporaryDirectory(prefix="wdn-") as folder, _undated(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        path = Path(folder, "layers.gpkg")
        for name, layer in layers.items():
            geometry = _GEOMETRY.get(name, "Point")
            pyogrio.write_dataframe(layer, path, name, geometry_type=geometry, dataset_options={"VERSION": _VERSION})
        return path.read_bytes()


def read_layers(path: Path) -> dict[str, GeoDataFrame]:
    try:
        return {name: pyogrio.read_dataframe(path, name) for name, _ in pyogrio.list_layers(path)}
    except DataSourceError as error:
        raise InputError([Fault(str(path), "", "It is gone, or no GeoPackage", "Run the design again")]) from error


@contextmanager
def _undated() -> Iterator[None]:
    """GDAL stamps each layer with the time, and the same design should give the same bytes."""
    theirs = pyogrio.get_gdal_config_option(_DATE)
    pyogrio.set_gdal_config_options({_DATE: "2000-01-01T00:00:00.000Z"})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({_DATE: theirs})
