import contextlib
import pickle
import random
import shutil
from pathlib import Path

import pytest
import wntr

from tests.study.village import CATALOGUE, faults_of, village_study, village_text
from wdn_epanet.formulate import formulate, load_study
from wdn_epanet.model.errors import InputError
from wdn_epanet.study.schema import Limits, Study

TOWN = Path(__file__).parents[2] / "inp_examples" / "town"
HEAD = 'network = "village.inp"\ncatalogue = "sizes.csv"\n'


@pytest.fixture
def write(tmp_path):
    (tmp_path / "village.inp").write_text(village_text(), encoding="utf-8")
    CATALOGUE.to_csv(tmp_path / "sizes.csv", index=False)

    def write(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_text(text, encoding=encoding)
        return tmp_path / "study.toml"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(write, encoding):
    assert Study.load(write(HEAD + '[[loads]]\nname = "été"\n', encoding)).loads[0].name == "été"


def test_another_script_in_an_unknown_code_page_is_refused(write):
    assert "UTF-8" in faults_of(Study.load, write(HEAD + '[[loads]]\nname = "пожар"\n', "cp1251"))[0]


@pytest.mark.parametrize("path", [r'"users\new.inp"', r'"users\\new.inp"', r"'users\new.inp'", r'".\users\new.inp"'])
def test_windows_paths(write, tmp_path, path):
    assert Study.load(write(f"network = {path}\n")).network.path == tmp_path / "users" / "new.inp"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[limits]\nmin_presure = 30", "limits.min_presure: Unknown key 'min_presure'. Did you mean 'min_pressure'"),
        ("[limits]\ntanks_recover = true", "top of the file"),
        ("min_pressure = 30", "belongs under limits"),
        ('[limits]\nmin_pressure = "30 L/s"', "not a unit of pressure"),
        ("[limits]\nmin_pressure = 30 m", "line 4"),
        ("[limits]\nmin_pressure = nan", "finite"),
        ("[limits]\nmin_pressure = true", "not a number"),
        ("[limits]\nmax_velocity = 0", "not above zero"),
        (
            '[[pipes]]\nactions = ["dupicate"]',
            "[[pipes]] 1, actions: 'dupicate' is not a choice. Did you mean 'duplicate'",
        ),
        ("[[pipes]]\nactions = []", "empty"),
        ('[[loads]]\nname = "a"\ntime = "7 pm"', "[[loads]] 'a', time"),
        ("[[pumps]]\nmax_head = 9", "id: This key is missing"),
        ("[[tanks]]\nmax_raise = 9", "id: This key is missing"),
        ("[economics]\nenergy_price = 1\nlife_years = 9\ninterest_rate = 5", '"5%"'),
    ],
)
def test_a_fault_names_its_place_and_cause(write, text, expected):
    (fault,) = faults_of(Study.load, write(HEAD + text))
    assert expected in fault


@pytest.mark.parametrize("name", ["", "..", "../up", "a\\b", "a:b", "why?", "NUL", "com1.x", "dot.", "a\nb", "x" * 101])
def test_unsafe_load_names(name):
    assert "safe file name" in faults_of(Study, network="a.inp", loads=[{"name": name}])[0]


def test_faults_of_keys_ids_and_tables_come_at_once(write, tmp_path):
    (tmp_path / "sizes.csv").write_text("diameter,cost\n100,-1\n")
    blocks = '[limits]\nnodes = "lost.csv"\n[[pipes]]\nids = ["P9"]\nactions = ["clean"]\nclean = { cost = 1 }\n'
    faults = faults_of(load_study, write(HEAD + 'sizng = "single"\n' + blocks))
    assert len(faults) == 5
    for expected in ("'sizing'", "clean.roughness", "negative", "'P9'", "lost.csv"):
        assert any(expected in fault for fault in faults)


def test_tables_are_checked_even_if_the_network_is_missing(write, tmp_path):
    (tmp_path / "sizes.csv").write_text("diameter,cost\n100,-1\n")
    missing, negative = faults_of(formulate, Study.load(write(HEAD.replace("village", "vilage"))))
    assert "Did you mean 'village.inp'" in missing
    assert "negative" in negative


def test_damaged_studies_are_read_or_refused_but_never_crash(tmp_path):
    shutil.copytree(TOWN, tmp_path, dirs_exist_ok=True)
    lines = (TOWN / "study.toml").read_text().splitlines()
    junk = ["[]", "{}", "-1", '""', "[[1]]", "{ a = [] }", "1e400", "9" * 400, "07:00:00", "2020-01-01", '"\\u0000"']
    refused = 0
    for seed in range(120):
        rng, changed = random.Random(seed), list(lines)
        for at in rng.sample([at for at, line in enumerate(lines) if line[:1] not in "#"], 2):
            key = changed[at].split("=")[0].strip("[] ")
            changed[at] = rng.choice([f"{key} = {rng.choice(junk)}"] * 4 + ["", changed[at][:-1]])
        (tmp_path / "study.toml").write_text("\n".join(changed))
        refused += 1
        with contextlib.suppress(InputError):
            formulate(load_study(tmp_path / "study.toml"))
            refused -= 1
    assert refused > 90


def test_a_study_is_immutable():
    study = Study(network="a.inp", limits=Limits(min_pressure=30), loads=[{"name": "a", "demands": {7: 1}}])
    with pytest.raises(ValueError, match="frozen"):
        study.limits.min_pressure = 20
    with pytest.raises(TypeError):
        study.loads[0].demands["7"] = 2
    assert pickle.loads(pickle.dumps(study)) == study


def test_a_study_keeps_its_own_copies():
    model, frame = wntr.network.WaterNetworkModel(str(TOWN / "network.inp")), CATALOGUE.copy()
    study = Study(network=model, catalogue=frame)
    before = study.fingerprint()
    assert Study(network=model, catalogue=frame).fingerprint() == before
    model.get_link("M1").length, frame["cost_per_m"] = 1, 0
    problem = formulate(study).problem
    assert problem.options.cost[problem.network.link_index["M1"], 0] == pytest.approx(6000)
    assert study.fingerprint() == before != Study(network=model, catalogue=CATALOGUE).fingerprint()


def test_with_values_finds_blocks_by_name_id_and_number(tmp_path):
    blocks = {"loads": [{"name": "a"}, {"name": "a.1"}], "tanks": [{"id": "2"}, {"id": "1"}], "pipes": [{}, {}]}
    study = village_study(tmp_path, **blocks)
    changed = study.with_values(
        {
            "limits.min_pressure": "40 psi",
            "loads.a.1.demands.J.7": "3",
            "tanks.1.max_raise": 5,
            "pipes.2.same_size": "true",
        }
    )
    assert changed.limits.min_pressure == "40 psi"
    assert [dict(load.demands) for load in changed.loads] == [{}, {"J.7": 3}]
    assert [tank.max_raise for tank in changed.tanks] == [None, 5]
    assert [block.same_size for block in changed.pipes] == [None, True]
    assert study == village_study(tmp_path, **blocks)


def test_with_values_lists_every_fault():
    study = Study(network="a.inp", loads=[{"name": "peak"}])
    faults = faults_of(study.with_values, {"loads.peek.multiplier": 1, "limits.min_presure": 1, "gap": -1})
    assert ["'peak'" in faults[0], "'min_pressure'" in faults[1], "out of range" in faults[2]] == [True] * 3


def test_a_portable_study_needs_no_files_and_fingerprints_follow_content(write, tmp_path):
    study = Study.load(write(HEAD))
    assert {path.name for path in study.input_paths()} == {"study.toml", "village.inp", "sizes.csv"}
    portable, before = pickle.loads(pickle.dumps(study.portable())), study.fingerprint()
    assert study.with_values({"limits.min_pressure": 1}).fingerprint() != before
    (tmp_path / "sizes.csv").write_text("diameter,cost\n100,1\n")
    assert study.fingerprint() != before
    for path in study.input_paths():
        path.unlink()
    assert portable.fingerprint() == before
    assert len(formulate(portable).problem.options.sizes) == 3
