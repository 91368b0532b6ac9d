"""Random little booster stations, written out by hand for any design and judged in EPANET's own toolkit."""

from dataclasses import dataclass
from itertools import product
from math import inf

import numpy as np
import pandas as pd

import wdn_epanet as wdn
from tests.oracle.runs import running
from tests.oracle.toolkit import en

MAINS = {150: 40, 200: 62}  # mm, and the cost of a metre
SUCTIONS = {100: 30, 150: 40}
LOADS = {"peak": (1.5, 6), "night": (0.7, 18)}  # a multiplier, and hours a day
KWH_WORTH = 0.12 * 365 * 10  # of one a day
INLET_M = 4  # above the water
AIR_M = 10.33 * (1 - 2.25577e-5 * INLET_M) ** 5.25588 - 0.24


@dataclass(frozen=True)
class Booster:
    """It lifts from a sump to a zone, which may have a reservoir of its own."""

    models: dict  # best flow, head there, best efficiency and cost
    demand: float
    main_m: float
    reservoir_m: float | None
    units: tuple = (1, 2)
    standby: int = 0
    speeds: tuple = (1.0,)
    drive_cost: float = 0
    operating_range: tuple | None = None
    has_npshr: bool = False
    has_outage: bool = False

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)
        demand = round(rng.uniform(12, 22))
        models = {
            name: (round(share * demand), round(rng.uniform(42, 60)), round(rng.uniform(68, 82)), round(cost, -2))
            for name, share, cost in zip("SL", (0.7, 1.35), rng.uniform([5e3, 9e3], [8e3, 15e3]), strict=True)
        }
        return cls(
            models,
            demand,
            round(rng.uniform(400, 1500)),
            reservoir_m=38.0 if rng.random() < 0.3 else None,
            units=(1, 2, 3) if seed % 3 == 0 else (1, 2),
            standby=int(rng.integers(2)),
            speeds=(0.8, 0.9, 1.0) if seed % 2 else (1.0,),
            drive_cost=float(rng.choice([300, 6000])),
            operating_range=(0.45, 1.25) if rng.random() < 0.5 else None,
            has_npshr=rng.random() < 0.5,
            has_outage=rng.random() < 0.4,
        )

    def points(self, model):
        """Return rows of L/s, metres, percent and NPSHR."""
        flow, head, best, _ = self.models[model]
        shape = [(0, 1.25, 0.1, 1), (0.5, 1.18, 0.75, 1.5), (1, 1, 1, 3), (1.5, 0.62, 0.8, 6)]
        return [(round(flow * q, 3), round(head * h, 3), round(best * e, 3), npshr) for q, h, e, npshr in shape]

    def text(self, model="L", units=1, speed=1.0, bores=(150, 200), multiplier=1.0):
        pumps = ["PU", *(f"U{number}" for number in range(2, units + 1))]
        rows = ["[JUNCTIONS]", f"S {INLET_M} 0", "O 4 0", f"A 12 {self.demand * multiplier}", "[RESERVOIRS]", "R 0"]
        rows += [f"High {self.reservoir_m}"] if self.reservoir_m else []
        rows += ["[PIPES]", f"suction R S 25 {bores[0]} 130", f"main O A {self.main_m} {bores[1]} 130"]
        rows += ["link A High 1500 100 110"] if self.reservoir_m else []
        rows += ["[PUMPS]", *(f"{name} S O HEAD head SPEED {speed}" for name in pumps), "[CURVES]"]
        rows += [
            f"{name} {point[0]} {point[at]}" for name, at in (("head", 1), ("eff", 2)) for point in self.points(model)
        ]
        rows += ["[ENERGY]", *(f"Pump {name} Efficiency eff" for name in pumps)]
        return "\n".join([*rows, "[OPTIONS]", "Units LPS", "Accuracy 0.00001", "[END]", ""])

    def study(self, folder, **keys):
        (folder / "booster.inp").write_text(self.text())
        rows = [(name, *point, model[3]) for name, model in self.models.items() for point in self.points(name)]
        table = pd.DataFrame(rows, columns=["name", "flow_lps", "head_m", "efficiency_percent", "npshr_m", "cost"])
        pump = {"id": "PU", "catalogue": table if self.has_npshr else table.drop(columns="npshr_m")}
        pump |= {"units": self.units, "standby": self.standby, "operating_range": self.operating_range}
        pump |= {"speeds": self.speeds, "drive_cost": self.drive_cost} if len(self.speeds) > 1 else {}

        def sizes(prices):
            return pd.DataFrame(prices.items(), columns=["diameter_mm", "cost_per_m"])

        usual = {
            "sizing": "single",
            "limits": {"min_pressure": 20, "min_pressure_no_demand": -9},
            "economics": {"energy_price": 0.12, "life_years": 10},
            "pipes": [
                {"actions": ["keep"]},
                {"ids": ["main"], "actions": ["replace"], "catalogue": sizes(MAINS)},
                {"ids": ["suction"], "actions": ["replace"], "catalogue": sizes(SUCTIONS)},
            ],
            "pumps": [pump],
            "loads": [{"name": it, "multiplier": much, "hours_per_day": hours} for it, (much, hours) in LOADS.items()],
            "outages": [{"ids": ["PU"]}] if self.has_outage else [],
        }
        return wdn.Study(network=folder / "booster.inp", **usual | keys)

    def power_kw(self, path, model, units, speed, bores, multiplier):
        """Return what so many running units draw, or inf if a limit is broken."""
        path.write_text(self.text(model, max(units, 1), speed * (units > 0), bores, multiplier))
        with running(path) as project:
            en.runH(project)
            pressure = {it: en.getnodevalue(project, en.getnodeindex(project, it), en.PRESSURE) for it in "SOA"}
            flow, kw = (en.getlinkvalue(project, en.getlinkindex(project, "PU"), it) for it in (en.FLOW, en.ENERGY))
        if pressure["A"] < 20 - 1e-3 or min(pressure.values()) < -9 - 1e-3:
            return inf
        if flow < 1e-3:
            return 0.0
        least, most = self.operating_range or (0, inf)
        flows, _, _, needs = zip(*self.points(model), strict=True)
        spare = pressure["S"] + AIR_M - speed**2 * np.interp(flow / speed, flows, needs)
        is_in_range = least * 0.999 <= flow / speed / self.models[model][0] <= most * 1.001
        return units * kw if is_in_range and (spare >= 1 - 1e-3 or not self.has_npshr) else inf

    def least_cost(self, folder):
        """Each load has its own speed, so the best of each is found apart, with a drive and without."""
        best = inf
        for model, units, bores in product(self.models, self.units, product(SUCTIONS, MAINS)):
            states = [(units, much, hours) for much, hours in LOADS.values()]
            states += [(units if self.standby else units - 1, 1.0, 0)] if self.has_outage else []
            for speeds, drive_cost in {(1.0,): 0, self.speeds: self.drive_cost * (len(self.speeds) > 1)}.items():
                cost = (units + self.standby) * (self.models[model][3] + drive_cost)
                cost += 25 * SUCTIONS[bores[0]] + self.main_m * MAINS[bores[1]]
                for count, much, hours in states:
                    kw = min(self.power_kw(folder / "trial.inp", model, count, it, bores, much) for it in speeds)
                    cost += kw * hours * KWH_WORTH if kw < inf else inf
                best = min(best, cost)
        return best


@dataclass(frozen=True)
class Day:
    """A station fills a tank over three steps of eight hours, of which the first has cheap energy."""

    steps: tuple = ((1, 1.0),) * 3  # units that run, and their speed

    TARIFF = (0.04, 0.2, 0.15)
    PUMP_COST = 4000
    POINTS = ((0, 50, 10), (6, 46, 62), (10, 39, 76), (15, 24, 60))

    def text(self):
        pumps = {"PU": 1, "second": 2}
        rows = ["[JUNCTIONS]", "O 0 0", "A 10 9", "[RESERVOIRS]", "R 0", "[TANKS]", "T 28 2 0 5 14 0"]
        rows += ["[PIPES]", "main O T 900 150 130", "out T A 200 150 130", "[PUMPS]"]
        built = [name for name, rank in pumps.items() if rank <= max(1, *(units for units, _ in self.steps))]
        rows += [f"{name} R O HEAD head PATTERN {name}" for name in built]
        rows += ["[PATTERNS]", f"tariff {' '.join(map(str, self.TARIFF))}"]
        rows += [f"{name} {speed * (units >= pumps[name])}" for name in built for units, speed in self.steps]
        rows += [
            "[CURVES]",
            *(f"{name} {it[0]} {it[at]}" for name, at in (("head", 1), ("eff", 2)) for it in self.POINTS),
        ]
        rows += ["[ENERGY]", "Global Price 1", "Global Pattern tariff", *(f"Pump {it} Efficiency eff" for it in built)]
        rows += ["[TIMES]", "Duration 24", "Hydraulic Timestep 2", "Pattern Timestep 8", "Report Timestep 8"]
        return "\n".join([*rows, "[OPTIONS]", "Units LPS", "Accuracy 0.00001", "[END]", ""])

    def study(self, folder, drive_cost):
        (folder / "day.inp").write_text(self.text())
        columns = ["name", "flow_lps", "head_m", "efficiency_percent", "cost"]
        table = pd.DataFrame([("M", *point, self.PUMP_COST) for point in self.POINTS], columns=columns)
        pump = {"id": "PU", "catalogue": table, "operation": "schedule", "units": [1, 2], "standby": 1}
        return wdn.Study(
            network=folder / "day.inp",
            limits={"min_pressure": 15},
            economics={"energy_price": "model", "life_years": 20},
            pipes=[{"actions": ["keep"]}],
            pumps=[pump | {"speeds": [0.9, 1], "drive_cost": drive_cost}],
        )

    def cost(self, path, drive_cost):
        """Return inf if the tank runs dry, fills while a pump is on, or ends lower than it began."""
        path.write_text(self.text())
        units = max(1, *(units for units, _ in self.steps))
        energy = 0.0
        step_s = 1
        with running(path) as project:
            while step_s:
                now_s = en.runH(project)
                level = en.getnodevalue(project, en.getnodeindex(project, "T"), en.PRESSURE)
                kw = sum(en.getlinkvalue(project, 3 + unit, en.ENERGY) for unit in range(units))
                step_s = en.nextH(project)
                energy += kw * step_s / 3600 * self.TARIFF[now_s // 28800 % 3]
                if level < 1e-3 or (step_s and self.steps[now_s // 28800][0] and kw < 1e-3):
                    return inf
        has_drive = any(count and speed != 1 for count, speed in self.steps)
        capital = (units + 1) * (self.PUMP_COST + drive_cost * has_drive)
        return capital + energy * 365 * 20 if level >= 2 - 1e-3 else inf

    @classmethod
    def least_cost(cls, folder, drive_cost):
        states = [(0, 1.0), *product((1, 2), (0.9, 1.0))]
        return min(cls(steps).cost(folder / "trial.inp", drive_cost) for steps in product(states, repeat=3))
