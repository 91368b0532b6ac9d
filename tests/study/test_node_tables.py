import io

import openpyxl
import pytest

from tests.study.village import faults_of, village_network
from wdn_epanet.study.node_table import read_node_table
from wdn_epanet.study.sources import File


@pytest.fixture
def read(tmp_path):
    network = village_network()

    def read(content):
        content = content.encode() if isinstance(content, str) else content
        table = read_node_table(File(tmp_path / "nodes.csv", content), network)
        sides = table.min_pressure_m, table.max_pressure_m
        return [{network.node_ids[node]: round(value, 3) for node, value in side.items()} for side in sides]

    return read


@pytest.mark.parametrize(
    "content",
    [
        "node,min_pressure,max_pressure\n007,30.48,\n7,,60\nÉglise,20,\n",
        'Limits\n\nMax pressure (m);Node ID;Min. pressure\n;="007";30,48\n60;7;\n;;\n;Église;20\n'.encode("cp1252"),
        "node\tmin_pressure\tmax_pressure\n007\t100 ft\n7\t\t60 m\nÉglise\t20\n".encode("utf-16"),
        "node,min_pressure (ft),max_pressure\n007,100,\n7,,60\nE\u0301glise,20 m,\n",
        "node,min_pressure,max_pressure\n007,30.48,\n7,,60\nÉglise,20,\n".encode("mac_roman"),
    ],
)
def test_each_way_of_saving_gives_the_same_limits(read, content):
    assert read(content) == [{"007": 30.48, "Église": 20}, {"7": 60}]


def test_a_workbook_cell_that_shows_007_is_that_node(read):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["node", "min_pressure"], [7, 30], [7, 40.125]):
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save(saved)
    assert read(saved.getvalue())[0] == {"007": 30, "7": 40.125}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("node,min_pressure\nEglise,30\n", "Did you mean 'Église'"),
        ("node,min_pressure\nR,30\n", "tank or reservoir"),
        ("node,min_pressure\n7,30\n7,40\n", "another value"),
        ("node,min_pressure\n7,30 L/s\n", "not a unit of pressure"),
        ("node,min_pressure,max_presure\n7,30,40\n", "Did you mean 'max_pressure'"),
        ("node,pressure\n7,30\n", "no min_pressure column"),
    ],
)
def test_a_fault_names_its_cause(read, text, expected):
    assert expected in faults_of(read, text)[0]
