"""The figures that only the report shows, some of which take further runs of EPANET."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import pandas as pd

from wdn_epanet.constraints.rating import Rating
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.units import Kind
from wdn_epanet.results.further_runs import FurtherRuns
from wdn_epanet.results.hydrants import hydrant_table
from wdn_epanet.results.pumping import PumpUse, pump_uses
from wdn_epanet.results.record import Workings
from wdn_epanet.results.resilience import resilience_table
from wdn_epanet.results.system_curves import SystemCurve, system_curves
from wdn_epanet.results.tables import laid_pieces, unit_column

MOST_STATIONS = 6  # that get a chart of their own


@dataclass(frozen=True, eq=False)
class Audit:
    """All are empty where there is no design."""

    resilience: pd.DataFrame = field(default_factory=pd.DataFrame)
    hydrants: pd.DataFrame = field(default_factory=pd.DataFrame)
    pressures: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each of the table of pipes
    uses: list[PumpUse] = field(default_factory=list)
    systems: dict[int, list[SystemCurve]] = field(default_factory=dict)  # by pump that is bought or has a drive
    at_rest: Solution | None = None


def audit_of(workings: Workings) -> Audit:
    if (verdict := workings.verdict) is None or not any(each.converged for each in verdict.solutions):
        return Audit()
    runs = FurtherRuns(workings.formulation, verdict, Verifier(workings.model, workings.problem))
    uses = pump_uses(verdict)
    driven = {link for drive in workings.problem.drives for link in drive.links}
    links = [use.bank.link for use in uses if use.bank.station or use.bank.link in driven]
    systems = {link: system_curves(verdict, link) for link in list(dict.fromkeys(links))[:MOST_STATIONS]}
    return Audit(resilience_table(runs), hydrant_table(runs), _pipe_pressures(runs), uses, systems, runs.at_rest)


def _pipe_pressures(runs: FurtherRuns) -> pd.DataFrame:
    """Return the highest pressure at either end of each piece's pipe, in service and at rest, and its rating."""
    network = runs.network
    laid = laid_pieces(runs.problem, runs.verdict.patched.pieces)
    highest_m = reduce(np.fmax, (Rating().value(each).max(axis=0) for each in runs.in_service))
    static_m = Rating().value(runs.at_rest)[0] if runs.at_rest else np.full(network.link_count, np.nan)
    rating_m = np.array([*(size.rating_m for size in runs.problem.options.sizes), np.inf])[laid["size"]]
    columns = {"highest_pressure": highest_m[laid.link], "static_pressure": static_m[laid.link], "rating": rating_m}
    named = (unit_column(network, Kind.PRESSURE, name, values) for name, values in columns.items())
    return pd.DataFrame({name: values for column in named for name, values in column.items()})
