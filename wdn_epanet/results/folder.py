"""Writing a run's folder so that nothing is lost: no input, no file of the user's, and not the run itself."""

import logging
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path, PurePosixPath

from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.results.locking import is_held
from wdn_epanet.results.ownership import Written, digest, sealed
from wdn_epanet.results.staging import new_folder, stage_in

DESIGN = "design.inp"
RECORD = "result.json"
REPORT = "report.html"
LAYERS = "design.gpkg"
CASE = "case.json"  # a sweep's note of a case's inputs
SHEETS = ("pipes.csv", "nodes.csv", "materials.csv", "bill.csv", "projects.csv")
OWN_NAMES = (DESIGN, *SHEETS, LAYERS, REPORT, RECORD)
_MODEL_FILE = re.compile(r"(stages/[^/\\:\0.][^/\\:\0]*/)?(design|loads/[^/\\:\0]+)\.inp")

log = logging.getLogger(__name__)


def load_file(name: str) -> str:
    return f"loads/{name}.inp"


def stage_file(stage: str, name: str) -> str:
    return f"stages/{stage}/{name}"


def check_folder(folder: Path, names: Iterable[str], inputs: Collection[Path]) -> None:
    """Raise InputError unless files of these names could be written in the folder. It leaves nothing behind."""
    paths = [folder / name for name in names]
    _refuse_inputs(paths, inputs)
    for parent in {folder, *(path.parent for path in paths)}:
        with _as_fault(folder):
            nearest = next((path for path in (parent, *parent.absolute().parents) if os.path.lexists(path)), parent)
            new_folder(nearest, ".wdn-probe-").rmdir()


def refuse_open_files(folder: Path, names: Iterable[str]) -> None:
    """Raise InputError if another program holds one of these files, as a spreadsheet does on Windows."""
    if held := [folder / name for name in names if is_held(folder / name)]:
        remedy = "Close it, or choose another output folder"
        raise InputError(Fault(str(path), "", "It is open in another program", remedy) for path in held)


def write_folder(
    folder: Path, files: Mapping[str, bytes] | Iterable[tuple[str, bytes]], inputs: Collection[Path] = ()
) -> Path:
    """Write a run's files in place of the previous run's, and return the folder that has them.

    That is another one if a file in this one is open. Nothing changes until every new file is whole on its disk.
    """
    with _as_fault(folder), stage_in(folder) as stage:
        stage.add(files.items() if isinstance(files, Mapping) else files)
        _refuse_inputs([folder / name for name in stage.names], inputs)
        try:
            written = Written(folder / RECORD)
            stale = _stale(folder, written, stage.names, inputs)
            kept_as = _names_aside(folder, written, [name for name in stage.names if name != CASE])
            stage.swap(stale, kept_as)
        except PermissionError as error:
            log.warning("%s", saved_elsewhere(folder, beside := stage.move_beside(), error.strerror or str(error)))
            return beside
        for inner in sorted({inner for name in stale for inner in PurePosixPath(name).parents[:-1]}, reverse=True):
            with suppress(OSError):  # it stays unless it is empty
                (folder / inner).rmdir()
    _tell_of(folder, kept_as)
    if DESIGN not in stage.names and (folder / DESIGN).is_file():
        log.warning("%s is yours, and stays. It is not from this run, which wrote no design.", folder / DESIGN)
    return folder


def saved_elsewhere(folder: Path, beside: Path, reason: str = "it is open in another program") -> str:
    return f"A file in {folder} could not be replaced ({reason}), so this run is in {beside}."


def undrawn(page: Path, error: Exception) -> Fault:
    cause = f"It could not be drawn ({error!r}), so only the other files are saved"
    return Fault(str(page), "", cause, "Run again, and report this with the output of --verbose if it persists")


def write_file(path: Path, content: bytes, inputs: Collection[Path] = ()) -> bool:
    """Write one file, with a hidden record beside it. Return False, and change nothing, if the old one is open."""
    folder = path.parent
    record = f".{path.name}.json"
    with _as_fault(folder), stage_in(folder) as stage:
        stage.add([(path.name, content), (record, sealed({}, record, {path.name: digest(content)}))])
        _refuse_inputs([path], inputs)
        try:
            kept_as = _names_aside(folder, Written(folder / record), [path.name])
            stage.swap((), kept_as)
        except PermissionError:
            return False
    _tell_of(folder, kept_as)
    return True


def _stale(folder: Path, written: Written, new: Collection[str], inputs: Collection[Path]) -> list[str]:
    """A record's word is taken only for names that a run could write."""
    left = [name for name in sorted(written.names - set(new)) if name in OWN_NAMES or _MODEL_FILE.fullmatch(name)]
    needed = _among([folder / name for name in left], inputs)
    return [name for name in left if written.is_unchanged(name) and folder / name not in needed]


def _names_aside(folder: Path, written: Written, new: Collection[str]) -> dict[str, str]:
    """Return another name for each file of the user's that is in the way."""
    taken = {name.lower() for name in new}

    def aside(path: PurePosixPath) -> str:
        names = (str(path.with_stem(f"{path.stem}-yours" + f"-{n}" * (n > 1))) for n in count(1))
        return next(name for name in names if name.lower() not in taken and not os.path.lexists(folder / name))

    theirs = (name for name in new if (folder / name).is_file() and not written.is_unchanged(name))
    return {name: aside(PurePosixPath(name)) for name in theirs}


def _tell_of(folder: Path, kept_as: Mapping[str, str]) -> None:
    for name, aside in kept_as.items():
        log.warning("%s was not as a run had left it, so it is kept as %s.", folder / name, aside)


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
