"""The result that users get: a record that can be saved, loaded, printed and drawn."""

import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from wdn_epanet.epanet.model import read_model
from wdn_epanet.epanet.parse.wntr_io import to_wntr
from wdn_epanet.epanet.text import InpText
from wdn_epanet.report.html import notebook_html, render
from wdn_epanet.report.summary import summary
from wdn_epanet.results.audit import audit_of
from wdn_epanet.results.files import each_file, read_record
from wdn_epanet.results.folder import REPORT, write_folder
from wdn_epanet.results.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from wntr.network import WaterNetworkModel


class Result(Record):
    """A verified design with its cost and bound, or the reason why there is none.

    `status` is "optimal" (within the gap asked for), "feasible", "infeasible" (proven) or "unknown" (none found).
    `lower_bound` and `gap_percent` are None unless proven for every design that the study allows; a bound that rests
    on an `assumption` is the `conditional_bound`. Tables are in the model's units, and each access gives a new copy.
    """

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the output folder, in place of any earlier run's files, and return its path.

        If a file in it is open in another program, the folder stays as it is and the run goes into one beside it.
        """
        return write_folder(Path(folder), files_of(self), self._inputs)

    @staticmethod
    def load(path: str | PathLike[str]) -> "Result":
        """Read a saved result, from its folder or its result.json. It cannot be saved again."""
        return Result(**vars(read_record(Path(path))))

    def to_wntr(self) -> "WaterNetworkModel":
        """Return design.inp as a new WNTR model."""
        return to_wntr(self._design_text)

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


def files_of(result: Result) -> Iterator[tuple[str, bytes]]:
    """Yield the names and contents of the output folder."""
    if (workings := result._workings) is None:
        raise ValueError("A result that was loaded cannot be saved again. Copy its folder instead.")
    try:
        page = render(result, audit_of(workings)).encode("utf-8", "backslashreplace")
    except Exception as error:  # a fault in a chart must not cost the user a design that took minutes to find
        warnings.warn(f"{REPORT} was not written, as it could not be drawn: {error!r}", stacklevel=1)
        page = None
    return each_file(result, page)
