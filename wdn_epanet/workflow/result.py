"""The result that users get: a record that can be saved, loaded, printed and drawn."""

import logging
from collections.abc import Iterator
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from wdn_epanet.epanet.model import read_model
from wdn_epanet.epanet.parse.wntr_io import to_wntr
from wdn_epanet.epanet.text import InpText
from wdn_epanet.model.errors import InputError
from wdn_epanet.report.html import notebook_html, render
from wdn_epanet.report.layout import is_surveyed
from wdn_epanet.report.summary import summary
from wdn_epanet.results.audit import Audit, audit_of
from wdn_epanet.results.files import each_file, read_record
from wdn_epanet.results.folder import LAYERS, REPORT, undrawn, write_folder
from wdn_epanet.results.record import Record

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes
    from wntr.network import WaterNetworkModel

log = logging.getLogger(__name__)


class Result(Record):
    """A verified design with its cost and bound, or the reason why there is none.

    `status` is "optimal" (within the gap asked for), "feasible", "infeasible" (proven) or "unknown" (none found).
    It is "partial", and not `verified`, if the design is the best within a budget and the `unserved` loads still fail.
    `lower_bound` and `gap_percent` are None unless proven for every design that the study allows; a bound that rests
    on an `assumption` is the `conditional_bound`. Tables are in the model's units, and each access gives a new copy.
    """

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the output folder, in place of any earlier run's files, and return its path.

        If a file in it is open in another program, the folder stays as it is and the run goes into one beside it.
        Raises InputError if it cannot be written, or if the report or the layers are missing from it.
        """
        files, failures = files_of(self)
        saved_in = write_folder(Path(folder), files, self._inputs)
        if failures:
            faults = [undrawn(saved_in / name, error) for name, error in failures.items()]
            raise InputError(faults) from next(iter(failures.values()))
        return saved_in

    @staticmethod
    def load(path: str | PathLike[str]) -> "Result":
        """Read a saved result, from its folder or its result.json. It cannot be saved again."""
        return Result(**vars(read_record(Path(path))))

    def to_wntr(self) -> "WaterNetworkModel":
        """Return design.inp as a new WNTR model."""
        return to_wntr(self._design_text)

    def to_gis(self) -> "dict[str, GeoDataFrame]":
        """Return the layers of design.gpkg by name: pipes, nodes, equipment, hydrants and projects."""
        from wdn_epanet.report.layers import layers_of  # geopandas is slow to import
        from wdn_epanet.results.geopackage import read_layers

        if self._layers_file:
            return read_layers(self._layers_file)
        if not (self._workings and _has_map(self)):
            raise ValueError("There are no layers. They need a design, and a model with [COORDINATES].")
        return layers_of(self, audit_of(self._workings).hydrants)

    def __str__(self) -> str:
        return summary(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the design as a map with matplotlib."""
        from wdn_epanet.report.plot import plot  # matplotlib is slow to import

        source = self._workings.model if self._workings else read_model(self._design_text)
        return plot(self, source.network, ax)

    def _repr_html_(self) -> str:
        return notebook_html(self)

    @property
    def _design_text(self) -> InpText:
        if self._inp is None:
            raise ValueError(f"There is no verified design: the status is '{self.status}'.")
        return InpText(self._inp)


def files_of(result: Result) -> tuple[Iterator[tuple[str, bytes]], dict[str, Exception]]:
    """Return the names and contents of the output folder, and the errors that have kept drawings out of it."""
    if (workings := result._workings) is None:
        raise ValueError("A result that was loaded cannot be saved again. Copy its folder instead.")
    audit = cache(partial(audit_of, workings))
    drawings = {REPORT: lambda: render(result, audit()).encode("utf-8", "backslashreplace")}
    if _has_map(result):
        drawings[LAYERS] = lambda: _geopackage(result, audit())
    drawn = {}
    failures = {}
    for name, draw in drawings.items():
        try:
            drawn[name] = draw()
        except Exception as error:  # a fault in a chart must not cost the user a design that took minutes to find
            log.info("%s could not be drawn", name, exc_info=True)
            failures[name] = error
    return each_file(result, drawn), failures


def _has_map(result: Result) -> bool:
    workings = result._workings
    return bool(workings and len(result.nodes) and is_surveyed(workings.problem.network))


def _geopackage(result: Result, audit: Audit) -> bytes:
    from wdn_epanet.report.layers import layers_of
    from wdn_epanet.results.geopackage import geopackage_bytes

    return geopackage_bytes(layers_of(result, audit.hydrants))
