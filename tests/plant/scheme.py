"""A well, a rising main and a town's tank, written out by hand for any design and judged by EPANET's own toolkit."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import wdn_epanet as wdn
from tests.oracle.toolkit import en

YEARS = 10
MAINS = {100: 30, 150: 44}  # mm, and cost a metre
MAIN_M = 2000
OLD_PUMP = [(9, 70, 50)]
PUMPS = {  # cost, and points of L/s, m and percent
    "S": (5000, [(0, 90, 0), (8, 72, 68), (14, 40, 55)]),
    "M": (9000, [(6, 88, 50), (12, 78, 72), (17, 62, 70), (22, 36, 52)]),
    "L": (30000, [(22, 75, 78)]),
}
TANKS = {60: 9000, 150: 16000, 400: 31000}
OLD_M3, DEPTH_M = 80.0, 4.0


@dataclass(frozen=True)
class Scheme:
    main: int = 150
    pump: str | None = None
    twin: str | None = None
    volume_m3: float = OLD_M3
    raise_m: float = 0.0
    levels: tuple[float, float] = (2.4, 3.8)
    schedule: tuple[int, ...] | None = None
    site_m3: float | None = None  # of a second tank, which zero leaves unbuilt
    duty: tuple[float, float] | None = None
    hours: int = 24
    growth: float = 1.0

    def text(self):
        curves = {"U": [(*self.duty, 70)] if self.duty else PUMPS[self.pump][1] if self.pump else OLD_PUMP}
        curves |= {"V": PUMPS[self.twin][1]} if self.twin else {}
        pattern = " PATTERN hours" * bool(self.schedule)
        sections = {
            "JUNCTIONS": [" W 5 0", " A 40 4 day", " B 44 3 day"],
            "RESERVOIRS": [" R 8"],
            "TANKS": [f" T {66 + self.raise_m} 2 0 {DEPTH_M} {across_m(self.volume_m3)} 0"],
            "PIPES": [f" main W T {MAIN_M} {self.main} 130", " TA T A 400 150 120", " AB A B 500 100 120"],
            "PUMPS": [f" {name} R W HEAD {name}{pattern}" for name in curves],
            "CURVES": [
                f" {it}{end} {point[0]} {point[at]}"
                for it in curves
                for end, at in (("", 1), ("e", 2))
                for point in curves[it]
            ],
            "PATTERNS": [
                " day 0.4 1.1 1.5 1 1.4 0.6",
                " tariff 0.3 0.6 1 1 1 0.3",
                " hours " + " ".join(map(str, self.schedule or [1])),
            ],
            "CONTROLS": [
                f" LINK {name} {state} IF NODE T {side} {level}"
                for name in (() if self.schedule else curves)
                for state, side, level in zip(("OPEN", "CLOSED"), ("BELOW", "ABOVE"), self.levels, strict=True)
            ],
            "ENERGY": [
                " Global Price 0.25",
                " Global Pattern tariff",
                " Demand Charge 0.2",
                *(f" Pump {it} Efficiency {it}e" for it in curves),
            ],
            "TIMES": [f" Duration {self.hours}", " Pattern Timestep 4:00"],
            "OPTIONS": [" Units LPS", " Accuracy 0.00001", f" Demand Multiplier {self.growth}"],
        }
        if self.site_m3 is not None:
            sections["TANKS"] += [f" N 64 2 0 {DEPTH_M} {across_m(self.site_m3 or 50)} 0"]
            sections["PIPES"] += [f" riser B N 30 100 120 0 {'Open' if self.site_m3 else 'Closed'}"]
        return (
            "".join(f"[{name}]\n" + "".join(f"{row}\n" for row in rows) for name, rows in sections.items()) + "[END]\n"
        )


def across_m(volume_m3):
    return (volume_m3 / DEPTH_M / 0.7853981633974483) ** 0.5


def run(text, folder):
    """Return a row for each step: hours, the tanks' levels, the least pressure, and the pumps' kW and speed."""
    (folder / "trial.inp").write_text(text)
    project, rows, step_s = en.createproject(), [], 1
    en.open(project, str(folder / "trial.inp"), str(folder / "trial.rpt"), "")
    nodes = {en.getnodeid(project, at): at for at in range(1, en.getcount(project, en.NODECOUNT) + 1)}
    pumps = [at for at in range(1, en.getcount(project, en.LINKCOUNT) + 1) if en.getlinktype(project, at) == en.PUMP]
    en.openH(project)
    en.initH(project, 0)
    with warnings.catch_warnings(action="ignore"):
        while step_s:
            row = {"hour": en.runH(project) / 3600}
            row |= {name: en.getnodevalue(project, at, en.PRESSURE) for name, at in nodes.items()}
            row |= {"kw": sum(en.getlinkvalue(project, at, en.ENERGY) for at in pumps)}
            row |= {
                "on": en.getlinkvalue(project, pumps[0], en.SETTING),
                "flow": en.getlinkvalue(project, pumps[0], en.FLOW),
                "drawn": en.getnodevalue(project, nodes["B"], en.DEMAND),
            }
            rows.append(row | {"hours": (step_s := en.nextH(project)) / 3600})
    en.deleteproject(project)
    return pd.DataFrame(rows)


def energy_cost(steps):
    tariff = (steps.hour // 4 % 6).map(dict(enumerate([0.3, 0.6, 1, 1, 1, 0.3])))
    return ((steps.kw * steps.hours * tariff).sum() * 0.25 + 0.2 * steps.kw[steps.hours > 0].max()) * 365 * YEARS


def passes(steps, min_pressure=20, min_level=0.001, max_starts=99, is_operated=False):
    levels = steps.filter(["T", "N"])
    is_served = steps[["A", "B"]].min().min() >= min_pressure - 1e-3 and steps.W.min() > -1e-3
    has_water = levels.min().min() > 1e-3 and steps["T"].min() >= min_level - 1e-3 and levels.iloc[-1].min() >= 1.999
    is_whole = steps.hour.iloc[-1] == 24  # EPANET halts where it cannot balance
    is_on, flows = (steps.on.iloc[:-1] > 0).to_numpy(), (steps.flow.iloc[:-1] > 1e-3).to_numpy()
    starts = (flows & ~np.roll(flows, 1)).sum()
    churns = is_operated and (is_on & ~flows).any()
    return is_whole and is_served and has_water and starts <= max_starts and not churns


def least_cost(priced_schemes, folder, **limits):
    """Return the least total cost of some pairs of a scheme and its capital."""
    runs = ((run(scheme.text(), folder), capital) for scheme, capital in priced_schemes)
    return min(capital + energy_cost(steps) for steps, capital in runs if passes(steps, **limits))


PUMP_TABLE = pd.DataFrame(
    [(name, *point, None if at else cost) for name, (cost, points) in PUMPS.items() for at, point in enumerate(points)],
    columns=["name", "flow_lps", "head_m", "efficiency_percent", "cost"],
)
TANK_TABLE = pd.DataFrame(
    [(f"{volume}m3", volume, cost) for volume, cost in TANKS.items()], columns=["name", "volume_m3", "cost"]
)
SIZE_THE_MAIN = [{"actions": ["keep"]}, {"ids": ["main"], "actions": ["replace"]}]


def study(folder, model=None, **keys):
    (folder / "model.inp").write_text(model if isinstance(model, str) else (model or Scheme()).text())
    usual = {
        "catalogue": pd.DataFrame(MAINS.items(), columns=["diameter_mm", "cost_per_m"]),
        "sizing": "single",
        "limits": {"min_pressure": 20},
        "economics": {"energy_price": "model", "life_years": YEARS},
        "pipes": [{"actions": ["keep"]}],
    }
    return wdn.Study(network=folder / "model.inp", **usual | keys)


def designed(study, seconds=20, **keys):
    return wdn.design(study, workers=1, time_limit=seconds, **keys)
