"""Pipes, pumps and valves, with their initial statuses and leakage."""

from wdn_epanet.epanet.parse.content import PRESSURE_VALVES, Columns, Content, Link, LinkState
from wdn_epanet.epanet.parse.fields import BadLine, Fields, each_row, in_range, shown, to_number
from wdn_epanet.epanet.parse.options import note_pressure_use
from wdn_epanet.epanet.parse.tables import add_curve, use_curve
from wdn_epanet.epanet.text import InpText, token_spans
from wdn_epanet.model.network import Law, LinkKind, NodeKind
from wdn_epanet.model.units import KW_PER_HP, US_FLOWS

_SMOOTH = 1e-12  # stands for a Darcy-Weisbach roughness of zero, which only EPANET 2.2 takes
_DEFAULT_ROUGHNESS = {Law.HAZEN_WILLIAMS: 130.0, Law.DARCY_WEISBACH: 0.0005, Law.CHEZY_MANNING: 0.01}
_REGULATORS = (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)
# Pairs of valve ends (0 upstream, 1 downstream) that EPANET does not allow at one node.
_CLASHES = {
    (LinkKind.PRV, 1): ((LinkKind.PRV, 1), (LinkKind.PRV, 0), (LinkKind.PSV, 0), (LinkKind.FCV, 0)),
    (LinkKind.PSV, 0): ((LinkKind.PSV, 0), (LinkKind.PSV, 1), (LinkKind.FCV, 1)),
}


def clean_links(content: Content) -> None:
    each_row(content, {"PIPES": _pipe, "PUMPS": _pump, "VALVES": _valve})
    each_row(content, {"STATUS": _status, "LEAKAGE": _leakage})
    _check_valve_pairs(content)


def has_leakage(text: InpText) -> bool:
    return any(to_number(token) for row in text.rows("LEAKAGE") for token in row.tokens[1:3])


def needs_23(text: InpText) -> bool:
    """Tell whether the file has what only EPANET 2.3 computes: leaking pipes or positional control valves."""
    kinds = (row.tokens[4].upper() for row in text.rows("VALVES") if len(row.tokens) > 4)
    return has_leakage(text) or any(kind.startswith("PCV") for kind in kinds)


def read_state(line: Fields, position: int, kind: LinkKind) -> LinkState:
    """Read OPEN, CLOSED or a number as the state that it gives a link."""
    if word := line.match(position, "OPEN CLOSED"):
        is_open = word == "OPEN"
        return LinkState(is_open, float(is_open) if kind == LinkKind.PUMP else None)
    if kind == LinkKind.GPV:
        raise BadLine("a general purpose valve has no setting", "Use OPEN or CLOSED")
    if kind not in (LinkKind.PIPE, LinkKind.PUMP):
        return LinkState(True, read_setting(line, position, kind))
    value = line.not_negative(position, "status or speed")
    return LinkState(value > 0, value if kind == LinkKind.PUMP else None)


def read_setting(line: Fields, position: int, kind: LinkKind) -> float:
    value = line.number(position, "setting", 0.0)
    if kind == LinkKind.TCV and value < 0:
        raise BadLine(f"the loss coefficient of a TCV is negative ({value:g})", "Make it zero or more")
    line.scaled(position, value, line.content.setting_scale(kind))
    if kind in PRESSURE_VALVES:
        note_pressure_use(line.content)
    return value


def switchable_link(line: Fields, position: int) -> Link:
    link = line.link(position)
    if link.is_check_valve:
        raise BadLine(f"pipe {shown(line[position])} is a check valve, whose status cannot be set", "Remove the line")
    return link


def _define(line: Fields, kind: LinkKind) -> Link:
    link = line.content.links[line.new_id("link", line.content.links)] = Link(line.at, kind, tuple(line.tokens[1:3]))
    line.check_id()
    line.need(3, "ID start-node end-node, and its properties")
    if line.node(1) is line.node(2):
        raise BadLine(f"link {shown(line[0])} starts and ends at node {shown(line[1])}", "Correct one of its ends")
    return link


def _pipe(line: Fields) -> None:
    link = _define(line, LinkKind.PIPE)
    if len(line) < 6:
        _complete_pipe(line)
    is_smooth = line.content.law == Law.DARCY_WEISBACH and line.number(5, "roughness") == 0
    roughness = _SMOOTH if is_smooth else line.positive(5, "roughness")
    link.columns = [line.positive(3, "length"), line.positive(4, "diameter"), roughness]
    status = line.match(6, "CV CLOSED OPEN") if len(line) == 7 else None
    if status is None:
        link.minor_loss = line.not_negative(6, "minor loss coefficient", 0.0)
    if len(line) > 7:
        status = line.keyword(7, "CV CLOSED OPEN", "a pipe's status")
    link.is_check_valve = status == "CV"
    if status == "CLOSED":
        link.state = LinkState(False)
    if len(line) > 8 and (link.minor_loss or status != "OPEN"):
        line.rewrite([[*line.tokens[:8]]], ["2.2"])
        line.content.note(
            "EPANET 2.2 passes over the minor loss and status of a pipe that has extra columns. "
            "They are read as 2.3 reads them, so check the design in 2.3."
        )
    if is_smooth:
        line.correct({5: repr(_SMOOTH)}, ["2.3"])
        line.refused_by("2.3", "a roughness of zero")


def _complete_pipe(line: Fields) -> None:
    """EPANET 2.3 fills in missing columns, going by the options that it has read so far."""
    content = line.content
    seen = {name: choice.value for name, choice in content.choices if choice.at < line.at}
    size = (330.0, 10.0) if seen.get("UNITS", "GPM") in US_FLOWS else (100.0, 254.0)
    defaults = (*size, _DEFAULT_ROUGHNESS[Law(seen.get("HEADLOSS", "H-W"))])
    added = {position: repr(defaults[position - 3]) for position in range(len(line), 6)}
    line.correct(added, ["2.2"])
    line.refused_by("2.2", "missing columns")
    line.tokens += added.values()
    content.note("Some pipes lack a length, diameter or roughness. They take the defaults of EPANET 2.3.")


def _pump(line: Fields) -> None:
    link = _define(line, LinkKind.PUMP)
    link.state = LinkState(True, 1.0)
    if len(line) > 3 and to_number(line[3]) is not None:
        _old_pump(line, link)
        return
    power = None
    for position in range(4, len(line), 2):
        word = line.keyword(position - 1, "POWER HEAD PATTern SPEEd", "a pump's property")
        if word == "POWER":
            power = position
        elif word == "HEAD":
            link.curve = line.known(position, "curve", line.content.curves)
        elif word == "PATTERN":
            link.pattern = line.known(position, "pattern", line.content.patterns)
            if min(line.content.patterns[link.pattern], default=0) < 0:
                raise BadLine(f"the speed pattern {shown(link.pattern)} is negative in places", "Use 0 for off")
        else:
            speed = line.not_negative(position, "speed")
            link.state = LinkState(speed > 0, speed)
    if link.curve is not None:
        link.columns = ["HEAD", use_curve(line, link.curve, "HEAD")]
        if power is not None:
            line.correct({power - 1: "HEAD", power: link.curve})
            line.content.note(f"Pump {line[0]} has both a power and a curve. As in EPANET 2.3, the curve counts.")
    elif power is not None:
        link.columns = ["POWER", line.positive(power, "power")]
        line.correct({power: repr(_power_for_23(line, power))}, [] if line.content.units.is_us else ["2.3"])
    else:
        raise BadLine(f"pump {shown(line[0])} has no curve or power", "Add HEAD and a curve's ID, or POWER and a value")


def _power_for_23(line: Fields, position: int) -> float:
    """EPANET 2.3.5 turns kilowatts into horsepower twice."""
    power = line.positive(position, "power")
    if line.content.units.is_us:
        return power
    line.content.note(
        "EPANET 2.3.5 gives a pump whose power is in kW a third too much lift. "
        "Such pumps are read as 2.2 reads them, so check the design in 2.2."
    )
    return power * KW_PER_HP


def _old_pump(line: Fields, link: Link) -> None:
    """EPANET 1 gave a pump its power or its curve's points on its own line, and all before 2.3 read that."""
    values = [line.number(position, "head or flow") for position in range(3, len(line))]
    if len(values) == 1:
        link.columns = ["POWER", line.positive(3, "power")]
        line.rewrite([[*line.tokens[:3], "POWER", _power_for_23(line, 3)]], ["2.3"])
        line.content.mend_tokens(line.at, {3: "POWER", 4: line[3]}, "a pump's power has the keyword POWER")
        return
    if len(values) in (3, 4):
        raise BadLine("a pump's own curve needs two or five numbers", "Add HEAD and a curve's ID instead")
    heads, flows = (
        ([values[0]], [values[1]]) if len(values) == 2 else ([values[0], *values[1:5:2]], [0, *values[2:5:2]])
    )
    points = list(zip(flows, heads, strict=True))
    link.curve = add_curve(line.content, points)
    link.columns = ["HEAD", use_curve(line, link.curve, "HEAD")]
    curve: list[Columns] = [[link.curve, flow, head] for flow, head in points]
    line.rewrite([[*line.tokens[:3], "HEAD", link.curve], ["[CURVES]"], *curve, ["[PUMPS]"]], ["2.3"])
    written = line.content.text.lines[line.at]
    spans = token_spans(written)
    with_curve = f"{written[: spans[3][0]]}HEAD {link.curve}{written[spans[-1][1] :]}"
    line.content.mend(line.at, with_curve, "the curve on a pump's own line stands under [CURVES]")
    line.content.inline_curves.append(link.curve)


def _valve(line: Fields) -> None:
    link = _define(line, LinkKind.TCV)
    content = line.content
    line.need(5, "ID start-node end-node diameter type setting")
    link.kind = LinkKind[line.keyword(4, "PRV PSV PBV FCV TCV GPV PCV", "a type of valve")]
    if link.kind in _REGULATORS and any(content.nodes[end].kind != NodeKind.JUNCTION for end in link.ends):
        raise BadLine(f"{link.kind.name} {shown(line[0])} is joined to a reservoir or tank", "Put a pipe between them")
    link.columns = [line.positive(3, "diameter")]
    link.minor_loss = line.not_negative(6, "minor loss coefficient", 0.0)
    if link.kind == LinkKind.GPV:
        line.need(6, "ID start-node end-node diameter GPV curve")
        link.curve = line.known(5, "curve", content.curves)
        if len(content.curves[link.curve].points) < 2:
            raise BadLine(f"the head loss curve {shown(link.curve)} has fewer than two points", "Add a point")
        use_curve(line, link.curve, "HEADLOSS")
        return
    link.state = LinkState(True, read_setting(line, 5, link.kind))
    if len(line) == 5:
        line.correct({5: "0"}, ["2.2"])
        line.refused_by("2.2", "missing columns")
    if link.kind == LinkKind.PCV:
        _positional_valve(line, link)


def _positional_valve(line: Fields, link: Link) -> None:
    line.refused_by("2.2", "a PCV")
    if len(line) > 7:
        use_curve(line, line.known(7, "curve", line.content.curves), "VALVE")
        link.travel = tuple(line.content.curves[line[7]].points)
    if not all(0 <= percent <= 100 for point in link.travel for percent in point):
        raise BadLine(
            f"the valve's curve {shown(line[7])} is not within 0 to 100", "Give openings and flows in percent"
        )


def _check_valve_pairs(content: Content) -> None:
    at_node: dict[tuple[str, LinkKind, int], list[str]] = {}
    for name, link in content.links.items():
        if link.kind in _REGULATORS:
            for side, node in enumerate(link.ends):
                at_node.setdefault((node, link.kind, side), []).append(name)
    for (node, kind, side), (name, *_) in at_node.items():
        rivals = [other for end in _CLASHES.get((kind, side), ()) for other in at_node.get((node, *end), ())]
        if other := next((other for other in rivals if other != name), None):
            cause = f"in [VALVES], valves {shown(name)} and {shown(other)} may not meet at node {shown(node)}"
            content.fault(max(content.links[name].at, content.links[other].at), cause, "Put a pipe between them")


def _status(line: Fields) -> None:
    line.need(2, "link status")
    links = line.content.links
    last = len(line) - 1
    is_number = line.match(last, "OPEN CLOSED") is None
    if is_number:
        line.not_negative(last, "status or setting")
    if last == 1:
        named = {line[0]: switchable_link(line, 0)}
    else:
        named = {name: links[name] for name in in_range(links, line[0], line[1]) if links[name].at < line.at}
    for link in named.values():
        takes_no_number = link.kind == LinkKind.PIPE or (link.kind == LinkKind.GPV and last > 1)
        if not link.is_check_valve and not (is_number and takes_no_number):
            link.state = read_state(line, last, link.kind)
    if (
        is_number and last > 1 and line.at in line.content.corrections["2.2"]
    ):  # the range may hold settings in several units
        value = line.number(last, "setting")
        scale = line.content.setting_scale
        settable = {name: link.kind for name, link in named.items() if link.state.setting is not None}
        line.rewrite([[name, value * scale(kind)] for name, kind in settable.items()], ["2.2"])


def _leakage(line: Fields) -> None:
    line.need(3, "pipe leak-area leak-expansion")
    line.drop(["2.2"])
    line.link(0)
    line.not_negative(1, "leak area")
    line.not_negative(2, "leak expansion")
