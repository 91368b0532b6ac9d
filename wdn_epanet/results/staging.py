"""New files, made whole in a hidden folder and then renamed into place: all of them or none."""

import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from wdn_epanet.results.locking import alone_in, is_held

STAGE_PREFIX = ".wdn-epanet-"


class StagedFiles:
    """`names` are relative to the folder, and in the order in which they go into place."""

    def __init__(self, folder: Path, hidden: Path) -> None:
        self._folder = folder
        self._hidden = hidden
        self._new = hidden / "new"
        self.names: list[str] = []

    def add(self, files: Iterable[tuple[str, bytes]]) -> None:
        for name, content in files:
            (self._new / name).parent.mkdir(parents=True, exist_ok=True)
            with (self._new / name).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            self.names.append(name)

    def swap(self, stale: Collection[str], kept_as: dict[str, str]) -> None:
        """Put the new files in place, remove the `stale`, and keep some old files under other names.

        If a step fails, as it does on Windows for a file that is open, the folder is put back as it was.
        """
        folder = self._folder
        moves: dict[str, Path | None] = {
            aside: _copy(folder / name, self._hidden / f"kept-{n}") for n, (name, aside) in enumerate(kept_as.items())
        }
        moves |= dict.fromkeys(stale)
        moves |= {name: _copy(self._new / name, self._hidden / f"new-{n}") for n, name in enumerate(self.names)}
        there = [name for name in moves if (folder / name).is_file()]
        old = {name: _copy(folder / name, self._hidden / f"old-{n}") for n, name in enumerate(there)}
        changed = []
        try:
            for name, source in moves.items():
                _put(source, folder / name)
                changed.append(name)
        except BaseException:
            for name in reversed(changed):
                _put(old.get(name), folder / name)
            raise

    def move_beside(self) -> Path:
        """Make the new files a folder of their own: beside this one, or in it if its parent cannot be written."""
        folder = Path(os.path.abspath(self._folder)) if self._folder.name in ("", "..") else self._folder  # noqa: PTH100
        try:
            return self._new.rename(unused(folder.parent, folder.name))
        except OSError:
            return self._new.rename(unused(folder, folder.name))


@contextmanager
def stage_in(folder: Path) -> Iterator[StagedFiles]:
    """No other run writes to the folder meanwhile."""
    folder.mkdir(parents=True, exist_ok=True)
    with alone_in(folder) as is_alone:
        for abandoned in folder.glob(f"{STAGE_PREFIX}*") if is_alone else ():
            shutil.rmtree(abandoned, ignore_errors=True)
        hidden = new_folder(folder, STAGE_PREFIX)
        try:
            yield StagedFiles(folder, hidden)
        finally:
            shutil.rmtree(hidden, ignore_errors=True)


def new_folder(parent: Path, prefix: str) -> Path:
    """On Windows, `tempfile` hangs in a read-only folder, and files made in its folders stay private once moved."""
    folder = parent / f"{prefix}{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    return folder


def unused(parent: Path, stem: str, suffix: str = "") -> Path:
    """Return the first of stem-2, stem-3 and so on that is not there."""
    return next(path for n in count(2) if not os.path.lexists(path := parent / f"{stem}-{n}{suffix}"))


def _put(source: Path | None, target: Path) -> None:
    if source is None:
        target.unlink()
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)


def _copy(path: Path, copy: Path) -> Path:
    """A link is quicker. But not every file system has them, and Windows removes none to a file that is open."""
    with suppress(OSError):
        if not is_held(path):
            copy.hardlink_to(path)
            return copy
    shutil.copy2(path, copy)
    if os.access(copy, os.W_OK):
        with copy.open("r+b") as file:
            os.fsync(file.fileno())
    return copy
