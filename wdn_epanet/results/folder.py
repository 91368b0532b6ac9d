"""Writing files so that nothing is lost: never over an input, and all of a folder's files or none."""

import json
import os
import re
import shutil
import sys
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from wdn_epanet.model.errors import Fault, InputError

DESIGN = "design.inp"
RECORD = "result.json"
REPORT = "report.html"
SHEETS = ("pipes.csv", "nodes.csv", "materials.csv")
OWN_NAMES = (DESIGN, *SHEETS, REPORT, RECORD)
LOAD_FILE = re.compile(r"loads/[^/\\:\0]+\.inp")
STAGE_PREFIX = ".wdn-epanet-"


def load_file(name: str) -> str:
    return f"loads/{name}.inp"


def check_folder(folder: Path, names: Iterable[str], inputs: Collection[Path]) -> None:
    """Raise InputError unless files of these names could be written in the folder. It leaves nothing behind."""
    paths = [folder / name for name in names]
    _refuse_inputs(paths, inputs)
    for parent in {folder, *(path.parent for path in paths)}:
        with _as_fault(folder):
            nearest = next((path for path in (parent, *parent.absolute().parents) if os.path.lexists(path)), parent)
            _new_folder(nearest, ".wdn-probe-").rmdir()


def write_file(path: Path, content: bytes, inputs: Collection[Path] = ()) -> None:
    _write(path.parent, [(path.name, content)], inputs, replaces_run=False)


def write_folder(
    folder: Path, files: Mapping[str, bytes] | Iterable[tuple[str, bytes]], inputs: Collection[Path] = ()
) -> None:
    """Write a run's files in place of the previous run's. The user's other files stay."""
    _write(folder, files.items() if isinstance(files, Mapping) else files, inputs, replaces_run=True)


def _write(folder: Path, files: Iterable[tuple[str, bytes]], inputs: Collection[Path], *, replaces_run: bool) -> None:
    """Nothing in the folder changes until every new file is whole on its disk."""
    with _as_fault(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with _alone_in(folder), _stage_in(folder) as stage:
            new = {folder / name: _staged(stage / str(n), content) for n, (name, content) in enumerate(files)}
            _refuse_inputs(new, inputs)
            previous = {folder / name for name in _previous_names(folder)} if replaces_run else set()
            stale = previous - new.keys() - set(_among(previous, inputs))
            _swap(new, sorted(path for path in stale if path.is_file()), stage)
            if any(path.parent != folder for path in stale):
                with suppress(OSError):  # it stays unless it is empty
                    (folder / "loads").rmdir()


def _new_folder(parent: Path, prefix: str) -> Path:
    """On Windows, `tempfile` hangs in a read-only folder, and files made in its folders stay private once moved."""
    folder = parent / f"{prefix}{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    return folder


@contextmanager
def _stage_in(folder: Path) -> Iterator[Path]:
    stage = _new_folder(folder, STAGE_PREFIX)
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _staged(path: Path, content: bytes) -> Path:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return path


def _swap(new: Mapping[Path, Path], stale: list[Path], stage: Path) -> None:
    """Rename the staged files into place, and put the old ones back if that fails, as it does for an open file."""
    old = {path: _kept(path, stage / f"old-{n}") for n, path in enumerate((*stale, *new)) if path.is_file()}
    for parent in {path.parent for path in new}:
        parent.mkdir(exist_ok=True)
    changed = []
    try:
        for path in (*stale, *new):
            if path in new:
                new[path].replace(path)
            else:
                path.unlink()
            changed.append(path)
    except BaseException:
        for path in changed:
            if path in old:
                old[path].replace(path)
            else:
                path.unlink()
        raise


def _kept(path: Path, copy: Path) -> Path:
    try:
        copy.hardlink_to(path)
    except OSError:  # not every file system has links
        shutil.copy2(path, copy)
    return copy


def _previous_names(folder: Path) -> set[str]:
    """Return what the previous run says that it wrote. Its word is taken only for names that a run could write."""
    try:
        listed = json.loads((folder / RECORD).read_bytes())["files"]
        return {DESIGN} | {name for name in listed if name in OWN_NAMES or LOAD_FILE.fullmatch(name)}
    except (OSError, ValueError, KeyError, TypeError):
        return {DESIGN}


def _among(paths: Iterable[Path], inputs: Collection[Path]) -> list[Path]:
    """Return the paths that are an input, under whatever name, case or link."""
    present = [source for source in inputs if os.path.exists(source)]  # noqa: PTH110 (Path.exists can raise)
    return [path for path in paths if os.path.exists(path) and any(map(path.samefile, present))]  # noqa: PTH110


def _refuse_inputs(paths: Collection[Path], inputs: Collection[Path]) -> None:
    remedy = "Choose another output folder, or rename it"
    causes = [(path, "It is an input, and the output would overwrite it") for path in _among(paths, inputs)]
    causes += [(path, "It is a folder, where a file must go") for path in filter(os.path.isdir, paths)]
    if causes:
        raise InputError(Fault(str(path), "", cause, remedy) for path, cause in causes)


@contextmanager
def _as_fault(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"The output cannot be written here ({error.strerror or error})"
        remedy = "Choose another output folder, make room on the disk, or close the files that are open in it"
        raise InputError([Fault(str(folder), "", cause, remedy)]) from error


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Take turns with other runs that write to this folder. The system frees the lock of a run that is killed."""
    if sys.platform == "win32":
        import msvcrt

        handle = os.open(folder / ".wdn-epanet.lock", os.O_CREAT | os.O_RDWR | os.O_TEMPORARY)
    else:
        import fcntl

        handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network drives have no locks
            if sys.platform == "win32":
                msvcrt.locking(handle, msvcrt.LK_LOCK, 1)
            else:
                fcntl.flock(handle, fcntl.LOCK_EX)
            for abandoned in folder.glob(f"{STAGE_PREFIX}*"):
                shutil.rmtree(abandoned)
        yield
    finally:
        os.close(handle)
