"""Spacing, case, order and encoding never change a reading; damage gives our error and nothing else."""

import codecs
import random
import warnings

import numpy as np
import pytest

from tests.epanet.parse.files import FULL, PLAIN, untouched_heads, variant
from wdn_epanet.epanet.model import read_text, to_wntr
from wdn_epanet.epanet.text import InpText, tokenise, with_tokens
from wdn_epanet.model.errors import InputError
from wdn_epanet.model.network import Scenario

ENCODINGS = [
    (b"", "utf-8"),
    (codecs.BOM_UTF8, "utf-8"),
    (b"", "cp1252"),
    (b"", "utf-16-le"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
]
ACCENTED = FULL.replace("J3", "Pe\xf1a").replace("P7", "Cha\xeene\xa0\u20ac")
ORDERED_ROWS = ("PATTERNS", "CURVES", "CONTROLS", "RULES")
IDS_IN_CAPITALS = {"DAY", "BASE", "LEVEL", "PVC"}


def meaning(model):
    """Everything that a design depends on, by ID."""
    network, found = model.network, {}
    for time_s in (0, 9000):
        now = model.conditions(Scenario(time_s))
        by_node = (network.elevation_m, network.emitter, now.demand_m3s, now.source_head_m)
        by_link = (network.length_m, network.diameter_m, network.roughness, now.is_open, now.direction, now.setting)
        for names, columns in ((network.node_ids, by_node), (network.link_ids, by_link)):
            rows = np.nan_to_num(np.column_stack(columns), nan=-1).round(12).tolist()
            found |= {(time_s, name): row for name, row in zip(names, rows, strict=True)}
    return found, model.times, network.units


def restyled(source, rng):
    def word(token):
        is_keyword = token.strip("[]").isalpha() and token.isascii() and token not in IDS_IN_CAPITALS
        return rng.choice([token.lower(), token.upper()]) if is_keyword else token

    def line(text):
        spaced = "".join(rng.choice([" ", "\t", " \t  "]) + word(token) for token in text.split(" "))
        return spaced + rng.choice(["", " ", " ; remark", "\n", "\n;[PIPES]"])

    blocks = []
    for block in source.removesuffix("\n\n[END]\n").split("\n\n"):
        header, *rows = block.split("\n")
        if header.strip("[]") not in ORDERED_ROWS:
            rng.shuffle(rows)
        blocks.append("\n".join(map(line, [header, *rows])))
    rng.shuffle(blocks)
    mark, encoding = rng.choice(ENCODINGS)
    text = "\n".join(blocks) + rng.choice(["", "\n[END]\nnot data"])
    return InpText(mark + text.replace("\n", rng.choice(["\n", "\r\n", "\r"])).encode(encoding))


@pytest.fixture(scope="module")
def expected():
    return meaning(read_text(InpText(ACCENTED.encode()), "town.inp"))


@pytest.mark.parametrize("seed", range(40))
def test_style_never_changes_the_reading(seed, expected):
    text = restyled(ACCENTED, random.Random(seed))
    assert text.bom + "".join(text.lines).encode(text.encoding) == text.data
    assert meaning(read_text(text, "town.inp")) == expected


def damaged(rng):
    data = bytearray(FULL.encode())
    words = [*FULL.encode().split(), b"0", b"-1", b"1e19", b'"', b"\0", b"\xff\xfe", b"\n", b";", b"[", b"1:2:3:4"]
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data))
        data[at : at + rng.choice([0, 1, 3, 40])] = rng.choice([b"", rng.choice(words), rng.randbytes(2)])
    return InpText(bytes(data[: rng.choice([None, None, None, rng.randrange(len(data))])]))


def test_damage_gives_our_error_or_a_proven_model():
    refused = 0
    for seed in range(300):
        try:
            model = read_text(damaged(random.Random(seed)), "town.inp")
        except InputError as error:
            assert all(fault.file == "town.inp" and "as read here" not in fault.cause for fault in error.faults), seed
            refused += 1
        else:
            with warnings.catch_warnings(action="ignore"):
                assert to_wntr(model.text).num_links == model.network.link_count, seed
    assert 100 < refused < 280


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis", "gbk", "utf-8"])
def test_ids_in_any_script_keep_their_bytes(encoding):
    name = {"cp1251": "\u0423\u0437\u0435\u043b\u2026", "shift_jis": "\u8868\u3042"}.get(encoding, "\u6c34\u5e93")
    model = read_text(InpText(PLAIN.replace("J2", name).encode(encoding)), "town.inp")
    assert model.network.node_ids[1].encode(model.text.encoding) == name.encode(encoding)
    assert any("not in UTF-8" in note for note in model.notes) == (encoding != "utf-8")


def test_changing_a_token_keeps_the_rest_of_the_line():
    assert with_tokens(" P1\tA  B 10 ;old\r\n", {3: "12.5", 4: "200"}) == " P1\tA  B 12.5 200 ;old\r\n"


def test_quoted_token_is_written_so_that_epanet_reads_it():
    lines = [
        with_tokens(line, {at: "Mill Lane" for at, token in enumerate(tokenise(line)) if token == "J2"})
        for line in PLAIN.splitlines(True)
    ]
    assert untouched_heads("".join(lines).encode(), "2.2") == pytest.approx(untouched_heads(variant().data, "2.2"))
