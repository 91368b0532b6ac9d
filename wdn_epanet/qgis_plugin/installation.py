"""Runs a job in wdn-epanet's own Python. `wdn_epanet/cli/plugin_job.py` is the other end."""

from __future__ import annotations

import json
import os
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from qgis.core import QgsProcessingException, QgsProcessingFeedback

# QGIS points these at its own libraries, which are not those of the installation.
_QGIS_VARIABLES = ("PYTHON", "GDAL_", "PROJ_", "GEOTIFF_", "QT_", "LD_LIBRARY_PATH", "DYLD_")
_POLL_S = 0.1
_QUIET_S = 2.0  # between two lines of progress
_SHOWN_LINES = 15


def run_job(request: dict[str, Any], feedback: QgsProcessingFeedback) -> dict[str, Any]:
    """Return the job's result, or raise its faults. Cancel ends the search, and the job then saves its best design."""
    installation = json.loads(Path(__file__).with_name("installation.json").read_bytes())
    listener = _Listener(feedback)
    with tempfile.TemporaryDirectory(prefix="wdn-") as scratch:
        request_file = Path(scratch, "request.json")
        request_file.write_text(json.dumps({**request, "version": installation["version"]}))
        with _start(installation["python"], request_file) as process:
            reader = threading.Thread(target=listener.read, args=[process.stdout])
            reader.start()
            while reader.is_alive():
                reader.join(_POLL_S)
                listener.show()
                if feedback.isCanceled():
                    request_file.with_name("cancel").touch()
    return listener.result(process.returncode)


def _start(python: str, request_file: Path) -> subprocess.Popen[bytes]:
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith(_QGIS_VARIABLES)}
    try:
        return subprocess.Popen(
            [python, "-P", "-m", "wdn_epanet.cli.plugin_job", str(request_file)],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise QgsProcessingException(
            f"{python}: wdn-epanet cannot be started here ({error.strerror}). "
            "If it has moved, run wdn-epanet qgis-plugin again, and install the new zip."
        ) from None


class _Listener:
    """One thread reads the job's events, and the algorithm's own shows them."""

    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self._feedback = feedback
        self._latest: dict[str, dict[str, Any]] = {}  # by kind of event
        self._warnings: list[str] = []
        self._other_lines: list[str] = []
        self._shown = ""
        self._shown_at = 0.0

    def read(self, stream: IO[bytes]) -> None:
        for line in stream:
            event: dict[str, Any] = {}
            with suppress(ValueError):
                event = json.loads(line) if line.startswith(b'{"event"') else {}
            if not event:
                self._other_lines.append(line.decode(errors="replace").rstrip())
            elif event["event"] == "warning":
                self._warnings.append(event["text"])
            else:
                self._latest[event["event"]] = {**event, "at": time.monotonic()}

    def show(self) -> None:
        now = time.monotonic()
        while self._warnings:
            self._feedback.pushWarning(self._warnings.pop(0))
        if started := self._latest.get("started"):
            self._feedback.setProgress(min(100 * (now - started["at"]) / started["seconds"], 99))
        text = self._latest.get("progress", {}).get("text", "")
        if text != self._shown and now - self._shown_at > _QUIET_S:
            self._feedback.setProgressText(text)
            self._shown = text
            self._shown_at = now

    def result(self, exit_code: int) -> dict[str, Any]:
        if "faults" in self._latest:
            raise QgsProcessingException("\n".join(self._latest["faults"]["faults"]))
        if "result" not in self._latest:
            lines = [f"wdn-epanet ended without a result (exit code {exit_code}).", *self._other_lines[-_SHOWN_LINES:]]
            raise QgsProcessingException("\n".join(lines))
        return {**self._latest["result"], "study": self._latest["started"]["study"]}
