"""A generated gravity scheme: a spring, mains that branch down a hillside, and a lateral to a village from each."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

FALL_M = 400.0
TANK_COST = 3000
_SPRING_M = 1000.0
_OUTER_MM = (25, 32, 40, 50, 63, 75, 90, 110, 125, 160, 200)
_SDR = {6: 26.0, 10: 17.0, 16: 11.0}  # of PE100, by class in bar
_LEAST_WALL_MM = 2.0
_STUDY = """network = "network.inp"
catalogue = "catalogue.csv"

[limits]
min_pressure = "10 m"
max_velocity = "3 m/s"
"""
_SITES = f'\n[[valves]]\ntag = "main"\nkind = "break-tank"\ncost = {TANK_COST}\n'


@dataclass(frozen=True)
class Place:
    """A junction, and the pipe that feeds it. Only a village has a demand."""

    name: str
    parent: "Place | None"
    elevation_m: float
    length_m: float
    point: tuple[float, float]
    demand_lps: float = 0.0


def hillside(pipes: int, seed: int) -> list[Place]:
    """Return the spring, and then each place after its parent. Two pipes in three are mains."""
    rng = np.random.default_rng(seed)
    places = [Place("Spring", None, _SPRING_M, 0.0, (0.0, 0.0))]
    villages = pipes // 3
    steps = max((pipes - villages) // 4, 3)  # from the spring to the foot of the hill
    main_fall_m = FALL_M - 30
    parent = places[0]
    heading = 0.0
    while len(places) <= pipes - villages:
        fall_m = min(main_fall_m / steps * rng.uniform(0.2, 1.8), parent.elevation_m - (_SPRING_M - main_fall_m))
        heading += rng.normal(0, 0.15)
        places.append(_beyond(parent, f"M{len(places)}", fall_m, rng.uniform(150, 450), heading))
        parent = places[-1]
        is_at_foot = parent.elevation_m <= _SPRING_M - main_fall_m
        if is_at_foot or (len(places) > steps + 1 and rng.random() < 3 / steps):
            parent = rng.choice(np.array([it for it in places[1:] if it.elevation_m > _SPRING_M - 0.8 * main_fall_m]))
            heading = rng.choice([-1, 1]) * rng.uniform(0.6, 1.3)
    mains = places[1:]
    ends = [place for place in mains if all(other.parent is not place for other in mains)]
    others = [place for place in mains if all(place is not end for end in ends)]
    for number, main in enumerate([*ends, *rng.permutation(np.array(others))][:villages], 1):
        village = _beyond(main, f"V{number}", rng.uniform(15, 30), rng.uniform(80, 300), rng.uniform(-2, 2))
        places.append(Place(**vars(village) | {"demand_lps": round(rng.uniform(0.1, 0.5), 2)}))
    return places


def _beyond(parent: Place, name: str, fall_m: float, length_m: float, heading: float) -> Place:
    point = parent.point[0] + length_m * np.sin(heading), parent.point[1] - length_m * np.cos(heading)
    return Place(name, parent, round(parent.elevation_m - fall_m, 1), round(length_m), point)


def by_rule(places: list[Place], fall_m: float) -> list[str]:
    """Return the junctions that get a tank: on each main, the last before the fall from the one above passes this."""
    level_m = {places[0].name: places[0].elevation_m}
    tanks = []
    for place in places[1:]:
        assert place.parent
        level_m[place.name] = level_m[place.parent.name]
        onward = (other for other in places if other.parent is place and not other.demand_lps)
        if any(level_m[place.name] - other.elevation_m > fall_m for other in onward):
            tanks.append(place.name)
            level_m[place.name] = place.elevation_m
    return tanks


def write_hillside(folder: Path, places: list[Place], tanks: Collection[str] | None = None) -> Path:
    """Write a study in which every main is a site or, given the `tanks`, one whose model has those."""
    spring, *junctions = places
    sections: dict[str, list[str]] = {name: [] for name in ("JUNCTIONS", "RESERVOIRS", "PIPES", "VALVES", "TAGS")}
    sections["RESERVOIRS"].append(f"{spring.name} {spring.elevation_m}")
    sections["COORDINATES"] = [f"{place.name} {place.point[0]:.0f} {place.point[1]:.0f}" for place in places]
    sections["OPTIONS"] = ["Units LPS"]
    for place in junctions:
        assert place.parent
        end = place.name
        sections["JUNCTIONS"].append(f"{place.name} {place.elevation_m} {place.demand_lps}")
        if place.name in (tanks or ()):
            end = f"{place.name}-in"
            sections["JUNCTIONS"].append(f"{end} {place.elevation_m} 0")
            sections["VALVES"].append(f"{place.name}-tank {end} {place.name} 100 PRV 0")
            sections["COORDINATES"].append(f"{end} {place.point[0]:.0f} {place.point[1] + 5:.0f}")
        sections["PIPES"].append(f"to-{place.name} {place.parent.name} {end} {place.length_m} 100 140")
        if not place.demand_lps:
            sections["TAGS"].append(f"LINK to-{place.name} main")
    folder.mkdir(parents=True, exist_ok=True)
    text = "".join(f"[{name}]\n" + "".join(f"{row}\n" for row in rows) + "\n" for name, rows in sections.items())
    (folder / "network.inp").write_text(f"{text}[END]\n")
    (folder / "catalogue.csv").write_text(_catalogue())
    (folder / "study.toml").write_text(_STUDY + (_SITES if tanks is None else ""))
    return folder / "study.toml"


def _catalogue() -> str:
    """A metre costs 2 to lay, and 0.012 for each square millimetre of its wall."""
    rows = ["name,diameter_mm,rating_bar,cost_per_m,roughness"]
    for outer_mm in _OUTER_MM:
        for bar, sdr in _SDR.items():
            if (wall_mm := outer_mm / sdr) >= _LEAST_WALL_MM or bar == max(_SDR):
                cost = 2 + 0.012 * np.pi * wall_mm * (outer_mm - wall_mm)
                rows.append(f"PE{outer_mm}-PN{bar},{outer_mm - 2 * wall_mm:.1f},{bar},{cost:.2f},140")
    return "\n".join(rows) + "\n"
