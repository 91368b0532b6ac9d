"""Least-cost design of water distribution networks, with a proven bound, verified by EPANET."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wdn_epanet.model.errors import Fault, InputError

if TYPE_CHECKING:
    from wdn_epanet.study.schema import Limits, Study
    from wdn_epanet.workflow.check import check
    from wdn_epanet.workflow.compare import compare
    from wdn_epanet.workflow.design import design
    from wdn_epanet.workflow.result import Result
    from wdn_epanet.workflow.sweep.run import sweep

__all__ = ["Fault", "InputError", "Limits", "Result", "Study", "check", "compare", "design", "sweep"]

# Imported on first use, so that `--help` and worker processes start quickly.
_HOMES = {"Limits": "study.schema", "Study": "study.schema", "Result": "workflow.result"}
_HOMES |= {"check": "workflow.check", "design": "workflow.design", "sweep": "workflow.sweep.run"}
_HOMES |= {"compare": "workflow.compare"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
