"""The cleaned copy: a file's content in the one spelling that WNTR reads rightly."""

import re
from collections.abc import Iterator
from itertools import chain, count

from wdn_epanet.epanet.parse.content import Columns, Content, Link, LinkState, Rule
from wdn_epanet.model.network import LinkKind, NodeKind
from wdn_epanet.model.wording import clock_time

_BLANK = re.compile(r"\s")
_RULE_WORDS = ("RULE", "IF", "THEN", "ELSE", "AND", "OR", "PRIORITY")
_HYDRAULIC_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS", "DEMANDS", "EMITTERS", "CURVES")
_NOT_COPIED = ("UNITS", "PRESSURE", "SPECIFIC GRAVITY", "PATTERN", "BACKFLOW", "HTOL", "QTOL", "RQTOL")


class CleanedCopy:
    """WNTR allows no blank in an ID, so such IDs get underscores. `lost` names what WNTR has no means to hold."""

    def __init__(self, content: Content) -> None:
        self._content = content
        self.lost: list[str] = []
        self._aliases: dict[str, str] = {}
        taken = {*content.nodes, *content.links, *content.patterns, *content.curves}
        for name in sorted(filter(_BLANK.search, taken)):
            plain = _BLANK.sub("_", name)
            candidates = chain([plain], (f"{plain[:24]}_{number}" for number in count(2)))
            self._aliases[name] = next(alias for alias in candidates if alias not in taken)
            taken.add(self._aliases[name])

    def id_of(self, name: str) -> str:
        return self._aliases.get(name, name)

    def text(self, *, whole: bool) -> str:
        """Return the copy: the network alone, or the `whole` model with its controls, water quality and energy."""
        content = self._content
        sections = {name: list(rows) for name, rows in content.rows.items() if whole or name in _HYDRAULIC_SECTIONS}
        parts = [self._options(), self._times(), self._patterns(), self._links()]
        for section, row in chain(*parts, self._controls() if whole else ()):
            sections.setdefault(section, []).append(row)
        return "".join(f"[{name}]\n" + "".join(map(self._line, rows)) for name, rows in sections.items())

    def _line(self, row: Columns) -> str:
        return " ".join(self.id_of(column) if isinstance(column, str) else repr(column) for column in row) + "\n"

    def _options(self) -> Iterator[tuple[str, Columns]]:
        content = self._content
        scales = {"MINIMUM PRESSURE": content.pressure_scale, "REQUIRED PRESSURE": content.pressure_scale}
        scales["FLOWCHANGE"] = content.flow_scale
        yield "OPTIONS", ["UNITS", content.plain_units.flow]
        yield "OPTIONS", ["SPECIFIC GRAVITY", content.plain_units.specific_gravity]
        for name, (_, value) in content.options.items():
            if name not in _NOT_COPIED:
                yield "OPTIONS", [name, float(value) * scales[name] if name in scales else value]
        if content.option("BACKFLOW", "YES") == "NO" and content.rows["EMITTERS"]:
            self.lost.append("the ban on backflow through emitters")

    def _times(self) -> Iterator[tuple[str, Columns]]:
        times = self._content.times
        spans = {
            "DURATION": times.duration_s,
            "HYDRAULIC TIMESTEP": times.hydraulic_step_s,
            "QUALITY TIMESTEP": times.quality_step_s,
            "RULE TIMESTEP": times.rule_step_s,
            "PATTERN TIMESTEP": times.pattern_step_s,
            "PATTERN START": times.pattern_start_s,
            "REPORT TIMESTEP": times.report_step_s,
            "REPORT START": times.report_start_s,
        }
        for name, seconds in spans.items():
            yield "TIMES", [name, clock_time(seconds, in_full=True)]
        is_afternoon, seconds = divmod(times.start_clock_s, 12 * 3600)
        yield "TIMES", ["START CLOCKTIME", clock_time(seconds, in_full=True), "PM" if is_afternoon else "AM"]

    def _patterns(self) -> Iterator[tuple[str, Columns]]:
        patterns = self._content.patterns
        for name, factors in patterns.items():
            yield "PATTERNS", [name, *factors]
        default = str(self._content.option("PATTERN", "1"))
        if default not in patterns and "1" in patterns:  # WNTR would fall back on pattern 1, and EPANET does not
            default = next(name for number in count(1) if (name := f"constant-{number}") not in patterns)
            yield "PATTERNS", [default, 1.0]
        if default in patterns or "1" in patterns:
            yield "OPTIONS", ["PATTERN", default]

    def _links(self) -> Iterator[tuple[str, Columns]]:
        for name, link in self._content.links.items():
            start: Columns = [name, *link.ends, *link.columns]
            status = "OPEN" if link.state.is_open else "CLOSED"
            if link.kind == LinkKind.PIPE:
                yield "PIPES", [*start, link.minor_loss, "CV" if link.is_check_valve else status]
                continue
            if link.kind == LinkKind.PUMP:
                pattern = ["PATTERN", link.pattern] if link.pattern else []
                yield "PUMPS", [*start, "SPEED", link.state.setting or 1.0, *pattern]
            else:
                yield "VALVES", [*start, *self._valve(name, link), link.minor_loss]
            if not link.state.is_open or link.state.setting is None:
                yield "STATUS", [name, status]

    def _valve(self, name: str, link: Link) -> Columns:
        if link.kind == LinkKind.GPV:
            return ["GPV", self._content.curve_uses[str(link.curve), "HEADLOSS"]]
        if link.kind == LinkKind.PCV:
            self.lost.append(f"the curve of positional valve {name}, which becomes a TCV")
        return ["TCV" if link.kind == LinkKind.PCV else link.kind.name, self._setting(link, link.state.setting or 0.0)]

    def _setting(self, link: Link, value: float) -> float:
        if link.kind == LinkKind.PCV:
            return link.pcv_coefficient(value)
        return value * self._content.setting_scale(link.kind)

    def _state(self, name: str, state: LinkState) -> str | float:
        link = self._content.links[name]
        if state.setting is None or (link.kind == LinkKind.PUMP and state.setting in (0, 1)):
            return "OPEN" if state.is_open else "CLOSED"
        return self._setting(link, state.setting)

    def _controls(self) -> Iterator[tuple[str, Columns]]:
        content = self._content
        for link, state, trigger, value, node in content.controls:
            action: Columns = ["LINK", link, self._state(link, state)]
            if node is None:
                yield "CONTROLS", [*action, "AT", trigger.value, clock_time(value, in_full=True)]
            elif content.nodes[node].kind == NodeKind.RESERVOIR:
                self.lost.append(f"the control of link {link} by reservoir {node}")
            else:
                scale = content.pressure_scale if content.nodes[node].kind == NodeKind.JUNCTION else 1.0
                yield "CONTROLS", [*action, "IF NODE", node, trigger.value, value * scale]
        names: set[str] = set()
        for number, rule in enumerate(content.rules):
            if not self._fits(rule):
                self.lost.append(f"rule {rule.name}")
                continue
            name = _BLANK.sub("_", rule.name)
            name = f"{name}-{number}" if name in names or name.upper() in _RULE_WORDS else name
            names.add(name)
            yield "RULES", ["RULE", name]
            yield from (("RULES", row) for row in rule.rows)

    def _fits(self, rule: Rule) -> bool:
        """WNTR's rules know no system demand, no filling or draining time, no PCV, and no ID that is a keyword."""
        links = self._content.links
        for row in rule.rows:
            if row[1:3] == ["SYSTEM", "DEMAND"] or row[3:4] in (["FILLTIME"], ["DRAINTIME"]):
                return False
            if row[1] in ("NODE", "LINK") and str(row[2]).upper() in _RULE_WORDS:
                return False
            if row[1] == "LINK" and row[3] == "SETTING" and links[str(row[2])].kind == LinkKind.PCV:
                return False
        return True
