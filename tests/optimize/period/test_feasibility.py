"""A first design is found where each junction's pressure is limited closely from both sides."""

import random

import pytest

import wdn_epanet as wdn
from tests.optimize.upgrade.old_town import PRICES, Town, en
from tests.searching import run_only
from wdn_epanet.optimize.operators.simulated import Satisfy

ROOM_M = 0.05


def pressures_m(path, junctions):
    """Return each junction's least and greatest pressure in a file's run."""
    project = en.createproject()
    en.open(project, str(path), str(path.with_suffix(".rpt")), "")
    en.openH(project)
    en.initH(project, 0)
    steps = []
    while not steps or en.nextH(project) > 0:
        en.runH(project)
        steps.append([en.getnodevalue(project, en.getnodeindex(project, name), en.PRESSURE) for name in junctions])
    en.close(project)
    en.deleteproject(project)
    return {name: (min(values), max(values)) for name, *values in zip(junctions, *steps, strict=True)}


@pytest.mark.usefixtures("processor_clock")
@pytest.mark.parametrize("seed", range(3))
def test_a_planted_design_or_its_like_is_found(tmp_path, monkeypatch, seed):
    town = Town(tmp_path, seed, side=4, hydrant_count=0, actions=("replace",), hours=4)
    rng = random.Random(seed)
    (tmp_path / "planted.inp").write_text(town.text({name: ("replace", rng.choice([*PRICES])) for name in town.pipes}))
    planted = pressures_m(tmp_path / "planted.inp", town.junctions)
    rows = "".join(f"{name},{least - ROOM_M},{most + ROOM_M}\n" for name, (least, most) in planted.items())
    (tmp_path / "nodes.csv").write_text("node,min_pressure,max_pressure\n" + rows)
    study = town.study()
    study.write_text(study.read_text().replace("[limits]", '[limits]\nnodes = "nodes.csv"'))
    run_only(monkeypatch, Satisfy)

    assert wdn.design(study, time_limit=30, workers=1, out=tmp_path / "out").verified
    for name, found in pressures_m(tmp_path / "out" / "design.inp", town.junctions).items():
        assert found[0] > planted[name][0] - ROOM_M - 1e-3 and found[1] < planted[name][1] + ROOM_M + 1e-3
