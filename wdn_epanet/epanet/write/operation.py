"""How pumps are run, in the text: the tank levels in their controls, or a pattern that switches them on and off."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from wdn_epanet.decisions.edits import PumpSchedule
from wdn_epanet.epanet.text import Row
from wdn_epanet.epanet.write.editor import Editor
from wdn_epanet.epanet.write.equipment import drop_speed_pattern
from wdn_epanet.epanet.write.index import FreshIds, Index
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Problem


class LevelRow(NamedTuple):
    """A control, or a rule's premise, that compares a tank's level with the figure at `position`."""

    row: Row
    position: int
    tank: str
    is_above: bool
    links: set[str]  # which it switches


def level_rows(index: Index, tanks: Collection[str]) -> list[LevelRow]:
    """Return them in the file's order, controls first. What is disabled is left out."""
    found = []
    for row in index.rows("CONTROLS"):
        words = [token.upper() for token in row.tokens]
        if len(words) > 7 and words[3].startswith("IF") and row.tokens[5] in tanks and words[-1] != "DISABLED":
            found.append(LevelRow(row, 7, row.tokens[5], words[6].startswith("ABOV"), {row.tokens[1]}))
    for rule in index.rules:
        for row in () if rule.rows[-1].tokens[0].upper() == "DISABLED" else rule.premises:
            words = [token.upper() for token in row.tokens]
            if len(words) > 5 and row.tokens[2] in tanks and words[3].startswith("LEVE"):
                found.append(LevelRow(row, 5, row.tokens[2], words[4].startswith((">", "ABOV")), rule.links))
    return found


def write_schedule(
    editor: Editor, problem: Problem, schedule: PumpSchedule, units: list[str], ids: FreshIds
) -> list[str]:
    """Return the IDs of the patterns of these units, of which the first bears the pump's ID.

    No control or rule acts on a scheduled pump.
    """
    link_ids = problem.network.link_ids
    if schedule.link == problem.operation.scheduled[0]:  # for all at once, as one rule may switch several
        remove_controls(editor, {link_ids[link] for link in problem.operation.scheduled})
    pattern_ids = [ids.make(name, "schedule") for name in units]
    for name, pattern_id, speeds in zip(units, pattern_ids, schedule.speeds, strict=False):
        comment = f"Schedule of pump {name}: its speed while it runs, 0 while it stands"
        editor.add_pattern(pattern_id, schedule_factors(problem, speeds), comment)
    row = editor.index.named("PUMPS", units[0])[0]
    drop_speed_pattern(editor, row)
    editor.change(row, dict(enumerate(["PATTERN", pattern_ids[0]], start=len(editor.tokens(row)))))
    return pattern_ids


def schedule_factors(problem: Problem, speeds: Floats) -> Floats:
    """Return a pattern whose factor in the run's first pattern period is the schedule's first.

    A pattern begins again at its end, so the run's last instant needs a factor only if it differs from the first.
    """
    steps = speeds[:-1] if speeds[-1] == speeds[0] else speeds
    return np.roll(steps, int(problem.network.pattern_period(0)))


def remove_controls(editor: Editor, links: Collection[str]) -> None:
    """Turn into comments the controls of some links, and what rules do to them. The rest of a rule stays."""
    editor.disable(row for name in links for row in editor.index.named("CONTROLS", name))
    for rule in editor.index.rules:
        if rule.links.issubset(links):
            editor.disable(rule.rows)
            continue
        for word, actions in (("THEN", rule.then), ("ELSE", rule.otherwise)):
            kept = [row for row in actions if row.tokens[2] not in links]
            if word == "THEN" and not kept:  # a rule must have a THEN, and this one does nothing
                editor.change((kept := actions[:1])[0], {3: "STATUS", 5: "ACTIVE"})
            editor.disable(row for row in actions if row not in kept)
            if kept and kept[0] is not actions[0]:
                editor.change(kept[0], {0: word})
