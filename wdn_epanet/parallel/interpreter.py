"""The Python that worker processes run in."""

import os
import re
import sys
from pathlib import Path

_INTERPRETER = re.compile(r"(python|pypy)[\d.]*[tw]?(\.exe)?", re.IGNORECASE)


def interpreter() -> str | None:
    """Return this installation's interpreter. Inside a program such as QGIS, `sys.executable` is that program."""
    if getattr(sys, "frozen", False):
        return None
    paths = [Path(sys.executable)] if sys.executable and _INTERPRETER.fullmatch(Path(sys.executable).name) else []
    # Elsewhere than on Windows one prefix may hold several versions.
    versioned = f"bin/python{sys.version_info.major}.{sys.version_info.minor}"
    names = ("Scripts/python.exe", "python.exe") if sys.platform == "win32" else (versioned,)
    paths += [Path(prefix, name) for prefix in (sys.exec_prefix, sys.base_exec_prefix) for name in names]
    return next((str(path) for path in paths if path.is_file() and os.access(path, os.X_OK)), None)
