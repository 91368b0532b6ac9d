"""Our files mean the same to EPANET's Windows program, and a note says where the user's own does not."""

import pytest

import wdn_epanet as wdn
from tests.oracle.toolkit import en
from tests.stand_ins import as_the_window_reads
from tests.village import network, write_study
from wdn_epanet.epanet.model import read_model
from wdn_epanet.epanet.text import InpText


def ring(ending="", more=""):
    return f"""[JUNCTIONS]
 A 10 10
 B 12 10
 C 11 10
 D 11 0
[RESERVOIRS]
 R 60
 W 30
[PIPES]
 1 R A 500 300 130
 002 A B 500 200 130{ending}
 2 A C 500 200 130 0 Open
 4 B C 500 200 130
 5 D C 50 200 130
[PUMPS]
 X12 W B HEAD lift
[VALVES]
 04 A D 100 TCV 5
[CURVES]
 lift 10 40
{more}
[OPTIONS]
 Units LPS
[END]
"""


def flows(text, folder):
    (folder / "solved.inp").write_text(text)
    project = en.createproject()
    en.open(project, str(folder / "solved.inp"), str(folder / "solved.rpt"), "")
    en.openH(project)
    en.initH(project, 0)
    en.runH(project)
    links = range(1, en.getcount(project, en.LINKCOUNT) + 1)
    found = {en.getlinkid(project, link): en.getlinkvalue(project, link, en.FLOW) for link in links}
    en.closeH(project)
    en.close(project)
    en.deleteproject(project)
    return found


@pytest.mark.parametrize(
    "spelling", [{}, {"ending": " 0 Open"}, {"ending": " Open"}, {"ending": " 0 CV"}, {"more": "[STATUS]\n 002 Open"}]
)
@pytest.mark.parametrize("duration", ["", 'duration = "1 h"\ntime = "2:00"'])
def test_an_outage_closes_that_link_alone(tmp_path, spelling, duration):
    blocks = f'[[outages]]\nids = ["002", "X12", "04"]\n{duration}'
    study = write_study(tmp_path, 'sizing = "single"\ngap = 50', blocks=blocks, inp=ring(**spelling))
    assert wdn.design(study, workers=1, out=tmp_path / "out").verified
    for name in ("002", "X12", "04"):
        text = (tmp_path / "out" / "loads" / f"outage-{name}.inp").read_text()
        in_window = flows(as_the_window_reads(text), tmp_path)
        assert in_window[name] == 0 and in_window == flows(text, tmp_path)


def test_an_omitted_pump_is_closed_there_and_in_the_loads_and_a_check_agrees(tmp_path):
    blocks = '[[pumps]]\nid = "X12"\nactions = ["omit"]\n[[loads]]\nname = "later"\ntime = "3:00"'
    study = write_study(tmp_path, 'sizing = "single"\ngap = 50', blocks=blocks, inp=ring())
    result = wdn.design(study, workers=1, out=tmp_path / "out")
    for name in ("design.inp", "loads/later.inp"):
        assert flows(as_the_window_reads((tmp_path / "out" / name).read_text()), tmp_path)["X12"] == 0
    checked = wdn.check(study, tmp_path / "out" / "design.inp")
    assert checked.verified and checked.cost == pytest.approx(result.cost)


def test_a_free_duty_is_the_same_there_and_a_check_agrees(tmp_path):
    blocks = '[[pumps]]\nid = "X12"\nmax_head = 60\ncost_per_flow_head = 0.1\n'
    blocks += '[[loads]]\nname = "night"\nmultiplier = 0.3\n[[loads]]\nname = "peak"\nmultiplier = 2'
    study = write_study(tmp_path, 'sizing = "single"\ngap = 5', blocks=blocks, inp=ring())
    result = wdn.design(study, workers=1, out=tmp_path / "out")
    for path in (tmp_path / "out").rglob("*.inp"):
        assert flows(as_the_window_reads(path.read_text()), tmp_path) == flows(path.read_text(), tmp_path)
    checked = wdn.check(study, tmp_path / "out" / "design.inp")
    assert checked.verified and checked.cost == pytest.approx(result.cost, rel=1e-4)


def test_no_file_has_a_byte_order_mark(tmp_path):
    study = write_study(tmp_path, "gap = 50", blocks='[[outages]]\nids = ["BD"]', inp="\ufeff" + network())
    result = wdn.design(study, workers=1, out=tmp_path / "out")
    assert [path.read_bytes()[:7] for path in (tmp_path / "out").rglob("*.inp")] == [b"[TITLE]"] * 2
    assert "no byte-order mark" in " ".join(result.notes)


RULE = "[RULES]\nRULE 1\nIF SYSTEM TIME > 1\nTHEN PIPE BD STATUS IS CLOSED\n[TIMES]\nDuration 3\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (network(more="[OPTIONS]\nPressure KPA"), "to be in m, not kPa"),
        (network(more="[OPTIONS]\nPressure METERS"), None),
        (network(more=";" + "x" * 256), "comment on line 17"),
        (network(more=";" + "x" * 255), None),
        (network(more=";" + "x" * 2000), None),  # which design.inp has in several lines
        (network(more="ab B C 100 100 100"), "links AB and ab"),
        (network(more="[PATTERNS]\nday 1\nDay 2"), "patterns day and Day"),
        (network(more=RULE + "Rule Timestep 0:01"), "Rule Timestep"),
        (network(more=RULE + "Rule Timestep 0:06"), None),
        ("My model\n" + network(), "before the first section"),
        (ring(more="[STATUS]\n002 Closed\nX12 0.9\n4 Open"), "takes 002 and X12 in [STATUS]"),
        (ring(), None),
    ],
    ids=range(12),
)
def test_a_note_says_what_the_window_reads_otherwise(text, words):
    notes = [note for note in read_model(InpText(text.encode())).notes if "Windows program" in note]
    assert [words in note for note in notes] == [True] * bool(words)
