"""Stand-ins for what only Windows has: a spreadsheet that holds a file, and the reader of EPANET's window."""

import errno
import io
import os
import re
from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def held_open(held, *, is_seen_early=True):
    """The file can be read, but not replaced or removed, nor opened for writing if it `is_seen_early`."""

    def guarded(function, count, applies=lambda *_, **__: True):
        def call(*arguments, **options):
            paths = [Path(each).resolve() for each in arguments[:count] if isinstance(each, str | Path)]
            if Path(held).resolve() in paths and not options.get("dir_fd") and applies(*arguments, **options):
                raise PermissionError(errno.EACCES, "Access is denied", str(held))
            return function(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name, count in (("replace", 2), ("rename", 2), ("unlink", 1)):
            patch.setattr(os, name, guarded(getattr(os, name), count))
        if is_seen_early:
            patch.setattr(io, "open", guarded(io.open, 1, lambda _, mode="r", *__, **___: set(mode) & set("wa+")))
        yield


def as_the_window_reads(text):
    """Return the file that EPANET's window gives its engine: in [STATUS], an ID that is a number means that number."""
    assert text.lstrip().startswith(("[", ";")), "the window refuses what comes before the first section"
    rows, section, links = [], "", set()
    for line in text.splitlines():
        first, *rest = line.partition(";")[0].split() or [""]
        if first.startswith("["):
            section = first
        elif section in ("[PIPES]", "[PUMPS]", "[VALVES]"):
            links.add(first)
        elif section == "[STATUS]" and re.fullmatch(r"\d+|[xX$][\da-fA-F]+", first):
            meant = str(int(first) if first.isdigit() else int(first[1:], 16))
            line = " ".join([meant, *rest]) if meant in links else ""
        rows.append(line)
    return "\n".join(rows) + "\n"
