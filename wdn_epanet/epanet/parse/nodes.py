"""Junctions, reservoirs and tanks, with their demands and emitters."""

from itertools import pairwise

from wdn_epanet.epanet.parse.content import ChosenWord, Content, Node
from wdn_epanet.epanet.parse.fields import BadLine, Fields, each_row, shown
from wdn_epanet.epanet.parse.options import note_pressure_use
from wdn_epanet.epanet.parse.tables import use_curve
from wdn_epanet.model.network import NodeKind


def clean_nodes(content: Content) -> None:
    each_row(content, {"JUNCTIONS": _junction, "RESERVOIRS": _source, "TANKS": _source})
    each_row(content, {"DEMANDS": _demand, "EMITTERS": _emitter})


def _define(line: Fields, kind: NodeKind) -> Node:
    node = line.content.nodes[line.new_id("node", line.content.nodes)] = Node(line.at, kind)
    line.check_id()
    return node


def _junction(line: Fields) -> None:
    _define(line, NodeKind.JUNCTION)
    if len(line) == 1:
        line.correct({1: "0"}, ["2.2"])
        line.refused_by("2.2", "missing columns")
    columns = [line[0], line.number(1, "elevation", 0.0), line.flow(2, "demand"), *line.pattern(3)]
    line.content.rows["JUNCTIONS"].append(columns)


def _source(line: Fields) -> None:
    """The number of columns tells a reservoir from a tank, whichever section the line is in."""
    node = _define(line, NodeKind.RESERVOIR)
    line.need(2, "ID head")
    if len(line) <= 3:
        line.content.rows["RESERVOIRS"].append([line[0], line.number(1, "head"), *line.pattern(2)])
    else:
        node.kind = NodeKind.TANK
        _tank(line, node)


def _tank(line: Fields, node: Node) -> None:
    line.need(6, "ID elevation initial-level minimum-level maximum-level diameter")
    elevation = line.number(1, "elevation")
    names = ("initial level", "minimum level", "maximum level", "diameter", "minimum volume")
    level, low, high, diameter, volume = (line.not_negative(at, name, 0.0) for at, name in enumerate(names, start=2))
    curve = line.known(7, "curve", line.content.curves) if len(line) > 7 and line[7][:1] not in "*" else None
    overflow = line.keyword(8, "YES NO", "an answer to whether it may overflow") if len(line) > 8 else "NO"
    if diameter == 0 and curve is not None:
        cause = f"tank {shown(line[0])} has a volume curve but no diameter, so EPANET takes it for a reservoir"
        raise BadLine(cause, "Give it any diameter above zero")
    if diameter == 0:
        node.kind = NodeKind.RESERVOIR
        line.content.rows["RESERVOIRS"].append([line[0], elevation + level])
        return
    if not low <= level <= high:
        raise BadLine(f"the level of tank {shown(line[0])} is not between its minimum and maximum", "Correct them")
    if curve is not None:
        points = line.content.curves[curve].points
        if not points or low < points[0][0] or high > points[-1][0]:
            raise BadLine(f"curve {shown(curve)} does not cover the tank's levels", "Extend the curve")
        node.curve_levels = points[0][0], points[-1][0]
        node.initial_level = level
        curve = use_curve(line, curve, "VOLUME")
        _check_volumes(line, points, level, high)
    line.content.rows["TANKS"].append([line[0], elevation, level, low, high, diameter, volume, curve or "*", overflow])


def _check_volumes(line: Fields, points: list[tuple[float, float]], initial: float, highest: float) -> None:
    """EPANET finds a tank's level from its volume, and trips its controls by volume."""
    subject = f"the volume curve {shown(line[7])} of tank {shown(line[0])}"
    remedy = "Give levels as X, and as Y the volumes up to them, which rise"
    if len(points) < 2:
        raise BadLine(f"{subject} has only one point", remedy)
    for (lower, less), (upper, more) in pairwise(points):
        if more < less and lower < highest:
            raise BadLine(f"{subject} falls between levels {lower:g} and {upper:g}", remedy)
        if more == less and lower <= initial <= upper:
            raise BadLine(f"{subject} holds no water between levels {lower:g} and {upper:g}, where it starts", remedy)


def _demand(line: Fields) -> None:
    content = line.content
    line.need(2, "junction demand")
    if line[0] not in content.nodes and line.match(0, "MULT"):
        _old_multiplier(line)
    elif line.node(0).kind == NodeKind.JUNCTION:
        category = content.text.lines[line.at].partition(";")[2].split()
        columns = [line[0], line.flow(1, "demand"), *line.pattern(2)]
        content.rows["DEMANDS"].append([*columns, ";" + " ".join(category)] if category else columns)
    else:
        line.number(1, "demand")
        content.note(f"Like EPANET, the demand on source {line[0]} is passed over.")


def _old_multiplier(line: Fields) -> None:
    """Before 2.3, [DEMANDS] may set the demand multiplier. The later of this and the option counts."""
    options = line.content.options
    value = line.positive(1, "demand multiplier")
    line.rewrite([["[OPTIONS]"], ["DEMAND", "MULTIPLIER", value], ["[DEMANDS]"]], ["2.3"])
    line.refused_by("2.3", "MULTIPLY in [DEMANDS]")
    if "DEMAND MULTIPLIER" not in options or options["DEMAND MULTIPLIER"].at < line.at:
        options["DEMAND MULTIPLIER"] = ChosenWord(line.at, value)


def _emitter(line: Fields) -> None:
    line.need(2, "junction coefficient")
    if line.node(0).kind == NodeKind.JUNCTION:
        if line.not_negative(1, "emitter coefficient") > 0:
            note_pressure_use(line.content, is_emitter=True)
        line.content.rows["EMITTERS"].append([line[0], line.flow(1, "emitter coefficient")])
