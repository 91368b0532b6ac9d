"""A design written into the user's own text, with every other byte left as it was."""

from dataclasses import dataclass, replace

from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.write.editor import Editor
from wdn_epanet.epanet.write.equipment import write_equipment
from wdn_epanet.epanet.write.index import FreshIds, Index
from wdn_epanet.epanet.write.layout import Layout, Piece, lay
from wdn_epanet.epanet.write.loads import LoadTexts
from wdn_epanet.epanet.write.operation import write_operation
from wdn_epanet.epanet.write.pipes import write_pipes
from wdn_epanet.epanet.write.pumps import duties, speed_pattern_ids, write_pump
from wdn_epanet.epanet.write.sources import write_sources
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import Solution

__all__ = ["Patched", "Piece", "apply"]


@dataclass(frozen=True, eq=False)
class Patched:
    """The files of a design, and where each original link lies in them."""

    text: InpText
    layout: Layout
    load_texts: LoadTexts
    source: InpText  # the user's file that they were made from, which an engine reads as readily as them
    schedule_ids: tuple[str, ...] = ()  # by scheduled pump, its pattern

    def following(self, run: Solution) -> "Patched":
        """Return the files with each load that follows the period begun from this run of it."""
        return replace(self, load_texts=replace(self.load_texts, run=run))

    @property
    def pieces(self) -> tuple[tuple[Piece, ...], ...]:
        return self.layout.pieces


def apply(model: Model, problem: Problem, design: Design, index: Index | None = None) -> Patched:
    """Write a design. A caller with many designs passes one `index` of the model's text for them all."""
    editor = Editor(index or Index(model.text))
    ids = FreshIds(editor.index)
    pattern_ids = speed_pattern_ids(problem, ids)
    pumps = duties(problem, design, ids)
    layout = Layout(lay(problem, design, ids), {duty.link: duty.bypass for duty in pumps if duty.bypass})
    write_pipes(editor, problem, layout)
    schedule_ids = write_operation(editor, problem, design, ids)  # first, as a twin copies its pump's controls
    write_equipment(editor, problem, design, layout, ids)
    for duty in pumps:
        write_pump(editor, problem, duty, pattern_ids[duty.link], ids)
    write_sources(editor, problem, design, ids)
    text = editor.result()
    speeds = {duty.link: duty.speeds for duty in pumps}
    return Patched(text, layout, LoadTexts(model, problem, text, layout, speeds), model.text, schedule_ids)
