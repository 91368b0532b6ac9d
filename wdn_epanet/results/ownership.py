"""Which files in a folder a run wrote and nobody has changed since. Only those may be removed or overwritten.

The last file that a run writes is a JSON record, with a digest of each file.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def sealed(record: Mapping[str, Any], name: str, digests: Mapping[str, str]) -> bytes:
    """Return the file `name`: the record, with the names and digests of the other files and of itself."""
    record = {**record, "files": [*digests, name]}
    record["digests"] = {**digests, name: _own_digest(record)}
    return (json.dumps(record, indent=2, allow_nan=False) + "\n").encode()


def _own_digest(record: Mapping[str, Any]) -> str:
    return digest(json.dumps({key: value for key, value in record.items() if key != "digests"}).encode())


class Written:
    """What the record at `path` says that its run wrote. Without a sound record that is nothing."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._record = json.loads(path.read_bytes())
            self.names = {name for name in self._record["files"] if isinstance(name, str)}
            self._digests = dict(self._record.get("digests", {}))
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            self.names = set()

    def is_unchanged(self, name: str) -> bool:
        file = self._path.parent / name
        if name not in self.names or not file.is_file():
            return False
        if not self._digests:  # the first release kept none, and wrote its record last
            return file.stat().st_mtime <= self._path.stat().st_mtime
        found = _own_digest(self._record) if file == self._path else digest(file.read_bytes())
        return found == self._digests.get(name)
