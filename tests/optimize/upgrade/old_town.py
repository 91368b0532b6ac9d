"""A seeded grid of old pipes with hydrants, and a judge of its upgrades that uses EPANET's toolkit alone."""

import random
import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

from tests.oracle.toolkit import en

PRICES = {80: 40, 100: 52, 150: 80, 200: 115}  # by bore in mm
NEW, CLEANED, CLEANING_PRICE = 130, 120, 30
LEAST_M, RESIDUAL_M, FIRE_LPS = 25, 14, 14


@dataclass
class Town:
    """A work is (action, bore). With `hours` it has a tank, and its limits hold over its own run."""

    folder: Path
    seed: int
    side: int = 5
    hydrant_count: int = 10
    actions: tuple[str, ...] = ("duplicate",)
    hours: int = 0
    law: str = "H-W"

    @cached_property
    def pipes(self):
        """By name: start, end, length, bore and roughness."""
        rng = random.Random(self.seed)
        pipes = {"main": ("R", "J0-0", 300, 200, 100)}
        for row, column in product(range(self.side), repeat=2):
            earlier = [(row - 1, column)] * (row > 0) + [(row, column - 1)] * (column > 0)
            rng.shuffle(earlier)
            for other in earlier[: rng.choice([1, 1, 2])]:
                sizes = rng.randrange(100, 300), rng.choice([80, 100, 100]), rng.randrange(70, 110)
                pipes[f"P{len(pipes)}"] = ("J{}-{}".format(*other), f"J{row}-{column}", *sizes)
        if self.hours:
            pipes["riser"] = (self.junctions[-1], "T", 100, 100, 100)
        return pipes

    @cached_property
    def junctions(self):
        return [f"J{row}-{column}" for row, column in product(range(self.side), repeat=2)]

    @cached_property
    def hydrants(self):
        return random.Random(self.seed).sample(self.junctions, self.hydrant_count)

    def _roughness(self, factor):
        return factor if self.law == "H-W" else round(2 ** ((110 - factor) / 15), 3)

    def text(self, works):
        rng = random.Random(self.seed)
        lines = ["[JUNCTIONS]"]
        lines += [f"{name} {rng.randint(0, 10)} {rng.uniform(0.3, 1.2):.2f} day" for name in self.junctions]
        lines += ["[RESERVOIRS]", "R 50"] + ["[TANKS]", "T 33 3 0 6 12 0"] * bool(self.hours) + ["[PIPES]"]
        for name, (start, end, length, bore, factor) in self.pipes.items():
            action, new_bore = works.get(name, ("keep", None))
            laid = {"replace": (new_bore, NEW), "clean": (bore, CLEANED)}.get(action, (bore, factor))
            lines.append(f"{name} {start} {end} {length} {laid[0]} {self._roughness(laid[1])}")
            if action == "duplicate":
                lines.append(f"{name}+ {start} {end} {length} {new_bore} {self._roughness(NEW)}")
        lines += ["[PATTERNS]", "day 1 1.8 0.4 1.2", "[TIMES]", f"Duration {self.hours}"]
        return "\n".join([*lines, "[OPTIONS]", "Units LPS", f"Headloss {self.law}", "Accuracy 1e-6", ""])

    def study(self):
        self.folder.mkdir(exist_ok=True)
        (self.folder / "town.inp").write_text(self.text({}))
        prices = "".join(f"{bore},{price},{self._roughness(NEW)}\n" for bore, price in PRICES.items())
        (self.folder / "pipes.csv").write_text("diameter_mm,cost_per_m,roughness\n" + prices)
        lines = ['network = "town.inp"', 'catalogue = "pipes.csv"', 'sizing = "single"']
        lines += ["tanks_recover = false"] * bool(self.hours)
        lines += ["[limits]", f"min_pressure = {LEAST_M}", "[[pipes]]", f"actions = {['keep', *self.actions]}"]
        if "clean" in self.actions:
            lines.append(f"clean = {{ roughness = {self._roughness(CLEANED)}, cost = {CLEANING_PRICE} }}")
        if self.hydrants:
            lines += ["[[fires]]", f"ids = {self.hydrants}", f"flow = {FIRE_LPS}", f"residual_pressure = {RESIDUAL_M}"]
        (self.folder / "study.toml").write_text("\n".join(lines))
        return self.folder / "study.toml"

    def price(self, works):
        return sum(self.pipes[name][2] * PRICES.get(bore, CLEANING_PRICE) for name, (_, bore) in works.items())

    def slack_m(self, works):
        """Return the least pressure to spare, in the model's own run and in each fire."""
        return min(self.slacks_m(works).values())

    def slacks_m(self, works):
        """Return the pressure to spare by load."""
        path = self.folder / "trial.inp"
        path.write_text(self.text(works))
        project = en.createproject()
        en.open(project, str(path), str(path.with_suffix(".rpt")), "")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of negative pressures
            slacks = {"base": self._least_pressure(project) - LEAST_M}
            en.settimeparam(project, en.DURATION, 0)
            for name in self.hydrants:
                node = en.getnodeindex(project, name)
                own = en.getbasedemand(project, node, 1)
                en.setbasedemand(project, node, 1, own + FIRE_LPS)
                slacks[f"fire-{name}"] = self._least_pressure(project) - RESIDUAL_M
                en.setbasedemand(project, node, 1, own)
        en.close(project)
        en.deleteproject(project)
        return slacks

    def _least_pressure(self, project):
        en.openH(project)
        en.initH(project, 0)
        pressures = []
        while not pressures or en.nextH(project) > 0:
            en.runH(project)
            pressures += [en.getnodevalue(project, at + 1, en.PRESSURE) for at in range(len(self.junctions))]
        en.closeH(project)
        return min(pressures)


def works_of(result):
    rows = result.pipes[result.pipes.action != "keep"].itertuples()
    return {row.pipe: (row.action, None if row.action == "clean" else round(row.diameter_mm)) for row in rows}


def lesser(works):
    """Yield the works with one left out, or one size smaller."""
    bores = list(PRICES)
    for name, (action, bore) in works.items():
        yield {other: work for other, work in works.items() if other != name}
        if bore in bores[1:]:
            yield works | {name: (action, bores[bores.index(bore) - 1])}
