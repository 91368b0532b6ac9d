"""The time that is left to a search."""

import time
from math import inf


class Clock:
    """The time left to a search. Ctrl-C ends it early through `stop`. It can be sent to another process."""

    def __init__(self, seconds: float = inf, parent: "Clock | None" = None) -> None:
        self._parent = parent
        self._start: float = parent._start if parent else time.monotonic()
        self._end = time.monotonic() + seconds

    def within(self, seconds: float) -> "Clock":
        """Return a clock that runs out after `seconds`, or when this one does."""
        return Clock(seconds, self)

    def restart(self, seconds: float) -> None:
        """Run for so many seconds from now, or until the parent runs out."""
        self._end = time.monotonic() + seconds

    def stop(self) -> None:
        self._end = -inf

    @property
    def is_stopped(self) -> bool:
        return self._end == -inf or (self._parent is not None and self._parent.is_stopped)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        left = max(self._end - time.monotonic(), 0.0)
        return min(left, self._parent.remaining) if self._parent else left

    @property
    def expired(self) -> bool:
        return self.remaining <= 0
