"""Worker processes, the clock that they share, and Ctrl-C."""
