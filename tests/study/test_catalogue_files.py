import contextlib
import csv
import io
import random

import openpyxl
import pandas as pd
import pytest

from tests.study.village import faults_of, village_network
from wdn_epanet.model.errors import InputError
from wdn_epanet.study.catalogue import read_catalogue
from wdn_epanet.study.sources import FrameCopy

SIZES = [("é100", 0.1016, 95.5), ("DN300", 0.3, 1200.0), ("DN900", 0.9144, 2350.75)]
ROWS = [("é100", 101.6, 95.5), ("DN300", 300, 1200), ("DN900", 914.4, 2350.75)]


def values(catalogue):
    return [(size.name, round(size.diameter_m, 9), round(size.cost_per_m, 9)) for size in catalogue.sizes]


def saved_at_random(rng):
    decimal, group = rng.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\N{NO-BREAK SPACE}"), (".", "'")])
    money = rng.choice(["{}", "${}", "{} €", "EUR {}", "{} kr."])

    def number(value, form):
        return format(value, form).translate({ord("."): decimal, ord(","): group})

    header = [
        rng.choice(["name", " Name"]),
        rng.choice(["diameter_mm", "Diameter (mm)", "INNER DIAMETER [mm]", "diameter", "Diameter in mm"]),
        rng.choice(["cost_per_m", "Cost ($/m)", "Price per metre", "cost", "costPerM"]),
    ]
    rows = [[name, number(diameter, "g"), money.format(number(cost, ",.2f"))] for name, diameter, cost in ROWS]
    rows += [["", "", ""], []]
    rng.shuffle(rows)
    order = rng.sample(range(3), 3)
    title = rng.choice([[], [["Cost by diameter; 2024, net"], []]])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=rng.choice(",;\t"), lineterminator=rng.choice(["\n", "\r\n", "\r"]))
    writer.writerows([*title, *([row[column] for column in order] if row else row for row in (header, *rows))])
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))


def test_the_way_a_file_is_saved_never_changes_the_sizes(read):
    for seed in range(300):
        content = saved_at_random(random.Random(seed))
        assert values(read(content, names=["é100"])) == SIZES, content


def workbook(rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Prices")
    for row in rows:
        sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def test_a_workbook_with_a_cover_sheet_a_title_and_a_row_of_units(read):
    rows = [["Price list"], [], ["Name", "Diameter", "Cost"], ["", "mm", "$/m"], *ROWS, ["Total", None, 3646.25]]
    assert values(read(workbook(rows))) == SIZES


def test_a_data_frame_indexed_by_name(network):
    frame = pd.DataFrame(ROWS, columns=["name", "diameter", "cost"]).set_index("name")
    assert values(read_catalogue(FrameCopy.of(frame), network)) == SIZES


def test_damaged_files_are_read_or_refused_but_never_crash(read):
    refused = 0
    for seed in range(500):
        rng = random.Random(seed)
        content = bytearray(saved_at_random(rng) if seed % 20 else workbook([["name", "diameter", "cost"], *ROWS]))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(content))
            content[at : at + rng.randint(0, 5)] = rng.choice([b'"', b",", b"-", b"e999", b"\n", rng.randbytes(2)])
        refused += 1
        with contextlib.suppress(InputError):
            assert all(size.diameter_m > 0 <= size.cost_per_m for size in read(bytes(content)).sizes)
            refused -= 1
    assert 100 < refused < 500


def test_bare_columns_are_in_the_models_units(read):
    network = village_network(units="GPM", law="D-W", main=12, branch=6, roughness=0.5)
    (size,) = read("diameter,cost,roughness,Material\n8,30.48,2,PVC\n", network).sizes
    assert (size.diameter_m, size.cost_per_m, size.roughness) == pytest.approx((0.2032, 100, 0.0006096))
    assert (size.name, size.extra) == ("8in", {"Material": "PVC"})


def test_the_names_that_the_study_uses_tell_the_code_page(read):
    name = "Чугун"
    assert read(f"name;diameter;cost\n{name};100;5\n".encode("cp1251"), names=[name]).sizes[0].name == name


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('diameter,cost\n100,"1,200"\n', "line 2, column 'cost': '1,200' is ambiguous"),
        ("diameter;cost\n100;1.200\n", "'1.200' is ambiguous"),
        ("diameter,cost\n100,1,200\n", "more cells than the header"),
        ("diameter,cost\n100,-5\n", "price -5 is negative"),
        ("diameter,cost\n100,($5.00)\n", "price -5 is negative"),
        ("diameter,cost\n0,5\n", "not above zero"),
        ("diameter,cost\n100,\n", "cost is missing"),
        ("diameter,cost\n100,5k\n", "not a currency"),
        ("diameter,cost\n100,nan\n", "not a number"),
        ("diameter,cost\n100,$5\n200,€9\n", "one currency"),
        ("diameter,cost\n", "catalogue is empty"),
        ("", "file is empty"),
        ("outer diameter,cost\n110,5\n", "no wall or SDR"),
        ("diameter_mm,diameter_in,cost\n101.6,4,5\n", "Both"),
        ("diameter,cost_per_pipe\n100,5\n", "not for a stated length"),
        ("diameter,cost,rougness\n100,5,130\n", "Did you mean 'roughness'"),
        ("diameter,cost,roughness\n100,5,0.1\n", "does not fit the model's H-W law"),
        ("diameter,cost\n4,5\n8,9\n12,14\n", "diameter_in"),
        ("diameter,cost\n12,5\n", "diameter_in"),
        ("diameter,cost\n0.1,5\n0.2,9\n", "diameter_m."),
        ("name,diameter,cost\nA,100,5\nA,200,9\n", "also on line 2"),
        ('name,diameter,cost\nA,100,5\n"B,200,9\nC,300,12\n', "line 3 never ends"),
        pytest.param("diameter,cost\n" + "100,5\n" * 1001, "limit of 1,000 sizes", id="too many"),
        (b"\xd0\xcf\x11\xe0", ".xls workbook"),
    ],
)
def test_a_fault_names_its_cause(read, text, expected):
    assert expected in faults_of(read, text)[0]


@pytest.mark.parametrize(
    ("text", "thinnest_m", "hint"),
    [
        ("diameter_mm,cost\n11,5\n23,9\n57,14\n", 0.011, "diameter_in"),
        ("diameter,cost\n4 mm,5\n8 mm,9\n12 mm,14\n", 0.004, "diameter_in"),
        ("diameter_mm,cost\n0.1,5\n0.2,9\n", 0.0001, "diameter_m."),
        ("diameter_in,cost\n100,5\n200,9\n", 2.54, "diameter_mm"),
    ],
)
def test_a_stated_unit_is_believed_with_a_note(read, text, thinnest_m, hint):
    catalogue = read(text)
    (note,) = catalogue.notes
    assert catalogue.sizes[0].diameter_m == pytest.approx(thinnest_m)
    assert "read as stated" in note and hint in note


@pytest.mark.parametrize("header", ["diameter", "diameter_mm"])
def test_bores_as_small_as_the_models_own_are_not_doubted(read, header):
    catalogue = read(f"{header},cost\n11,5\n23,9\n57,14\n", village_network(main=34, branch=17))
    assert (catalogue.sizes[0].diameter_m, catalogue.notes) == (pytest.approx(0.011), ())


def test_every_faulty_row_is_listed(read):
    assert len(faults_of(read, "diameter,cost\n100,-1\nwide,2\n300,\n")) == 3


def test_another_number_in_the_column_settles_a_separator(read):
    assert read('diameter,cost\n100,950.5\n200,"1,200"\n').sizes[1].cost_per_m == 1200
    assert read("diameter;cost\n100;0,5\n200;1,200\n").sizes[1].cost_per_m == 1.2


def test_only_a_size_that_is_dearer_and_worse_draws_a_warning(read):
    (note,) = read("name,diameter,cost,roughness\nA,100,30,100\nB,150,20,100\nsmooth,140,25,150\n").notes
    assert "'A' is dearer than" in note
