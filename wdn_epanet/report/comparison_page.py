"""Two results against each other, as text and as compare.html."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wdn_epanet.model.network import Network
from wdn_epanet.model.wording import amount, counted
from wdn_epanet.report import cells
from wdn_epanet.report.drawing import Drawing
from wdn_epanet.report.page import BLUE, RED, SERIES, fill
from wdn_epanet.report.sketches import OVERVIEW_SIZE, Marked, Sketch, Sketcher

_MOST_LINES = 30
_MOST_NAMED = 40  # elements on the map


class Differences(NamedTuple):
    names: tuple[str, str]
    works: pd.DataFrame
    costs: pd.DataFrame
    limits: pd.DataFrame


def headline(differences: Differences) -> str:
    change = differences.costs.change.iloc[0]
    first, second = differences.names
    costs = f"{amount(abs(change))} {'more' if change > 0 else 'less'} than" if change else "the same as"
    count = len(differences.works)
    works = f"The works differ at {counted(count, 'element')}." if count else "The works are the same."
    return f"{works} {second} costs {costs} {first}."


def _named(table: pd.DataFrame, names: tuple[str, str], most: int = 1000) -> cells.ShownTable:
    shown = cells.table(table, most)
    return cells.with_headings(shown, dict(zip(("First", "Second"), names, strict=True)))


def as_text(differences: Differences) -> str:
    names = differences.names
    parts = [headline(differences), cells.as_text(_named(differences.costs, names))]
    if len(differences.works):
        parts.append(cells.as_text(_named(_filled(differences.works), names, _MOST_LINES)))
    lines = []
    for limit, *words in differences.limits.head(_MOST_LINES).to_numpy().tolist():
        told = [f"{name}: {each}" for name, each in zip(names, words, strict=True) if each]
        lines.append(f"{limit}\n  {told[0]}\n  {told[1]}" if all(words) else f"{limit} - only in {told[0]}")
    if (left_out := len(differences.limits) - len(lines)) > 0:
        lines.append(f"and {left_out:,} more")
    return "\n\n".join([*parts, "\n".join(lines) or "The limits are the same, and so are those that bind."])


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    return table.replace({"first": {"": "-"}, "second": {"": "-"}})


def render_comparison(differences: Differences, network: Network) -> str:
    """The page needs no script. Elements that `network` lacks are not on its map."""
    names = differences.names
    works = differences.works
    kinds = {
        (f"Only in {names[0]}", BLUE): works[works.second == ""],
        (f"Only in {names[1]}", RED): works[works["first"] == ""],
        ("Different", SERIES[1]): works[(works["first"] != "") & (works.second != "")],
    }
    return fill(
        "compare.html.j2",
        headline=headline(differences),
        names=names,
        sketch=_sketch(network, kinds),
        legend=[entry for entry, rows in kinds.items() if len(rows)],
        costs=_named(differences.costs, names),
        works=_named(_filled(works), names),
        limits=_named(_filled(differences.limits), names),
    )


def _sketch(network: Network, kinds: dict[tuple[str, str], pd.DataFrame]) -> Sketch | None:
    sketcher = Sketcher(Drawing(network, pd.DataFrame()))
    marked = []
    labels = []
    for (_, colour), rows in kinds.items():
        links = []
        dots = []
        for kind, name in zip(rows.kind, rows.element, strict=True):
            if (index := (network.node_index if kind == "tank" else network.link_index).get(name)) is None:
                continue
            point = sketcher.middle((), (index,)) if kind == "tank" else sketcher.middle((index,), ())
            labels.append((point, name))
            links += [index] if kind == "pipe" else []
            dots += [] if kind == "pipe" else [point]
        marked.append(Marked(links, np.array(dots, dtype=complex), colour))
    return sketcher.sketch(marked, labels if len(labels) <= _MOST_NAMED else [], *OVERVIEW_SIZE) if labels else None
