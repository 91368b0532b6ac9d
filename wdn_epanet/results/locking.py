"""Taking turns with other runs that write to a folder. The system frees the lock of a run that is killed."""

import errno
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

log = logging.getLogger(__name__)


@contextmanager
def alone_in(folder: Path) -> Iterator[bool]:
    """Yield whether the lock is held, as some network drives have none."""
    if sys.platform == "win32":
        handle = os.open(folder / ".wdn-epanet.lock", os.O_CREAT | os.O_RDWR | os.O_TEMPORARY)
    else:
        handle = os.open(folder, os.O_RDONLY)
    try:
        yield _wait_for(handle, folder)
    finally:
        os.close(handle)


def _wait_for(handle: int, folder: Path) -> bool:
    while True:
        try:
            _lock(handle)
        except OSError as error:
            if error.errno != errno.EDEADLK:  # with which Windows gives up after ten seconds
                log.info("%s cannot be locked (%s), so let only one run at a time write to it.", folder, error.strerror)
                return False
            log.warning("Waiting for another run, which is writing to %s.", folder)
        else:
            return True


def _lock(handle: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(handle, msvcrt.LK_LOCK, 1)
    else:
        import fcntl

        fcntl.flock(handle, fcntl.LOCK_EX)
