"""What the QGIS plug-in runs: `python -m wdn_epanet.cli.plugin_job REQUEST.json`.

A request has a `study`, which is a file or the keys of a new one; a `folder`; and, for a check, the `edited` model.
Each line of the answer is JSON with an `event`. A file named `cancel` beside the request acts as Ctrl-C, which is not
to be had without a console.
"""

import _thread
import json
import logging
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import tomli_w

from wdn_epanet.cli.terminal import progress_text
from wdn_epanet.formulate import load_study
from wdn_epanet.model.errors import Fault, InputError
from wdn_epanet.optimize.outcome import Progress
from wdn_epanet.report.summary import headline
from wdn_epanet.results.folder import DESIGN, LAYERS, RECORD, REPORT
from wdn_epanet.results.staging import unused
from wdn_epanet.workflow.check import check
from wdn_epanet.workflow.design import design
from wdn_epanet.workflow.result import Result

_POLL_S = 0.1
_FILES = {"design": DESIGN, "layers": LAYERS, "report": REPORT}


def tell(event: str, **values: object) -> None:
    """If QGIS has gone, the design is still saved."""
    with suppress(OSError):
        print(json.dumps({"event": event, **values}), flush=True)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell("warning", text=record.getMessage())


def main(request_file: Path) -> None:
    request = json.loads(request_file.read_bytes())
    logging.getLogger("wdn_epanet").addHandler(_Warnings(logging.WARNING))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Thread(target=_interrupt_on, args=[request_file.with_name("cancel")], daemon=True).start()
        _refuse_other_version(request["version"])
        _run(request)
    except InputError as error:
        tell("faults", faults=[str(fault) for fault in error.faults])
    except KeyboardInterrupt:
        tell("faults", faults=["It was cancelled before it had a result."])
    except (MemoryError, OSError) as error:
        tell("faults", faults=[f"The run stopped: {str(error) or 'the study needs more memory than there is'}."])


def _interrupt_on(cancel: Path) -> None:
    while not cancel.exists():
        time.sleep(_POLL_S)
    _thread.interrupt_main()


def _refuse_other_version(of_plugin: str) -> None:
    if of_plugin != (ours := version("wdn-epanet")):
        cause = f"The plug-in is of version {of_plugin}, and the program of {ours}"
        raise InputError([Fault("", "", cause, "Run wdn-epanet qgis-plugin again, and install the new zip")])


def _run(request: dict[str, Any]) -> None:
    folder = Path(request["folder"])
    is_new = isinstance(request["study"], dict)
    study_file = _saved_study(request["study"], folder) if is_new else Path(request["study"])
    study = load_study(study_file, request.get("values", {}))
    tell("started", study=str(study_file), seconds=study.time_limit)
    if "edited" in request:
        result = check(study, request["edited"] or str(study.network.path), stage=request.get("stage"))
        _tell_result(result, result.save(folder))
    else:
        result = design(study, out=folder, stay=request.get("stay"), on_progress=_tell_progress)
        if result._folder is None:
            raise KeyboardInterrupt
        _tell_result(result, result._folder)


def _saved_study(keys: dict[str, Any], folder: Path) -> Path:
    """An earlier study in the folder may have been edited since, so it stays."""
    network = Path(keys["network"])
    if network.parent == folder:
        keys = keys | {"network": network.name}
    text = "# Made in QGIS. It may be edited, and run there or by: wdn-epanet design FILE\n" + tomli_w.dumps(keys)
    path = folder / "study.toml"
    if os.path.lexists(path):
        if path.read_bytes() == text.encode():
            return path
        path = unused(folder, path.stem, path.suffix)
    folder.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        file.write(text.encode())
    return path


def _tell_progress(progress: Progress) -> None:
    tell("progress", text=progress_text(progress.cost, progress.bound))


def _tell_result(result: Result, folder: Path) -> None:
    written = json.loads((folder / RECORD).read_bytes())["files"]
    tell(
        "result",
        headline=headline(result),
        summary=str(result),
        status=result.status,
        verified=result.verified,
        cost=result.cost,
        gap_percent=result.gap_percent,
        folder=str(folder),
        **{key: str(folder / name) for key, name in _FILES.items() if name in written},
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
