"""Least-cost design of water distribution networks, with a proven bound, verified by EPANET."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wdn_epanet.errors import Fault, InputError

if TYPE_CHECKING:
    from wdn_epanet.checking import check
    from wdn_epanet.designing import design
    from wdn_epanet.result import Result
    from wdn_epanet.study.schema import Limits, Study
    from wdn_epanet.sweeping.run import sweep

__all__ = ["Fault", "InputError", "Limits", "Result", "Study", "check", "design", "sweep"]

# Imported on first use, so that `--help` and worker processes start quickly.
_HOMES = {
    "Limits": "study.schema",
    "Result": "result",
    "Study": "study.schema",
    "check": "checking",
    "design": "designing",
    "sweep": "sweeping.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
