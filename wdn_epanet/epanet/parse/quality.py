"""Water quality, energy and reporting. No design depends on them, but they go on to WNTR, and EPANET checks them."""

from wdn_epanet.epanet.parse.content import Columns, Content
from wdn_epanet.epanet.parse.fields import BadLine, Fields, each_row, in_range, shown
from wdn_epanet.epanet.parse.tables import use_curve
from wdn_epanet.model.network import LinkKind, NodeKind


def clean_quality(content: Content) -> None:
    quality = {"OPTIONS": _analysis, "QUALITY": _initial_quality, "SOURCES": _source, "REACTIONS": _reaction}
    cleaners = quality | {"MIXING": _mixing, "ENERGY": _energy, "REPORT": _report}
    each_row(content, cleaners)


def _analysis(line: Fields) -> None:
    if len(line) < 2 or not line.match(0, "QUALity"):
        return
    kind = line.match(1, "NONE AGE TRACE")
    columns: Columns = ["QUALITY", kind or "_".join(line[1].split())]
    if kind == "TRACE":
        line.need(3, "QUALITY TRACE node")
        line.node(2)
        columns.append(line[2])
    elif kind is None:
        columns.append("ug/L" if line.match(2, "UG") else "mg/L")  # WNTR knows no other units
    line.content.rows["OPTIONS"] = [columns]


def _is_stale(line: Fields) -> bool:
    """EPANET 2.0 passes over a line about a node that is gone, where its successors stop."""
    if line[0] in line.content.nodes:
        line.node(0)
        return False
    line.drop()
    reason = "the lines of [QUALITY] and [MIXING] about nodes that the model lacks are comments"
    line.content.mend(line.at, ";" + line.content.text.lines[line.at], reason)
    return True


def _initial_quality(line: Fields) -> None:
    if len(line) < 2 or (len(line) == 2 and _is_stale(line)):
        return
    names = [line[0]] if len(line) == 2 else in_range(line.content.nodes, line[0], line[1])
    value = line.not_negative(min(len(line) - 1, 2), "initial quality")
    line.content.rows["QUALITY"] += [[name, value] for name in names]


def _source(line: Fields) -> None:
    line.need(2, "node type strength")
    line.node(0)
    kind = line.match(1, "CONCEN MASS SETPOINT FLOWPACED")
    position = 2 if kind else 1
    line.need(position + 1, "node type strength")
    pattern = [] if line[-1] == "*" else line.pattern(position + 1)
    line.content.rows["SOURCES"].append([line[0], kind or "CONCEN", line.number(position, "strength"), *pattern])


def _reaction(line: Fields) -> None:
    if len(line) < 3:
        return
    content = line.content
    word = line.keyword(0, "ORDER GLOBal LIMITing ROUGhness BULK WALL TANK", "a kind of reaction coefficient")
    if word in ("ORDER", "GLOBAL"):
        subjects = [line.keyword(1, "BULK WALL TANK" if word == "ORDER" else "BULK WALL", "a kind of reaction")]
    elif word in ("LIMITING", "ROUGHNESS"):
        subjects = ["POTENTIAL" if word == "LIMITING" else "CORRELATION"]
    elif word == "TANK":
        named = [line[1]] if len(line) == 3 else in_range(content.nodes, line[1], line[2])
        subjects = [name for name in named if name in content.nodes and content.nodes[name].kind == NodeKind.TANK]
    else:
        named = [line[1]] if len(line) == 3 else in_range(content.links, line[1], line[2])
        subjects = [name for name in named if name in content.links and content.links[name].kind == LinkKind.PIPE]
    value = line.number(len(line) - 1, "coefficient")
    content.rows["REACTIONS"] += [[word, subject, value] for subject in subjects]


def _mixing(line: Fields) -> None:
    if len(line) >= 2 and not _is_stale(line) and line.node(0).kind == NodeKind.TANK:
        model = line.keyword(1, "MIXED 2COMP FIFO LIFO", "a mixing model")
        fraction = line.number(2, "fraction", 1.0) if model == "2COMP" else 1.0
        line.content.rows["MIXING"].append([line[0], model, fraction or 1.0])


def _energy(line: Fields) -> None:
    line.need(3, "GLOBAL PRICE value, PUMP id EFFIC curve, or DEMAND CHARGE value")
    content = line.content
    last = len(line) - 1
    word = line.keyword(0, "GLOBal PUMP DEMANd-charge", "a kind of energy setting")
    if word == "DEMAND-CHARGE":
        content.rows["ENERGY"].append(["DEMAND", "CHARGE", line.not_negative(2, "demand charge")])
        return
    if word == "PUMP" and line.link(1).kind != LinkKind.PUMP:
        raise BadLine(f"link {shown(line[1])} is not a pump", "Name a pump or remove the line")
    what = line.keyword(last - 1, "PRICE PATTern EFFIciency", "an energy setting")
    value: str | float
    if what == "PATTERN":
        value = line.known(last, "pattern", content.patterns)
    elif what == "EFFICIENCY" and word == "PUMP":
        value = use_curve(line, line.known(last, "curve", content.curves), "EFFICIENCY")
    else:
        value = line.not_negative(last, "price") if what == "PRICE" else line.positive(last, "efficiency")
    content.rows["ENERGY"].append([word, line[1], what, value] if word == "PUMP" else [word, what, value])


def _report(line: Fields) -> None:
    word = line.match(0, "FILE NODEs LINKs")
    if word == "FILE":  # the engine must not write a file of the user's
        line.drop()
    elif word and not line.match(-1, "NONE ALL"):
        for position in range(1, len(line)):
            line.node(position) if word == "NODES" else line.link(position)
