"""Printing, the log, and the live line."""

import errno
import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf, isfinite
from typing import TYPE_CHECKING, TextIO

from rich.console import Console
from rich.live import Live
from rich.text import Text

from wdn_epanet.model.wording import amount, percent

if TYPE_CHECKING:
    from wdn_epanet.optimize.outcome import Progress

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def say(text: str, *, err: bool = False) -> None:
    """Print text as it is: neither markup nor a terminal's control codes in an ID have any effect."""
    stream = sys.stderr if err else sys.stdout
    try:
        print(_CONTROL.sub(lambda code: repr(code[0])[1:-1], text), file=stream, flush=True)
    except OSError as error:
        if not err and error.errno != errno.EIO:
            raise
        _discard_output(stream)


def _discard_output(stream: TextIO) -> None:
    """A terminal that has closed, or a reader of the log that has ended, must not cost the run its design."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, stream.fileno())
    os.close(nowhere)


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(self.format(record), err=True)


@contextmanager
def logging_to_terminal(verbosity: int) -> Iterator[None]:
    """Show warnings on standard error; at a verbosity of one also what the search does, and at two every task."""
    logger = logging.getLogger("wdn_epanet")
    handler = _Terminal()
    logger.addHandler(handler)
    logger.setLevel(max(logging.WARNING - 10 * verbosity, logging.DEBUG))
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)


@contextmanager
def live_line() -> Iterator[Callable[["Progress"], None] | None]:
    """Yield a function that shows a search's progress on standard error, or None if that is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    started = time.monotonic()
    cost = inf
    bound = 0.0

    def update(progress: "Progress") -> None:
        nonlocal cost, bound
        cost = progress.cost
        bound = progress.bound

    def line() -> Text:
        words = f"{progress_text(cost, bound)}   {time.monotonic() - started:.0f} s   (Ctrl-C keeps the best)"
        return Text(words, no_wrap=True, overflow="crop")

    live = Live(console=Console(stderr=True), get_renderable=line, transient=True, redirect_stdout=False)
    live.start(refresh=True)
    try:
        yield update
    finally:
        try:
            live.stop()
        except OSError:
            _discard_output(sys.stderr)


def progress_text(cost: float, bound: float) -> str:
    parts = [f"best {amount(cost)}" if isfinite(cost) else "no design yet"]
    if 0 < bound < inf:
        parts.append(f"bound {amount(bound)}")
        if 0 < cost < inf:
            parts.append(f"gap {percent(100 * max(1 - bound / cost, 0))}")
    return "   ".join(parts)
