"""Ctrl-C as a request to finish early."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Some terminals and launchers deliver one Ctrl-C twice, and people press it twice.
PATIENCE_S = 3.0


@contextmanager
def finishing_on_interrupt(finish: Callable[[], None] = lambda: None) -> Iterator[list[float]]:
    """Call `finish` at Ctrl-C, and yield the times of the presses. One that comes long after the first aborts."""
    presses: list[float] = []

    def press(*_: object) -> None:
        presses.append(time.monotonic())
        if presses[-1] - presses[0] > PATIENCE_S:
            raise KeyboardInterrupt
        finish()

    if threading.current_thread() is not threading.main_thread():
        yield presses
        return
    previous = signal.signal(signal.SIGINT, press)
    try:
        yield presses
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL if previous is None else previous)
