"""A file open in the EPANET 2.3 toolkit, and the states that it reaches."""

import re
import sys
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from tests.oracle import windows_toolkit
from tests.oracle.case import Case, Design, Load

if sys.platform == "win32":
    pytest.importorskip("epyt")
    en = windows_toolkit.toolkit()
else:
    en = pytest.importorskip("epanet.toolkit")

ABSURD_M = 3000.0  # such a pressure means water forced through a closed link
UNCONVERGED = "EPANET does not converge"


@dataclass
class Step:
    pressure: dict[str, float]
    level: dict[str, float]
    velocity: dict[str, float]
    gradient: dict[str, float]
    new_flow: dict[str, float]  # in the open pipes that are laid new
    trouble: str  # why the step is no steady state, if it is none
    cut_off: frozenset[str] = frozenset()  # junctions behind shut links, whose heads are noise
    supply: dict[str, float] = field(default_factory=dict)  # by source
    duty: tuple[float, float] = (0.0, 0.0)  # the flow and lift of the sized pump
    head: dict[str, float] = field(default_factory=dict)  # by node
    demand: dict[str, float] = field(default_factory=dict)
    flow: dict[str, float] = field(default_factory=dict)  # by link
    ends: dict[str, tuple[str, str]] = field(default_factory=dict)


class Solver:
    """A file open in the toolkit, with a load applied if one is given. It is solved tightly unless `as_saved`."""

    def __init__(self, case: Case, path: Path, load: Load | None = None, *, as_saved: bool = False) -> None:
        self.case, self.project = case, en.createproject()
        project, text = self.project, path.read_text()
        for name, level in load.levels.items() if load else ():  # the toolkit's rounding would leave it not quite full
            text = re.sub(rf"(\[TANKS\]\s+{name} \S+) \S+", rf"\1 {level}", text)
        path = path.with_suffix(".run")
        path.write_text(text)
        en.open(project, str(path), str(path.with_suffix(".rpt")), "")
        en.setreport(project, "MESSAGES NO")
        if not as_saved:
            en.setoption(project, en.ACCURACY, 1e-5)
            en.setoption(project, en.TRIALS, 500)
        if load and load.name:
            self._apply(load)
        self.nodes = {en.getnodeid(project, at): at for at in range(1, en.getcount(project, en.NODECOUNT) + 1)}
        self.links = {en.getlinkid(project, at): at for at in range(1, en.getcount(project, en.LINKCOUNT) + 1)}
        self.ends = {name: en.getlinknodes(project, at) for name, at in self.links.items()}
        self.named_ends = {name: tuple(en.getnodeid(project, at) for at in ends) for name, ends in self.ends.items()}
        self.pipes = [name for name, at in self.links.items() if en.getlinktype(project, at) <= en.PIPE]
        self.lengths = {name: self.value(name, en.LENGTH) for name in self.pipes}
        self.elevations = {name: en.getnodevalue(project, at, en.ELEVATION) for name, at in self.nodes.items()}
        self.sources = {at for at in self.nodes.values() if en.getnodetype(project, at) != en.JUNCTION}
        en.openH(project)

    def _apply(self, load: Load) -> None:
        project = self.project
        en.settimeparam(project, en.DURATION, 0)
        en.setoption(project, en.DEMANDMULT, load.multiplier)
        for name, flow in load.extra.items():
            en.adddemand(project, en.getnodeindex(project, name), flow / load.multiplier, "", "")
        for name in load.closed:
            en.setlinktype(
                project, en.getlinkindex(project, name), en.PIPE, en.UNCONDITIONAL
            )  # it may be a check valve
            en.setlinkvalue(project, en.getlinkindex(project, name), en.INITSTATUS, en.CLOSED)

    def value(self, link: str, what: int) -> float:
        return en.getlinkvalue(self.project, self.links[link], what)

    def resize(self, design: Design) -> None:
        for pipe in self.case.pipes:
            option = design[pipe.name]
            at = self.links[f"{pipe.name}_twin" if option.action == "duplicate" else pipe.name]
            en.setlinkvalue(self.project, at, en.DIAMETER, option.diameter or pipe.diameter)
            en.setlinkvalue(self.project, at, en.ROUGHNESS, option.roughness or pipe.roughness)

    def set_equipment(self, raised: float, speed: float) -> None:
        sized = self.case.equipment
        if sized.source:
            elevation = self.elevations[sized.source] + raised
            en.setnodevalue(self.project, self.nodes[sized.source], en.ELEVATION, elevation)
        if sized.pump:
            en.setlinkvalue(self.project, self.links[sized.pump], en.INITSETTING, speed)

    def run(self, new: set[str]) -> list[Step]:
        steps = []
        try:
            en.initH(self.project, en.INITFLOW)
            while not steps or (not steps[-1].trouble and en.nextH(self.project) > 0):
                en.runH(self.project)
                steps.append(self._step(new))
        except Exception as error:  # the toolkit has no class of its own
            steps.append(Step({}, {}, {}, {}, {}, str(error)))
        return steps

    def _step(self, new: set[str]) -> Step:
        project, case = self.project, self.case
        head = {at: en.getnodevalue(project, at, en.HEAD) for at in self.nodes.values()}
        height = {name: head[at] - self.elevations[name] for name, at in self.nodes.items()}
        is_open = {name: self.value(name, en.STATUS) > 0 for name in self.links}
        reached = set(self.sources)
        for _ in self.nodes:
            reached.update(
                *(ends for name, ends in self.ends.items() if is_open[name] and not reached.isdisjoint(ends))
            )
        trouble = ""
        if en.getstatistic(project, en.ITERATIONS) > en.getoption(project, en.TRIALS):
            trouble = UNCONVERGED
        elif not all(
            abs(value) < ABSURD_M * case.metre for name, value in height.items() if self.nodes[name] in reached
        ):
            trouble = "a head is absurd"
        elif any(abs(en.getnodevalue(project, at, en.DEMAND)) > 1e-4 * case.lps for at in head.keys() - reached):
            trouble = "demand is cut off"
        elif any(row[3] == "POWER" and not is_open[row[0]] for row in case.rows.get("PUMPS", [])):
            trouble = "a pump of constant power has no outlet"  # 2.3 stops it, and 2.2 gives it an absurd lift
        drop = {name: abs(head[start] - head[end]) * is_open[name] for name, (start, end) in self.ends.items()}
        duty, pump = (0.0, 0.0), case.equipment.pump
        if is_open.get(pump):
            duty = self.value(pump, en.FLOW), head[self.ends[pump][1]] - head[self.ends[pump][0]]
        return Step(
            {name: height[name] for name in case.junctions},
            {name: height[name] for name in case.tanks},
            {name: self.value(name, en.VELOCITY) for name in self.pipes},
            {name: 1000 * drop[name] / self.lengths[name] for name in self.pipes},
            {name: abs(self.value(name, en.FLOW)) for name in new if is_open[name] and is_open.get(f"{name}_s2", True)},
            trouble,
            frozenset(name for name, at in self.nodes.items() if at not in reached),
            {name: -en.getnodevalue(project, self.nodes[name], en.DEMAND) for name in case.sources},
            duty,
            {name: head[at] for name, at in self.nodes.items()},
            {name: en.getnodevalue(project, at, en.DEMAND) for name, at in self.nodes.items()},
            {name: self.value(name, en.FLOW) for name in self.links},
            self.named_ends,
        )

    def close(self) -> None:
        en.closeH(self.project)
        en.close(self.project)
        en.deleteproject(self.project)
