"""Whether the nodes and links make a network that can be served."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from wdn_epanet.epanet.parse.content import Content
from wdn_epanet.epanet.parse.fields import shown
from wdn_epanet.model.network import NodeKind

_NAMED = 10


def check_connection(content: Content) -> None:
    """Refuse demand that no link joins to a source. An island without demand is left for EPANET to try."""
    is_source = np.array([node.kind != NodeKind.JUNCTION for node in content.nodes.values()], dtype=bool)
    if is_source.all():
        content.fault(None, "the network has no junction", "Add [JUNCTIONS]")
    if not is_source.any():
        content.fault(None, "the network has no reservoir or tank", "Add a source")
        return
    draws = {row[0] for row in content.rows["JUNCTIONS"] if row[2]}
    draws |= {row[0] for section in ("DEMANDS", "EMITTERS") for row in content.rows[section] if row[1]}
    for names in _unserved_parts(content, np.flatnonzero(is_source).tolist()):
        if len(names) == 1 or draws.intersection(names):
            refuse_island(content, names)
        else:
            content.islands.append(names)


def refuse_island(content: Content, names: list[str]) -> None:
    listed = ", ".join(shown(name) for name in names[:_NAMED])
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    subject = f"junctions {listed}{more} are" if len(names) > 1 else f"junction {listed} is"
    cause = f"{subject} cut off from every source, as no path of links leads to a reservoir or tank"
    content.fault(content.nodes[names[0]].at, cause, "Connect or remove what is cut off")


def _unserved_parts(content: Content, sources: list[int]) -> list[list[str]]:
    index = {name: position for position, name in enumerate(content.nodes)}
    # A link to an unknown node has its own fault. It may have been meant to lead to a source, so it counts as such.
    pairs = [[index.get(end, sources[0]) for end in link.ends] for link in content.links.values()]
    start, end = np.array([pair for pair in pairs if len(pair) == 2], dtype=int).reshape(-1, 2).T
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(len(index), len(index)))
    part = connected_components(graph, directed=False)[1].tolist()
    served = {part[source] for source in sources}
    unserved: dict[int, list[str]] = {}
    for name, position in index.items():
        if part[position] not in served:
            unserved.setdefault(part[position], []).append(name)
    return list(unserved.values())
