"""Runs the files of a design's loads on several cores, ahead of the verification that reads them one by one."""

from collections import deque
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import fields
from itertools import product
from typing import Any, NamedTuple, Self

from wdn_epanet.epanet.runs import Runs
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.parallel.pool import Pool

Figures = dict[str, Any]  # a solution's fields, but for those that every process has
_AT_HAND = ("case", "shares")


class _Load(NamedTuple):
    version: str
    number: int

    def run(self, by_version: dict[str, Runs]) -> Figures | None:
        """Return None if EPANET has a complaint. The calling process then runs the file, and learns of it."""
        runs = by_version[self.version]
        solution = runs.load(self.number, both_ways=True)
        if runs.refusal or self.number in runs.unsettled_as_saved:
            return None
        return {each.name: getattr(solution, each.name) for each in fields(solution) if each.name not in _AT_HAND}


class Spread(AbstractContextManager["Spread"]):
    """It expects to be asked for these loads in each engine in turn."""

    def __init__(self, by_engine: Sequence[Runs], numbers: Sequence[int], workers: int) -> None:
        self._pool = Pool(workers, dict, {runs.version: runs.anew() for runs in by_engine})
        self._most_busy = 2 * workers  # so that no worker waits, and few solutions do
        self._unsent = deque(_Load(runs.version, number) for runs, number in product(by_engine, numbers))
        self._expected = set(self._unsent)
        self._done: dict[_Load, Figures | None] = {}

    def __enter__(self) -> Self:
        self._pool.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.__exit__()

    def load(self, runs: Runs, number: int) -> Solution:
        """Return what `runs.load` does for a file that is run both ways."""
        wanted = _Load(runs.version, number)
        while wanted in self._expected:
            while self._unsent and self._pool.busy < self._most_busy:
                self._pool.submit(self._unsent.popleft())
            if done := self._pool.next():
                self._done[done.task] = done.result
                self._expected.remove(done.task)
        if figures := self._done.pop(wanted, None):
            return Solution(LoadCase.of(runs.problem, number), runs.shares, **figures)
        return runs.load(number, both_ways=True)
