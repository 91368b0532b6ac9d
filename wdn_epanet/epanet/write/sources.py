"""Raised tanks and reservoirs, and the diameter of a tank whose volume is sized."""

from itertools import filterfalse

from wdn_epanet.epanet.text import Row
from wdn_epanet.epanet.write.editor import Editor, number
from wdn_epanet.epanet.write.index import Clause, FreshIds
from wdn_epanet.epanet.write.pumps import pattern_factors
from wdn_epanet.model.network import Network

_ELEVATION = 1
_HEAD_PATTERN = 2
_DIAMETER = 5
_LEAST_DIAMETER_M = 0.01  # EPANET takes a tank with none for a reservoir


def resize_tank(editor: Editor, network: Network, node: int, volume_m3: float) -> None:
    (row,) = editor.index.named("TANKS", network.node_ids[node])
    editor.change(row, {_DIAMETER: number(tank_diameter(network, node, volume_m3))})


def tank_diameter(network: Network, node: int, volume_m3: float) -> float:
    """Return it in the file's unit."""
    return max(network.tanks[node].diameter_for_m(volume_m3), _LEAST_DIAMETER_M) / network.units.length_m


def raise_source(editor: Editor, row: Row, height: float, ids: FreshIds) -> None:
    name = row.tokens[0]
    base = float(row.tokens[_ELEVATION])
    editor.change(row, {_ELEVATION: number(base + height)})
    if len(row.tokens) == _HEAD_PATTERN + 1:
        # A pattern multiplies the head. A new one keeps the swing as it was, and the old may have other users.
        heads = base * pattern_factors(editor.index, row.tokens[_HEAD_PATTERN]) + height
        editor.change(row, {_HEAD_PATTERN: (pattern_id := ids.make(name, "head"))})
        editor.add_pattern(pattern_id, heads / (base + height))
    for clause in filterfalse(editor.is_disabled, editor.index.clauses(Clause.READS_NODE, name)):
        if clause.tokens[3].upper().startswith(("HEAD", "GRADE")):  # levels rise with the tank, but heads do not
            editor.change(clause, {5: number(float(clause.tokens[5]) + height)})
