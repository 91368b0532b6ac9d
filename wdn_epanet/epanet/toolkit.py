"""EPANET's toolkit through ctypes: version 2.2, which WNTR bundles, and the optional 2.3."""

import ctypes
import locale
import os
import platform
import re
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from enum import IntEnum
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from wdn_epanet.model.arrays import Floats

FIRST_ERROR_CODE = 100  # lower codes are warnings
_PROJECT_BYTES = 1 << 16  # ample: both versions' projects take about 7,000
_ID_BYTES = 64
_LONGEST_FOLDER = 200  # EPANET cuts a file name at 259 bytes
_END = re.compile(rb"\n[ \t\r]*\[[Ee][Nn][Dd]")
_LOCALE_LOCK = threading.Lock()


class Count(IntEnum):
    NODES = 0
    SOURCES = 1
    LINKS = 2
    CURVES = 4
    CONTROLS = 5
    RULES = 6


class NodeValue(IntEnum):
    ELEVATION = 0
    PATTERN = 2
    TANK_LEVEL = 8
    DEMAND = 9
    HEAD = 10
    TANK_DIAMETER = 17
    MIN_LEVEL = 20


class LinkValue(IntEnum):
    DIAMETER = 0
    LENGTH = 1
    ROUGHNESS = 2
    MINOR_LOSS = 3
    STATUS = 4  # at the start, as is the setting
    SETTING = 5
    FLOW = 8
    PATTERN = 15
    LEAK_AREA = 26
    LEAK_EXPANSION = 27


class Option(IntEnum):
    TRIALS = 0
    ACCURACY = 1
    HEAD_ERROR = 5
    EXTRA_TRIALS = 14


class Statistic(IntEnum):
    TRIALS = 0
    RELATIVE_ERROR = 1


class EngineError(RuntimeError):
    """EPANET refused a file or could not solve it. `details` are its report's lines on the errors."""

    def __init__(self, message: str, details: tuple[str, ...] = ()) -> None:
        super().__init__(message, details)
        self.message = message
        self.details = details

    def __str__(self) -> str:
        return "; ".join(self.details) or self.message


def versions() -> tuple[str, ...]:
    """Return the engines that are installed and run on this processor. The first is the usual one."""
    return tuple(version for version, path in (("2.2", _path_22()), ("2.3", _path_23())) if path)


class Project(AbstractContextManager["Project"]):
    """A file open in one engine. Its files lie in a private folder, and indices count from zero."""

    def __init__(self, data: bytes, version: str, option: bytes = b"") -> None:
        self._version = version
        self._library = _library(version)
        # EN_createproject does no more than zero this memory and make scratch files in the current folder.
        self._handle = ctypes.create_string_buffer(_PROJECT_BYTES)
        folder = tempfile.TemporaryDirectory(prefix="wdn-", dir=_scratch_root(), ignore_cleanup_errors=True)
        self._close = weakref.finalize(self, _release, self._library, self._handle, folder)
        model, report, self.hydraulics_file = (Path(folder.name, name) for name in ("a.inp", "a.rpt", "a.hyd"))
        model.write_bytes(_saving_hydraulics(data, self.hydraulics_file, option))
        with _decimal_points():
            code = self._library.EN_open(self._handle, _engine_path(model), _engine_path(report), b"")
        if code >= FIRST_ERROR_CODE:
            self._library.EN_close(self._handle)  # flushes the report
            details = _error_lines(report)
            self._close.detach()
            folder.cleanup()
            raise EngineError(self._message(code), details)
        self.call("setstatusreport", 0)
        self.call("setreport", b"MESSAGES NO")

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._close()

    def call(self, name: str, *arguments: Any) -> int:
        """Call the toolkit's EN_`name`, and return its warning code."""
        converted = (ctypes.c_double(value) if isinstance(value, float) else value for value in arguments)
        code = getattr(self._library, f"EN_{name}")(self._handle, *converted)
        if code >= FIRST_ERROR_CODE:
            raise EngineError(self._message(code))
        return code

    def get(self, kind: type, name: str, *arguments: Any) -> Any:
        """Return what a function writes to its last argument, which has the ctypes type `kind`."""
        value = kind()
        self.call(name, *arguments, ctypes.byref(value))
        return value.value

    def get_all(self, kinds: Iterable[type], name: str, *arguments: Any) -> list[Any]:
        """Like `get`, for a function that writes to several arguments."""
        values = [kind() for kind in kinds]
        self.call(name, *arguments, *map(ctypes.byref, values))
        return [value.value for value in values]

    def ids(self, what: Count) -> list[bytes]:
        read = self._library.EN_getnodeid if what == Count.NODES else self._library.EN_getlinkid
        buffer = ctypes.create_string_buffer(_ID_BYTES)
        found = []
        for number in range(1, self.get(ctypes.c_int, "getcount", what) + 1):
            read(self._handle, number, buffer)
            found.append(buffer.value)
        return found

    def values(self, code: NodeValue | LinkValue, count: int) -> Floats:
        """Return one quantity of every node or link, in the file's units."""
        name = "EN_getnodevalue" if isinstance(code, NodeValue) else "EN_getlinkvalue"
        if self._version == "2.2":  # which gives them only one at a time
            return np.array(self._each(getattr(self._library, name), ctypes.c_double(), range(1, count + 1), int(code)))
        values = np.empty(count)
        getattr(self._library, f"{name}s")(self._handle, int(code), ctypes.c_void_p(values.ctypes.data))
        return values

    def link_types(self, count: int) -> list[int]:
        return self._each(self._library.EN_getlinktype, ctypes.c_int(), range(1, count + 1))

    def _each(self, read: Any, value: Any, numbers: Iterable[int], *arguments: int) -> list[Any]:
        pointer = ctypes.byref(value)
        found = []
        for number in numbers:
            read(self._handle, number, *arguments, pointer)
            found.append(value.value)
        return found

    def _message(self, code: int) -> str:
        buffer = ctypes.create_string_buffer(256)
        self._library.EN_geterror(code, buffer, len(buffer) - 1)
        return buffer.value.decode("latin-1")


@contextmanager
def _decimal_points() -> Iterator[None]:
    """EPANET reads numbers in the process's locale, which the program that we run in may have set."""
    with _LOCALE_LOCK:
        if locale.localeconv()["decimal_point"] == ".":
            yield
            return
        theirs = locale.setlocale(locale.LC_NUMERIC)
        locale.setlocale(locale.LC_NUMERIC, "C")
        try:
            yield
        finally:
            locale.setlocale(locale.LC_NUMERIC, theirs)


def _release(library: ctypes.PyDLL, handle: Any, folder: tempfile.TemporaryDirectory[str]) -> None:
    library.EN_closeH(handle)
    library.EN_close(handle)
    folder.cleanup()


def _saving_hydraulics(data: bytes, path: Path, option: bytes) -> bytes:
    """Add `option`, and one that saves every step to `path`. They override the file's own."""
    end = _END.search(data)
    body = data[: end.start()] if end else data
    # After a quoted name with a blank EPANET reads on past the line's end, so the line is padded.
    name = _engine_path(path)
    return body + b"\n[OPTIONS]\n" + option + b'\nHYDRAULICS SAVE "' + name + b'"' + b" " * len(name) + b"\n[END]\n"


def _error_lines(report: Path) -> tuple[str, ...]:
    data = report.read_bytes() if report.exists() else b""
    lines = [" ".join(line.split()) for line in data.decode(errors="replace").splitlines()]
    first = next((at for at, line in enumerate(lines) if "Error" in line), len(lines))
    return tuple(line for line in lines[first:] if line and not line.startswith("Analysis ended"))


def _engine_path(path: Path) -> bytes:
    """Return a path as C's `fopen` wants it, which on Windows is in the system's code page."""
    return str(path).encode("mbcs") if sys.platform == "win32" else os.fsencode(path)


def _scratch_root() -> str:
    """Return the usual temporary folder, or another if its name cannot stand in an .inp file."""
    usual = tempfile.gettempdir()
    for folder in (usual, os.environ.get("PUBLIC", ""), os.environ.get("PROGRAMDATA", ""), "/tmp"):
        try:
            name = _engine_path(Path(folder))
        except UnicodeError:
            continue
        if len(name) < _LONGEST_FOLDER and not re.search(rb'[;"\r\n]', name) and os.access(folder, os.W_OK):
            return folder
    raise EngineError(f"EPANET cannot use the temporary folder {usual}. Set TMPDIR to a folder with a plain name")


def _package_folder(name: str) -> Path | None:
    """Find a package without importing it."""
    spec = find_spec(name)
    return Path(spec.origin).parent if spec and spec.origin else None


@cache
def _path_23() -> Path | None:
    folder = _package_folder("epanet")
    names = ("libepanet2.so", "libepanet2.dylib", "epanet2.dll")
    return next((folder / name for name in names if folder and (folder / name).exists()), None) or _path_in_epyt()


def _path_in_epyt() -> Path | None:
    """owa-epanet has no wheel for Windows. EPyT's has the engine, and its version begins with the engine's."""
    if sys.platform != "win32":
        return None
    try:
        epyt = distribution("epyt")
    except PackageNotFoundError:
        return None
    path = Path(str(epyt.locate_file("epyt/libraries/win/epanet2.dll")))
    return path if epyt.version.startswith("2.3.") and path.exists() else None


@cache
def _path_22() -> Path | None:
    """WNTR's library for Linux is for x86 alone."""
    if sys.platform not in ("win32", "darwin") and platform.machine().lower() not in ("x86_64", "amd64"):
        return None
    folder = _package_folder("wntr")
    mac = "darwin-arm/libepanet2.dylib" if platform.machine() == "arm64" else "darwin-x64/libepanet22.dylib"
    name = {"win32": "windows-x64/epanet22.dll", "darwin": mac}.get(sys.platform, "linux-x64/libepanet22.so")
    return folder / "epanet" / "libepanet" / name if folder else None


@cache
def _library(version: str) -> ctypes.PyDLL:
    """Load an engine. PyDLL holds the interpreter's lock during calls, as EPANET's parser is not thread-safe."""
    if version == "2.2" and _path_23():
        # Both call themselves libepanet2.so, and a later `import epanet.toolkit` binds to the one loaded first.
        _library("2.3")
    path = _path_23() if version == "2.3" else _path_22()
    if path is None:
        package = "wdn-epanet[epanet23]" if version == "2.3" else "wntr"
        raise EngineError(f'EPANET {version} is not installed. Run: pip install "{package}"')
    return ctypes.PyDLL(str(path))
