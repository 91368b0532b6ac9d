"""Two results against each other."""

import os
from pathlib import Path

import pandas as pd

from wdn_epanet.epanet.model import read_model
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.report.comparison_page import Differences, as_text, render_comparison
from wdn_epanet.results.comparison import costs_table, limits_table, works_table
from wdn_epanet.results.folder import RECORD, write_file
from wdn_epanet.results.sheets import csv_bytes
from wdn_epanet.workflow.result import Result

COMPARISON_PAGE = "compare.html"


class Comparison:
    """What differs between two results. Each table has the columns `first` and `second`."""

    def __init__(self, differences: Differences, results: tuple[Result, Result]) -> None:
        self._differences = differences
        self._results = results

    @property
    def works(self) -> pd.DataFrame:
        """The pipes, pumps, tanks and valves that get other works, or the same in another stage."""
        return self._differences.works.copy()

    @property
    def costs(self) -> pd.DataFrame:
        """The cost, the capital by part and by stage, the running cost and the service."""
        return self._differences.costs.copy()

    @property
    def limits(self) -> pd.DataFrame:
        """The demands and limits that differ, and the loads that fail or limits that bind in only one."""
        return self._differences.limits.copy()

    def __str__(self) -> str:
        return as_text(self._differences)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write compare.html, with its map, and the three tables. Return the page's path."""
        drawn = [result for result in self._results if result._has_design]
        if not drawn:
            cause = "Neither result has a design.inp to draw the map on"
            raise InputError([Fault(str(folder), "", cause, "Compare them without saving")])
        network = read_model(drawn[-1]._design_text).network
        files = {f"{name}.csv": csv_bytes(getattr(self, name)) for name in ("works", "costs", "limits")}
        files[COMPARISON_PAGE] = render_comparison(self._differences, network).encode("utf-8", "backslashreplace")
        inputs = [path for result in self._results for path in result._inputs]
        for name, content in files.items():
            if not write_file(path := Path(folder) / name, content, inputs):
                remedy = "Close it, or choose another output folder"
                raise InputError([Fault(str(path), "", "It is open in another program", remedy)])
        return Path(folder) / COMPARISON_PAGE


def compare(first: Result | str | os.PathLike[str], second: Result | str | os.PathLike[str]) -> Comparison:
    """Return the works, costs and limits that differ between two results, each given as such or by its folder."""
    names = _name(first, "first"), _name(second, "second")
    names = names if names[0] != names[1] else ("first", "second")
    one = _priced(first, names[0])
    other = _priced(second, names[1])
    differences = Differences(names, works_table(one, other), costs_table(one, other), limits_table(one, other))
    return Comparison(differences, (one, other))


def _name(result: Result | str | os.PathLike[str], otherwise: str) -> str:
    if isinstance(result, Result):
        return otherwise
    path = Path(result).absolute()
    return path.parent.name if path.name == RECORD else path.name


def _priced(given: Result | str | os.PathLike[str], name: str) -> Result:
    result = given if isinstance(given, Result) else Result.load(given)
    if result.cost is None:
        raise InputError(
            [Fault(name, "", f"It has no design to compare: its status is '{result.status}'", "Name another")]
        )
    return result
