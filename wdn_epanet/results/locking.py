"""Other programs' holds on a folder's files, and taking turns with other runs that write to it."""

import ctypes
import errno
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# Of Windows' CreateFileW.
_DELETE_ACCESS = 0x10000
_SHARE_ALL = 7
_OPEN_EXISTING = 3
_SHARING_VIOLATION = 32

log = logging.getLogger(__name__)


def is_held(path: Path) -> bool:
    """Tell whether another program has the file open, so that it cannot be replaced."""
    try:
        path.open("r+b").close()
    except OSError as error:
        return isinstance(error, PermissionError) and path.is_file() and os.access(path, os.W_OK)
    return _has_reader(path)


def _has_reader(path: Path) -> bool:
    """On Windows a reader may let others write to a file, and still not let them replace it."""
    if sys.platform != "win32":
        return False
    kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    kernel.CreateFileW.restype = ctypes.c_ssize_t
    handle = kernel.CreateFileW(str(path), _DELETE_ACCESS, _SHARE_ALL, None, _OPEN_EXISTING, 0, None)
    if handle == -1:
        return ctypes.get_last_error() == _SHARING_VIOLATION
    kernel.CloseHandle(ctypes.c_void_p(handle))
    return False


@contextmanager
def alone_in(folder: Path) -> Iterator[bool]:
    """Yield whether the lock is held, as some network drives have none. The system frees that of a killed run."""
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
