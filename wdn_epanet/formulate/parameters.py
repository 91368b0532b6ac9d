"""The 1991 method's parameters, from a study's [thesis] table."""

from collections.abc import Callable
from typing import Any

from wdn_epanet.formulate.context import Findings
from wdn_epanet.model.errors import suggest
from wdn_epanet.optimize.thesis.parameters import Parameters

_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "alpha": (lambda value: value > 0, "a number above 0"),
    "alpha_factor": (lambda value: 0 < value <= 1, "a number above 0 and at most 1"),
    "first_gap_percent": (lambda value: 0 < value < 100, "a number between 0 and 100"),
    "gap_factor": (lambda value: 0 < value < 1, "a number between 0 and 1"),
    "branchings": (lambda value: value >= 1 and value.is_integer(), "a whole number from 1"),
    "bundle_size": (lambda value: value >= 3 and value.is_integer(), "a whole number from 3"),
    "local_steps": (lambda value: value >= 1 and value.is_integer(), "a whole number from 1"),
    "local_tolerance": (lambda value: value > 0, "a number above 0"),
}


def thesis_parameters(findings: Findings) -> Parameters:
    values: dict[str, Any] = {}
    for key, value in findings.study.thesis.items():
        if key not in _RANGES:
            remedy = suggest(key, _RANGES, f"The keys here are {', '.join(_RANGES)}")
            findings.fault(f"thesis.{key}", f"Unknown key '{key}'", remedy)
        elif not _RANGES[key][0](value):
            findings.fault(f"thesis.{key}", f"{value:g} is out of range", f"Give {_RANGES[key][1]}")
        else:
            values[key] = type(getattr(Parameters, key))(value)
    return Parameters(**values)
