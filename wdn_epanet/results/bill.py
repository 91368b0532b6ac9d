"""The bill of quantities: what is bought, the capital total, and the running cost apart from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import nan
from typing import NamedTuple

import pandas as pd

from wdn_epanet.formulate import Formulation
from wdn_epanet.model.design import Capital, Costs
from wdn_epanet.results.works import Work

_DECIMALS = 6
_OVER_THE_LIFE = "Pumping over the life, at present worth"


class _Item(NamedTuple):
    section: str
    item: str
    quantity: float
    unit: str
    rate: float
    cost: float


@dataclass(frozen=True, eq=False)
class Bill:
    formulation: Formulation
    costs: Costs
    materials: pd.DataFrame
    works: list[Work]  # on pumps, tanks and valves

    @cached_property
    def capital(self) -> Capital:
        costs = self.costs
        pumps = self._spent("pumps")
        works = costs.pipes + pumps + costs.tanks + costs.valves
        contingency = self.formulation.contingency * works
        return Capital(costs.pipes, pumps, costs.tanks, costs.valves, contingency, works + contingency)

    @cached_property
    def running_cost(self) -> float | None:
        """For a year. None where the study prices the pumping as one sum, and not by the year."""
        if not self._running_worth:
            return 0.0
        present_worth = self.formulation.present_worth
        return self._running_worth / present_worth if present_worth else None

    @property
    def _running_worth(self) -> float:
        return round(self.costs.pumping - self.capital.pumps, _DECIMALS)

    def _spent(self, section: str) -> float:
        return float(sum(work.cost for work in self.works if work.section == section))

    def table(self) -> pd.DataFrame:
        items = [*self._pipes(), *self._equipment(), *self._totals()]
        return pd.DataFrame(items, columns=_Item._fields).round(_DECIMALS)

    def _pipes(self) -> Iterator[_Item]:
        units = self.formulation.problem.network.units
        for row in self.materials.to_dict("records"):
            if row["work"] == "fixed costs":
                yield _Item("pipes", "Fixed costs of the pipes that are worked on", nan, "", nan, row["cost"])
                continue
            bore = f"{row[f'diameter_{units.diameter}']:g} {units.diameter}"
            item = f"Cleaning, {bore}" if row["work"] == "cleaning" else f"New pipe, {row['size'] or bore}"
            length = row[f"length_{units.length}"]
            yield _Item("pipes", item, length, units.length, row[f"cost_per_{units.length}"], row["cost"])

    def _equipment(self) -> Iterator[_Item]:
        for work in self.works:
            for item, count, price in work.items or [(work.description, 1, work.cost)]:
                yield _Item(work.section, item, float(count), "each", price, count * price)
        if beyond := round(self.capital.tanks - self._spent("tanks"), _DECIMALS):
            yield _Item("tanks", "Volume as built, less what the loads need", nan, "", nan, beyond)

    def _totals(self) -> Iterator[_Item]:
        capital = self.capital
        if share := self.formulation.contingency:
            yield _Item("contingency", "Contingency", 100 * share, "%", nan, capital.contingency)
        yield _Item("total", "Capital total", nan, "", nan, capital.total)
        if self.running_cost:
            yield _Item("running", "Energy for a year", nan, "", nan, self.running_cost)
        if self._running_worth:
            yield _Item("running", _OVER_THE_LIFE, nan, "", nan, self._running_worth)


def bill_of_stages(names: Sequence[str], bills: Sequence[Bill]) -> pd.DataFrame:
    """Return each stage's bill with its subtotal, and then the total of them all."""
    tables = [bill.table().assign(stage=name) for name, bill in zip(names, bills, strict=True)]
    table = pd.concat(tables, ignore_index=True)
    is_total = table.section == "total"
    total = _Item("total", "Capital total", nan, "", nan, table.cost[is_total].sum())
    table.loc[is_total, ["section", "item"]] = "subtotal", "Capital of the stage"
    table["item"] = table["item"].replace(_OVER_THE_LIFE, "Pumping in the stage, at its worth when that begins")
    table.loc[len(table)] = [*total, ""]
    return table[["stage", *_Item._fields]]
