"""A sweep's progress on standard error: a line for each case, above a live bar where there is a terminal."""

from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from wdn_epanet.model.wording import amount
from wdn_epanet.workflow.sweep.cases import Case
from wdn_epanet.workflow.sweep.solving import FAILED, CaseFigures


class Display:
    def __init__(self, cases: int, *, shown: bool) -> None:
        self._cases = cases
        self._done = 0
        self._console = Console(stderr=True, force_jupyter=False, quiet=not shown, highlight=False)
        columns = (TextColumn("Cases"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        live = shown and self._console.is_terminal
        self._bar = Progress(*columns, console=self._console, transient=True, disable=not live)
        self._task = self._bar.add_task("", total=cases)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.stop()

    def kept(self, count: int) -> None:
        if count:
            self._advance(count, "kept from the last run, with the same inputs")

    def finished(self, case: Case, row: CaseFigures) -> None:
        cost = "" if row.cost is None else f", cost {amount(row.cost)}"
        self._advance(1, f"{case}: {row.status}{cost}" + f". {row.message}" * (row.status == FAILED))

    def _advance(self, count: int, text: str) -> None:
        self._done += count
        self._bar.update(self._task, completed=self._done)
        self._console.out(f"[{self._done}/{self._cases}] {text}")
