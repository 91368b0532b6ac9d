import pytest

import wdn_epanet as wdn
from tests.village import EXAMPLES, network, write_study
from wdn_epanet.report.html import render
from wdn_epanet.results.audit import audit_of

ODD_NODE = "<b>x"
ODD_PIPE = "</script><img/src=x>&amp"


@pytest.fixture(scope="session")
def village(tmp_path_factory):
    """A design in US units with two loads and no coordinates, in which every name looks like HTML."""
    text = network("GPM").replace(" D ", f" {ODD_NODE} ").replace(" main ", f" {ODD_PIPE} ")
    catalogue = "name,diameter_mm,cost_per_m,<u>kind\n<i>80,80,14,PE\nDN150,150,34,<s>PE\nDN300,300,98,iron\n"
    loads = '[[loads]]\nname = "peak"\n[[loads]]\nname = "calm & dry"\nmultiplier = 0.3'
    text = text.replace("A village", "<em>A village")
    study = write_study(tmp_path_factory.mktemp("village"), blocks=loads, inp=text, catalogue=catalogue)
    return wdn.design(study, gap_percent=0.5, workers=1)


@pytest.fixture(scope="session")
def town_day():
    """The example town as it stands, over its own day."""
    town = EXAMPLES / "town"
    study = wdn.Study(network=town / "network.inp", limits={"min_pressure": 15}, pipes=[{"actions": ["keep"]}])
    return wdn.check(study.with_values({"catalogue": town / "catalogue.csv"}), town / "network.inp")


@pytest.fixture(scope="session")
def impossible(tmp_path_factory):
    return wdn.design(write_study(tmp_path_factory.mktemp("impossible"), limits="min_pressure = 35"), workers=1)


def page_of(result):
    return render(result, audit_of(result._workings))
