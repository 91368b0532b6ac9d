"""A design written into the user's own text, with every other byte left as it was."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from wdn_epanet.decisions.edits import Edit
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.write.edits import Draft, write
from wdn_epanet.epanet.write.equipment import write_equipment
from wdn_epanet.epanet.write.index import Index
from wdn_epanet.epanet.write.layout import Layout, Piece, lay
from wdn_epanet.epanet.write.loads import LoadTexts
from wdn_epanet.epanet.write.pipes import write_pipes
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution

__all__ = ["Patched", "Piece", "apply", "written"]


@dataclass(frozen=True, eq=False)
class Patched:
    """The files of a design, and where each original link lies in them."""

    text: InpText
    layout: Layout
    load_texts: LoadTexts
    source: InpText  # the user's file that they were made from, which an engine reads as readily as them
    schedule_ids: Mapping[int, str] = field(default_factory=dict)  # by scheduled pump, its pattern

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
    layout = Layout(pieces, draft.bypasses)
    write_pipes(draft.editor, problem, layout, draws_twins=draft.is_for_users)
    for edit in edits:
        write(edit, draft)
    write_equipment(draft.editor, problem, design, layout, draft.ids)  # last, as a twin copies its pump's controls
    text = draft.editor.result()
    return Patched(text, layout, LoadTexts(model, problem, text, layout, draft.speeds), model.text, draft.schedule_ids)
