"""Random little hill schemes that may get valves, written out by hand for any design and judged in EPANET."""

from dataclasses import dataclass
from itertools import product
from math import inf

import numpy as np
import pandas as pd

import wdn_epanet as wdn
from tests.oracle.runs import running
from tests.oracle.toolkit import en

BORES = {50: 6.0, 80: 11.0}  # mm, and the cost of a metre in the lowest class
CLASSES = {60: 1.0, 110: 1.5, 250: 2.6}  # the rating in metres, and its factor on the cost
SOURCE_M = 300.0
LEAST_M = 10
WITHIN_M = 1e-3


@dataclass(frozen=True)
class Hill:
    junctions: dict  # elevation and demand
    pipes: dict  # start, end and length
    offers: dict  # by pipe, the price of each setting; that of zero is a break-pressure tank
    fire: tuple | None = None  # node and flow
    most_static_m: float = inf
    most_valves: int | None = None
    least_without_demand_m: float = 0.0

    @classmethod
    def drawn(cls, seed):
        """A main R-A-B-C with a branch to D, and perhaps a loop. Pipes that are no sites may be drawn uphill."""
        rng = np.random.default_rng(seed)
        falls = rng.uniform(15, 55, 3).cumsum().round()
        junctions = {"A": (SOURCE_M - falls[0], 0), "B": (SOURCE_M - falls[1], 0), "C": (SOURCE_M - falls[2], 1.5)}
        junctions["D"] = (junctions["B"][0] - round(rng.uniform(12, 45)), round(rng.uniform(0.5, 2), 1))
        ends = ["RA", "AB", "BC", "BD", *([str(rng.choice(["AD", "CD"]))] if seed % 2 else [])]
        sites = rng.choice(ends, 3, replace=False).tolist()
        ends = [end if end in sites or rng.random() < 0.5 else end[::-1] for end in ends]
        pipes = {end: (*end, round(rng.uniform(300, 1200))) for end in ends}
        tank, prv = rng.choice([500, 1500, 4000], 2).tolist()
        offers = {site: {0: tank, 25: prv} if site[1] in "AB" else {15: prv, 35: prv} for site in sites}
        return cls(
            junctions,
            pipes,
            offers,
            fire=("C", 2.5) if rng.random() < 0.4 else None,
            most_static_m=100 if rng.random() < 0.3 else inf,
            most_valves=1 if rng.random() < 0.25 else None,
            least_without_demand_m=5 if rng.random() < 0.3 else 0,
        )

    def text(self, bores=None, valves=None, fire=False):
        valves = valves or {}
        extra = dict([self.fire]) if fire else {}
        rows = ["[JUNCTIONS]", *(f"{it} {z} {q + extra.get(it, 0)}" for it, (z, q) in self.junctions.items())]
        rows += [f"in{pipe} {self.junctions[pipe[1]][0]} 0" for pipe in valves]
        rows += ["[RESERVOIRS]", f"R {SOURCE_M}", "[PIPES]"]
        for name, (start, end, length) in self.pipes.items():
            rows.append(
                f"{name} {start} {'in' + name if name in valves else end} {length} {(bores or {}).get(name, 50)} 140"
            )
        rows += ["[VALVES]", *(f"v{pipe} in{pipe} {pipe[1]} 80 PRV {setting}" for pipe, setting in valves.items())]
        return "\n".join([*rows, "[OPTIONS]", "Units LPS", "Accuracy 0.00001", "[END]", ""])

    def study(self, folder, **keys):
        (folder / "hill.inp").write_text(self.text())
        sizes = [(f"{mm}/{m}", mm, m, cost * more) for mm, cost in BORES.items() for m, more in CLASSES.items()]
        limits = {"min_pressure": LEAST_M, "min_pressure_no_demand": self.least_without_demand_m}
        limits |= {"max_static_pressure": self.most_static_m} if self.most_static_m < inf else {}
        valves = [
            {"pipes": [pipe], "cost": cost} | ({"settings": [setting]} if setting else {"kind": "break-tank"})
            for pipe, prices in self.offers.items()
            for setting, cost in prices.items()
        ]
        fires = [{"ids": [self.fire[0]], "flow": self.fire[1], "residual_pressure": 0}] if self.fire else []
        usual = {
            "sizing": "single",
            "limits": limits,
            "valves": valves,
            "fires": fires,
            "max_new_valves": self.most_valves,
        }
        catalogue = pd.DataFrame(sizes, columns=["name", "diameter_mm", "rating_m", "cost_per_m"])
        return wdn.Study(network=folder / "hill.inp", catalogue=catalogue, **usual | keys)

    def at_rest(self, valves):
        """Each node has the highest head that any way brings it, and a valve passes no more than its setting."""
        heads = dict.fromkeys(self.junctions, -inf) | {"R": SOURCE_M}
        for _ in heads:
            for name, (start, end, _) in self.pipes.items():
                held = self.junctions[end][0] + valves[name] if name in valves else inf
                heads[end] = max(heads[end], min(heads[start], held))
                heads[start] = heads[start] if name in valves else max(heads[start], heads[end])
        return heads | {f"in{pipe}": heads[pipe[0]] for pipe in valves}

    def in_service(self, path, bores, valves, fire):
        path.write_text(self.text(bores, valves, fire))
        names = ["R", *self.junctions, *(f"in{pipe}" for pipe in valves)]
        with running(path) as project:
            en.runH(project)
            return {name: en.getnodevalue(project, en.getnodeindex(project, name), en.HEAD) for name in names}

    def _has_pressure(self, heads, valves, fire):
        for name, (elevation, demand) in self.junctions.items():
            is_tank = any(pipe[1] == name and not setting for pipe, setting in valves.items())
            least = 0 if fire or is_tank else LEAST_M if demand else self.least_without_demand_m
            if heads[name] - elevation < least - WITHIN_M:
                return False
        return True

    def cost(self, path, bores, valves):
        """Return it in the cheapest classes that will do, or inf."""
        elevations = {name: z for name, (z, _) in self.junctions.items()} | {"R": SOURCE_M}
        states = [self.at_rest(valves)]
        if any(states[0][name] - z > self.most_static_m + WITHIN_M for name, z in elevations.items()):
            return inf
        for fire in (False, True)[: 1 + bool(self.fire)]:
            states.append(self.in_service(path, bores, valves, fire))
            if not self._has_pressure(states[-1], valves, fire):
                return inf
        total = sum(self.offers[pipe][setting] for pipe, setting in valves.items())
        for name, (start, end, length) in self.pipes.items():
            far = f"in{name}" if name in valves else end
            most = max(max(heads[start] - elevations[start], heads[far] - elevations[end]) for heads in states)
            total += (
                length
                * BORES[bores[name]]
                * min((it for m, it in CLASSES.items() if m >= most - WITHIN_M), default=inf)
            )
        return total

    def least_cost(self, folder):
        best = inf
        for settings in product(*((None, *prices) for prices in self.offers.values())):
            valves = {pipe: it for pipe, it in zip(self.offers, settings, strict=True) if it is not None}
            if len({pipe[1] for pipe in valves}) == len(valves) <= (self.most_valves or inf):
                for bores in product(BORES, repeat=len(self.pipes)):
                    best = min(best, self.cost(folder / "trial.inp", dict(zip(self.pipes, bores, strict=True)), valves))
        return best
