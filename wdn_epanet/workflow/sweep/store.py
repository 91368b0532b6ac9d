"""A sweep's output folder, which is also its memory of the cases that are done."""

import json
import logging
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from wdn_epanet.model.errors import InputError
from wdn_epanet.report.sweep_page import render_sweep
from wdn_epanet.results.folder import CASE, DESIGN, RECORD, check_folder, undrawn, write_file, write_folder
from wdn_epanet.results.ownership import digest
from wdn_epanet.results.sheets import csv_bytes
from wdn_epanet.results.staging import unused
from wdn_epanet.study.schema import Study
from wdn_epanet.workflow.result import Result
from wdn_epanet.workflow.sweep.solving import FAILED, Answer, CaseFigures

TABLE = "sweep.csv"
PAGE = "sweep.html"

log = logging.getLogger(__name__)


class Store:
    """Only the process that started the sweep uses it. `inputs` are never overwritten."""

    def __init__(self, folder: Path, inputs: Collection[Path]) -> None:
        check_folder(folder, (TABLE, PAGE), inputs)
        self._folder = folder
        self._inputs = inputs
        self._saved_in: dict[str, Path] = {}

    def folder_of(self, name: str) -> str:
        """Return where a case lies: under its own name, unless a file there was open."""
        return self._saved_in[name].relative_to(self._folder).as_posix() if name in self._saved_in else name

    def recall(self, name: str, fingerprint: str) -> CaseFigures | None:
        """Return the row of a case that was finished with the same inputs. A case that failed is tried again."""
        folder = self._folder / name
        try:
            saved = json.loads((folder / CASE).read_bytes())
            row = CaseFigures(**saved["row"])
            same = saved["inputs"] == fingerprint and saved["record"] == digest((folder / RECORD).read_bytes())
        except (OSError, ValueError, KeyError, TypeError):
            return None
        whole = (folder / DESIGN).is_file() or not row.has_design
        return row if same and whole and row.status != FAILED else None

    def start(self, name: str) -> Result | None:
        try:
            return Result.load(self._folder / self.folder_of(name))
        except InputError:
            return None  # the user has changed the folder, and a start is only a help

    def save_case(self, name: str, fingerprint: str, answer: Answer) -> None:
        # The record's digest ties this note to the files beside it, should a kill or another run come between them.
        note = {"inputs": fingerprint, "record": digest(answer.files.get(RECORD, b"")), "row": asdict(answer.row)}
        files = answer.files | {CASE: json.dumps(note, indent=2).encode()}
        self._saved_in[name] = write_folder(self._folder / name, files, self._inputs)

    def save_table(self, table: pd.DataFrame) -> None:
        """If the old table is open in a spreadsheet, it stays until the next case has ended."""
        write_file(self._folder / TABLE, csv_bytes(table), self._inputs)

    def finish(self, table: pd.DataFrame, cases: int, study: Study) -> None:
        """Save the table and the page. The model's units are those of a saved case."""
        self._save_last(TABLE, csv_bytes(table))
        saved = next(filter(None, map(self.start, table["folder"])), None)
        try:
            page = render_sweep(table, cases, saved.units if saved else None, study.title, study.currency)
        except Exception as error:
            log.info("The sweep's page could not be drawn", exc_info=True)
            raise InputError([undrawn(self._folder / PAGE, error)]) from error
        self._save_last(PAGE, page.encode(errors="replace"))

    def _save_last(self, name: str, content: bytes) -> None:
        path = self._folder / name
        if not write_file(path, content, self._inputs):
            write_file(beside := unused(self._folder, path.stem, path.suffix), content, self._inputs)
            log.warning("%s is open in another program and is out of date. The whole sweep is in %s.", path, beside)
