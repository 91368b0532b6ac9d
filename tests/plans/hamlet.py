"""Seeded networks so small that EPANET's toolkit can run every design and every plan of theirs."""

import random
import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.oracle.toolkit import en

PRICES = {100: 50, 150: 85}  # a metre, by bore in mm
PUMPS = {"old": (9, 42, 0), "mid": (13, 48, 14_000), "big": (18, 54, 23_000)}  # flow, head and price
TANKS = {"old": (5, 0), "wide": (8, 21_000)}  # diameter and price
TANK_DEPTH_M, EFFICIENCY, KWH_PRICE = 4, 70, 0.2
LEAST_M, RESIDUAL_M, HOURS = 25, 14, 6
TOLERANCE_M = 1e-3


class Run(NamedTuple):
    """`short` has by load the junctions that fail in it, and `shares` what is served of each."""

    short: dict
    shares: dict
    yearly_cost: float
    lowest_level_m: float

    @property
    def passes(self):
        return not any(self.short.values())


@dataclass(unsafe_hash=True)
class Hamlet:
    """A design maps a pipe to its new bore, and "PU" and "T" to their names in PUMPS and TANKS.

    If it `is_pumped`, it has a tank and its limits hold over its own run. Otherwise it has a steady state and fires.
    """

    folder: Path
    seed: int
    is_pumped: bool = False

    @cached_property
    def junctions(self):
        """By name: elevation and demand."""
        rng = random.Random(self.seed)
        return {name: (rng.randint(0, 8), round(rng.uniform(1, 3), 1)) for name in "ABCD"}

    @cached_property
    def pipes(self):
        """By name: start, end, length and bore."""
        rng = random.Random(self.seed)
        ends = ["SA", "AB", "BC", rng.choice(["AD", "BD"])] + ["CD"] * (not self.is_pumped)
        return {f"P{at}": (*pair, rng.randrange(250, 600), rng.choice([65, 80, 100])) for at, pair in enumerate(ends)}

    @cached_property
    def weights(self):
        """Of the fire at each hydrant."""
        rng = random.Random(self.seed)
        return {} if self.is_pumped else {name: rng.choice([1, 1, 2, 3]) for name in "BCD"}

    @property
    def choices(self):
        """By element, its works."""
        return dict.fromkeys(self.pipes, tuple(PRICES)) | (
            {"PU": ("mid", "big"), "T": ("wide",)} if self.is_pumped else {}
        )

    def designs(self):
        for works in product(*([None, *each] for each in self.choices.values())):
            yield {name: work for name, work in zip(self.choices, works, strict=True) if work}

    def price(self, design):
        equipment = PUMPS[design.get("PU", "old")][2] + TANKS[design.get("T", "old")][1]
        return equipment + sum(self.pipes[name][2] * PRICES[design[name]] for name in design.keys() & self.pipes.keys())

    def text(self, design, growth=1.0):
        lines = ["[JUNCTIONS]", *(f"{name} {z} {demand} day" for name, (z, demand) in self.junctions.items())]
        if self.is_pumped:
            flow, head, _ = PUMPS[design.get("PU", "old")]
            lines += ["S 0 0", "[RESERVOIRS]", "R 0", "[PUMPS]", "PU R S HEAD own", "[CURVES]", f"own {flow} {head}"]
            lines += ["[TANKS]", f"T 36 2 0 {TANK_DEPTH_M} {TANKS[design.get('T', 'old')][0]} 0"]
            lines += ["[ENERGY]", f"Global Efficiency {EFFICIENCY}", "[PIPES]", "riser C T 50 150 120"]
        else:
            lines += ["[RESERVOIRS]", "S 45", "[PIPES]"]
        for name, (start, end, length, bore) in self.pipes.items():
            lines.append(f"{name} {start} {end} {length} {design.get(name, bore)} {130 if name in design else 90}")
        lines += ["[PATTERNS]", "day 1 1.5 1.8 1.2 0.8 0.7", "[TIMES]", f"Duration {HOURS * self.is_pumped}"]
        return "\n".join([*lines, "[OPTIONS]", "Units LPS", f"Demand Multiplier {growth}", "Accuracy 1e-6", ""])

    def study(self, top="", more="", fire_lps=8):
        folder = self.folder
        folder.mkdir(exist_ok=True)
        (folder / "hamlet.inp").write_text(self.text({}))
        prices = "".join(f"{bore},{price},130\n" for bore, price in PRICES.items())
        (folder / "pipes.csv").write_text("diameter_mm,cost_per_m,roughness\n" + prices)
        lines = ['network = "hamlet.inp"', 'catalogue = "pipes.csv"', 'sizing = "single"', top]
        lines += ["[limits]", f"min_pressure = {LEAST_M}", "[[pipes]]", 'actions = ["keep"]']
        lines += ["[[pipes]]", f"ids = {list(self.pipes)}", 'actions = ["keep", "replace"]']
        for name, weight in self.weights.items():
            lines += ["[[fires]]", f'name = "at{name}"', f'ids = ["{name}"]', f"flow = {fire_lps}"]
            lines += [f"residual_pressure = {RESIDUAL_M}", f"weight = {weight}"]
        if self.is_pumped:
            pumps = (
                f"{name},{flow},{head},{EFFICIENCY},{price}\n" for name, (flow, head, price) in PUMPS.items() if price
            )
            (folder / "pumps.csv").write_text("name,flow_lps,head_m,efficiency_percent,cost\n" + "".join(pumps))
            diameter, price = TANKS["wide"]
            volume = 3.141592653589793 / 4 * diameter**2 * TANK_DEPTH_M
            (folder / "tanks.csv").write_text(f"name,volume_m3,cost\nwide,{volume:.4f},{price}\n")
            lines += ["[[pumps]]", 'id = "PU"', 'catalogue = "pumps.csv"', 'actions = ["keep", "replace"]']
            lines += [
                "[[tanks]]",
                'id = "T"',
                'catalogue = "tanks.csv"',
                'actions = ["keep", "replace"]',
                "recover = false",
            ]
        (folder / "study.toml").write_text("\n".join([*lines, more, ""]))
        return folder / "study.toml"

    def run(self, design, growth=1.0, fire_lps=8):
        return _run(self, tuple(sorted(design.items())), growth, fire_lps)

    def design_in(self, path):
        """Read a design back from its file."""
        project = _opened(path, self.folder / "read.rpt")
        design = {}
        for name in self.pipes:
            link = en.getlinkindex(project, name)
            if round(en.getlinkvalue(project, link, en.ROUGHNESS)) == 130:
                design[name] = round(en.getlinkvalue(project, link, en.DIAMETER))
        if self.is_pumped:
            curve = en.getheadcurveindex(project, en.getlinkindex(project, "PU"))
            points = [en.getcurvevalue(project, curve, at + 1) for at in range(en.getcurvelen(project, curve))]
            (pump,) = (
                name for name, each in PUMPS.items() if any(point == pytest.approx(each[:2]) for point in points)
            )
            is_wide = en.getnodevalue(project, en.getnodeindex(project, "T"), en.TANKDIAM) > TANKS["old"][0] + 1
            design |= ({"PU": pump} if pump != "old" else {}) | ({"T": "wide"} if is_wide else {})
        en.close(project)
        en.deleteproject(project)
        return design


def _opened(path, report):
    project = en.createproject()
    en.open(project, str(path), str(report), "")
    return project


@cache
def _run(hamlet, works, growth, fire_lps):
    path = hamlet.folder / "trial.inp"
    path.write_text(hamlet.text(dict(works), growth))
    project = _opened(path, path.with_suffix(".rpt"))
    with warnings.catch_warnings(action="ignore"):  # of negative pressures
        own, share, kwh, lowest_level_m = _own_run(hamlet, project, LEAST_M)
        short = {"own": own}
        for name in hamlet.weights:
            node = en.getnodeindex(project, name)
            en.setbasedemand(project, node, 1, hamlet.junctions[name][1] + fire_lps / growth)
            short[f"at{name}-{name}"] = _own_run(hamlet, project, RESIDUAL_M)[0]
            en.setbasedemand(project, node, 1, hamlet.junctions[name][1])
    en.close(project)
    en.deleteproject(project)
    shares = {name: float(not nodes) for name, nodes in short.items()} | {"own": share}
    return Run(short, shares, kwh * KWH_PRICE * 8760 / HOURS, lowest_level_m)


def _own_run(hamlet, project, least_m):
    """Return where a limit is broken, the share of the demand drawn elsewhere, the energy and the lowest level."""
    nodes = {name: en.getnodeindex(project, name) for name in hamlet.junctions}
    short = set()
    lowest_level_m = TANK_DEPTH_M
    drawn = served = kwh = 0.0
    en.openH(project)
    en.initH(project, 0)
    step_s = None
    while step_s != 0:
        en.runH(project)
        low = {name for name, at in nodes.items() if en.getnodevalue(project, at, en.PRESSURE) < least_m - TOLERANCE_M}
        demands = {name: en.getnodevalue(project, at, en.DEMAND) for name, at in nodes.items()}
        kw = 0.0
        if hamlet.is_pumped:
            kw = en.getlinkvalue(project, en.getlinkindex(project, "PU"), en.ENERGY)
            lowest_level_m = min(lowest_level_m, en.getnodevalue(project, en.getnodeindex(project, "T"), en.PRESSURE))
            low |= {"T"} if lowest_level_m < TOLERANCE_M else set()
        step_s = en.nextH(project)
        hours = step_s / 3600 if hamlet.is_pumped else 1
        short |= low
        drawn += hours * sum(demands.values())
        served += hours * sum(demand for name, demand in demands.items() if name not in low)
        kwh += hours * kw
    en.closeH(project)
    return frozenset(short), served / drawn, kwh, lowest_level_m
