"""The sample files, and variations of them, for the tests of reading."""

import ctypes
from pathlib import Path

import pytest

from wdn_epanet.epanet.model import read_text
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.toolkit import Count, NodeValue, Option, Project, versions
from wdn_epanet.model.errors import InputError

CASES = Path(__file__).parent / "cases"
PLAIN = (CASES / "plain-loop.inp").read_text()
FULL = (CASES / "every-section.inp").read_text()
needs_23 = pytest.mark.skipif("2.3" not in versions(), reason="needs the extra epanet23")


def variant(added="", replaced=None, base=PLAIN):
    """Return a file with lines added before [END] and some text replaced. A bar stands for a line end."""
    for old, new in (replaced or {}).items():
        assert old in base
        base = base.replace(old, new)
    return InpText(base.replace("[END]", f"{added}\n[END]").replace("|", "\n").encode())


def read(added="", replaced=None, base=PLAIN):
    return read_text(variant(added, replaced, base), "town.inp")


def faults_of(text):
    with pytest.raises(InputError) as refusal:
        read_text(text, "town.inp")
    return refusal.value.faults


def untouched_heads(data, version):
    """Return the first heads that an engine finds in these very bytes, in the file's unit."""
    with Project(data, version) as project:
        project.call("setoption", Option.ACCURACY, 1e-5)
        project.call("openH")
        project.call("initH", 0)
        project.get(ctypes.c_long, "runH")
        return project.values(NodeValue.HEAD, len(project.ids(Count.NODES)))
