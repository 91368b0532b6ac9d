"""A tiny model, and studies of it."""

import pandas as pd
import pytest

from wdn_epanet.epanet.model import read_text
from wdn_epanet.epanet.text import InpText
from wdn_epanet.formulate import formulate
from wdn_epanet.model.errors import InputError
from wdn_epanet.study.schema import Study

VILLAGE = """\
[JUNCTIONS]
 A    10  0
 007  12  10
 7    14  20
 Église 16 5
[RESERVOIRS]
 R  {head}
[PIPES]
 P1  R    A       100  {main}  {roughness}
 P2  A    007     200  {branch}  {roughness}
 P3  A    7       300  {branch}  {roughness}
 P4  007  7       400  {branch}  {roughness}
 P5  7    Église  500  {branch}  {roughness}  0  {status}
[TAGS]
 LINK P2 old
 LINK P3 old
 NODE 7 hydrant
 NODE A hydrant
[OPTIONS]
 Units {units}
 Headloss {law}
{extra}
[END]
"""
PUMP_AND_TANK = """\
[JUNCTIONS]
 out 5 0
[RESERVOIRS]
 well 5
[TANKS]
 T 55 3 1 6 20 0
[PIPES]
 P6 out A 100 200 100
 P7 T 7 100 200 100
[PUMPS]
 PU well out HEAD curve
[CURVES]
 curve 20 60
"""
A_DAY = "[PATTERNS]\n 1 0.5 1.5 0.5 1\n[TIMES]\n Duration 3:00\n"
CATALOGUE = pd.DataFrame({"name": ["S", "M", "L"], "diameter_mm": [100, 200, 300], "cost_per_m": [10, 20, 40]})


def village_text(extra="", **changes):
    usual = {"head": 60, "main": 300, "branch": 150, "roughness": 100, "status": "Open", "units": "LPS", "law": "H-W"}
    return VILLAGE.format(extra=extra, **usual | changes)


def village_network(**changes):
    return read_text(InpText(village_text(**changes).encode()), "village.inp").network


def village_study(folder, text=None, **keys):
    path = folder / "village.inp"
    path.write_text(text or village_text(), encoding="utf-8")
    return Study(network=path, **{"catalogue": CATALOGUE} | keys)


def problem_of(folder, text=None, **keys):
    return formulate(village_study(folder, text, **keys)).problem


def faults_of(function, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        function(*arguments, **keys)
    return [str(fault) for fault in caught.value.faults]
