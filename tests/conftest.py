import os
import time
from types import SimpleNamespace

import pytest

from wdn_epanet.optimize import tuning
from wdn_epanet.parallel import clock


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _failed_if_skipped((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _failed_if_skipped((yield))


def _failed_if_skipped(report):
    """Where CI is set, everything optional is installed, so a skip means that a test was lost."""
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"No test may be skipped in CI. {report.longrepr}"
    return report


@pytest.fixture
def no_enumeration(monkeypatch):
    """Leave a tiny problem to the searches, as a large one is."""
    monkeypatch.setattr(tuning, "MOST_ENUMERATED", 0)


@pytest.fixture
def processor_clock(monkeypatch):
    """Time limits count this process's own work, so that a busy machine changes no result."""
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=time.process_time))
