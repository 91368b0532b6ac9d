"""What a design run or a check found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pandas as pd

from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.formulate.formulation import Formulation
from wdn_epanet.model.design import Capital, Costs
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.stages import Stage
from wdn_epanet.model.units import Units
from wdn_epanet.optimize.outcome import Outcome
from wdn_epanet.results.plan.plan import Plan

Status = Literal["optimal", "feasible", "partial", "infeasible", "unknown"]


class StageWorkings(NamedTuple):
    stage: Stage
    formulation: Formulation
    verdict: Verdict


@dataclass(frozen=True, eq=False)
class Workings:
    """What a record was made from, in SI units. Where there are `stages`, the rest is of the last."""

    formulation: Formulation
    outcome: Outcome
    verdict: Verdict | None = None  # on the design, if that is verified or the user's own
    plan: Plan | None = None  # its projects, where the study may keep anything
    stages: tuple[StageWorkings, ...] = ()

    @property
    def may_earn(self) -> bool:
        return self.problem.may_earn or any(each.stage.problem.may_earn for each in self.stages)

    @property
    def model(self) -> Model:
        return self.formulation.model

    @property
    def problem(self) -> Problem:
        return self.formulation.problem


def _table(name: str, meaning: str) -> property:
    """Each reading gives a copy, so that a user's edits do not reach the saved files."""
    return property(lambda record: record._tables.get(name, pd.DataFrame()).copy(), doc=meaning)


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """The values and tables of a result. `workflow.result` adds what a user can do with them."""

    status: Status
    verified: bool
    cost: float | None
    lower_bound: float | None
    gap_percent: float | None
    seconds: float
    sizing: str
    method: str
    network: str = field(default="", repr=False)
    units: Units = field(default=Units(), repr=False)
    costs: Costs | None = field(default=None, repr=False)
    capital: Capital | None = field(default=None, repr=False)
    running_cost: float | None = field(default=None, repr=False)  # for a year
    conditional_bound: float | None = field(default=None, repr=False)
    assumption: str = field(default="", repr=False)
    interrupted: bool = field(default=False, repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    warnings: list[dict[str, Any]] = field(default_factory=list, repr=False)  # each a code, a message and elements
    diagnosis: tuple[str, ...] = field(default=(), repr=False)
    engines: tuple[str, ...] = field(default=(), repr=False)  # the EPANET versions that ran the design
    head_difference: float | None = field(default=None, repr=False)  # EPANET's against ours, at most
    title: str = field(default="", repr=False)
    currency: str = field(default="", repr=False)
    crs: str = field(default="", repr=False)  # of the model's coordinates
    budget: float | None = field(default=None, repr=False)
    service: float | None = field(default=None, repr=False)  # from 0 to 1, where there is a budget
    service_as_built: float | None = field(default=None, repr=False)  # where some load fails
    unserved: tuple[str, ...] = field(default=(), repr=False)  # the names of those loads
    _tables: Mapping[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    _inputs: tuple[Path, ...] = field(default=(), repr=False)
    _folder: Path | None = field(default=None, repr=False)  # where `design` saved it
    _inp: bytes | None = field(default=None, repr=False)  # design.inp
    _layers_file: Path | None = field(default=None, repr=False)  # of a result that was loaded
    _decisions: Mapping[str, Any] | None = field(default=None, repr=False)  # as in result.json; older ones have none
    _workings: Workings | None = field(default=None, repr=False)  # None once saved and loaded again

    @property
    def _has_design(self) -> bool:
        return self.verified or self.status == "partial"

    pipes = _table("pipes", "Old and new sizes, costs and flows: a row for each pipe, further segment and twin.")
    nodes = _table("nodes", "Each junction's lowest and highest pressure, and its least margin over loads and hours.")
    materials = _table("materials", "Length and cost by size.")
    bill = _table("bill", "Pipes, pumps, tanks and valves; the capital total; and the running cost apart from it.")
    projects = _table("projects", "The works of an upgrade in the order to build them, and what fails without each.")
    stages = _table("stages", "Each stage's year, capital, budget, running cost for a year, and present worth.")
    pumps = _table("pumps", "The duty point of each sized pump in each load.")
    pumping = _table("pumping", "Each chosen or priced pump: its model, mean duty, power, hours, starts and energy.")
    tanks = _table("tanks", "The height and volume of each listed tank, and its levels over a period.")
    valves = _table("valves", "Each new valve or break-pressure tank: its place, setting, inlet pressures and flow.")
    binding = _table("binding", "The limits that the design only just meets, and in which load or hour.")
    marginal_costs = _table("marginal_costs", "What easing each limit by one unit would save. These are local rates.")
    history = _table("history", "The best cost and the bound against time.")
    phases = _table("phases", "The time spent in each phase of the run.")
    passes = _table("passes", "The outer passes of the 1991 method.")
