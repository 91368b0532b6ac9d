"""A design, written and run through EPANET."""

from dataclasses import dataclass
from math import isfinite

import pandas as pd

from wdn_epanet.epanet.patch import Patched, apply
from wdn_epanet.epanet.verification import Verdict, Verifier
from wdn_epanet.model.design import Costs, Design, costs
from wdn_epanet.report.equipment import pumps_table, tanks_table
from wdn_epanet.report.extremes import Extremes
from wdn_epanet.report.limits import binding_table
from wdn_epanet.report.tables import laid_pieces, materials_table, nodes_table, pipes_table


@dataclass(frozen=True, eq=False)
class Trial:
    verifier: Verifier
    design: Design
    patched: Patched
    verdict: Verdict
    costs: Costs

    @classmethod
    def of(cls, verifier: Verifier, design: Design) -> "Trial":
        patched = apply(verifier.model, verifier.problem, design)
        return cls(verifier, design, patched, verifier.verdict(design, patched), costs(verifier.problem, design))

    @classmethod
    def if_it_passes(cls, verifier: Verifier, design: Design) -> "Trial | None":
        """It stops at the first violation, and so is quick to refuse."""
        patched = apply(verifier.model, verifier.problem, design)
        return cls.of(verifier, design) if verifier.passes(design, patched) else None

    @property
    def head_difference(self) -> float | None:
        """The most by which EPANET's heads differ from the predicted ones, in the model's unit."""
        difference = self.verdict.head_difference_m / self.verifier.problem.network.units.length_m
        return round(difference, 6) if isfinite(difference) else None

    def tables(self) -> dict[str, pd.DataFrame]:
        problem = self.verifier.problem
        extremes, laid = Extremes(problem, self.design, self.verdict), laid_pieces(problem, self.patched.pieces)
        is_own_run = not any(load.is_named for load in problem.loads)
        return {
            "pipes": pipes_table(laid, extremes, self.verifier.original() if is_own_run else None),
            "nodes": nodes_table(extremes),
            "materials": materials_table(problem, laid),
            "pumps": pumps_table(problem, self.design),
            "tanks": tanks_table(problem, self.design),
            "binding": binding_table(extremes),
        }
