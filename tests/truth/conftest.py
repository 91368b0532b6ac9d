import time
from types import SimpleNamespace

import pytest

from wdn_epanet.optimize import outcome


@pytest.fixture
def processor_clock(monkeypatch):
    """Time limits count this process's own work, so that a busy machine changes no result."""
    monkeypatch.setattr(outcome, "time", SimpleNamespace(monotonic=time.process_time))
