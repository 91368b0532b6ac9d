"""A design written into the user's own text, with every other byte left as it was."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress

from wdn_epanet.decisions.edits import Edit
from wdn_epanet.decisions.new_valves import NewValves
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.write.edits import Draft, write
from wdn_epanet.epanet.write.index import Index
from wdn_epanet.epanet.write.layout import Layout, Piece, lay, standbys_of, with_valves
from wdn_epanet.epanet.write.loads import LoadTexts
from wdn_epanet.epanet.write.pipes import write_pipes
from wdn_epanet.epanet.write.stations import write_stations
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.valves import NO_VALVE, ValveSite

__all__ = ["Patched", "Piece", "apply", "written"]


@dataclass(frozen=True, eq=False)
class Patched:
    """The files of a design, and where each original link lies in them."""

    text: InpText
    layout: Layout
    load_texts: LoadTexts
    source: InpText  # the user's file that they were made from, which an engine reads as readily as them
    schedule_ids: Mapping[int, list[str]] = field(default_factory=dict)  # by scheduled pump, its units' patterns

    def following(self, run: Solution) -> "Patched":
        """Return the files with each load that follows the period begun from this run of it."""
        return replace(self, load_texts=replace(self.load_texts, run=run))

    @property
    def pieces(self) -> tuple[tuple[Piece, ...], ...]:
        return self.layout.pieces


def apply(model: Model, problem: Problem, design: Design, index: Index | None = None) -> Patched:
    """Write a design. A caller with many designs passes one `index` of the model's text for them all."""
    draft = Draft(problem, index or Index(model.text))
    return written(model, draft, design, lay(problem, design, draft.ids), decisions_of(problem).edits(design))


def written(
    model: Model, draft: Draft, design: Design, pieces: tuple[tuple[Piece, ...], ...], edits: Iterable[Edit]
) -> Patched:
    """Write these pieces of the links, the design's pumps, and these edits."""
    problem = draft.problem
    standbys = standbys_of(problem, pieces, draft.ids) if draft.is_for_users else {}
    layout = with_valves(Layout(pieces, draft.bypasses, standbys), _sites(draft, design))
    draft.layout = layout
    write_pipes(draft.editor, problem, layout, draws_twins=draft.is_for_users)
    for edit in edits:
        write(edit, draft)
    write_stations(draft)  # last, as each further unit copies its pump's controls
    text = draft.editor.result()
    return Patched(text, layout, LoadTexts(model, problem, text, layout, draft.speeds), model.text, draft.schedule_ids)


def _sites(draft: Draft, design: Design) -> Iterable[ValveSite]:
    """A file that stands for every design has every valve."""
    sites = draft.problem.valve_sites
    if not (sites and draft.is_for_users):
        return sites
    return compress(sites, NewValves(draft.problem).built_m(design) != NO_VALVE)
