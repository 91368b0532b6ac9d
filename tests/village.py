"""A village of four junctions and one loop, as files, and the command run on them."""

import json
from pathlib import Path
from typing import NamedTuple

import pytest

from wdn_epanet.cli import main
from wdn_epanet.model.units import Units

EXAMPLES = Path(__file__).parent.parent / "inp_examples"
CATALOGUE = """name,diameter_mm,cost_per_m,material
DN80,80,14,PE
DN100,100,20,PE
DN150,150,34,PE
DN200,200,50,iron
DN300,300,98,iron
"""
JUNCTIONS = (("A", 10, 8), ("B", 14, 12), ("C", 12, 10), ("D", 18, 9))  # m, L/s
PIPES = (
    ("main", "R", "A", 900),
    ("AB", "A", "B", 500),
    ("AC", "A", "C", 600),
    ("BD", "B", "D", 450),
    ("CD", "C", "D", 400),
)


def network(flow="LPS", head_m=50, more=""):
    units = Units(flow)
    metre, litre = 1 / units.length_m, Units("LPS").flow_m3s / units.flow_m3s
    lines = [
        "[TITLE]",
        "A village",
        "[JUNCTIONS]",
        *(f" {name} {ground * metre:.10g} {demand * litre:.10g} ; surveyed" for name, ground, demand in JUNCTIONS),
        "[RESERVOIRS]",
        f" R {head_m * metre:.10g}",
        "[PIPES]",
        ";ID from to length diameter roughness",
        *(f" {name} {a} {b} {length * metre:.10g} {0.09 / units.diameter_m:.10g} 120" for name, a, b, length in PIPES),
        more,
        "[OPTIONS]",
        f" Units {flow}",
        "[END]",
    ]
    return "\n".join(lines) + "\n"


def write_study(folder, keys="", *, limits='min_pressure = "25 m"', blocks="", inp=None, catalogue=CATALOGUE):
    folder.mkdir(parents=True, exist_ok=True)
    study = f'network = "village.inp"\ncatalogue = "prices.csv"\n{keys}\n[limits]\n{limits}\n{blocks}\n'
    for name, text in {"village.inp": inp or network(), "prices.csv": catalogue, "study.toml": study}.items():
        (folder / name).write_bytes(text.encode())
    return folder / "study.toml"


class Ran(NamedTuple):
    code: int
    out: str
    err: str


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return Ran(ended.value.code, *capsys.readouterr())


def record(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads((folder / "result.json").read_bytes(), parse_constant=refuse)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
