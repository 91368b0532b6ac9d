"""Efficiencies in the model that EPANET accepts, but by which no energy can be priced."""

from collections.abc import Iterable, Mapping

import numpy as np

from wdn_epanet.formulate.context import Context
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.energy import LEAST_EFFICIENCY
from wdn_epanet.model.wording import figure, named
from wdn_epanet.study.blocks import PumpBlock, loses_own_curves
from wdn_epanet.study.fields import MODEL_PRICES


def refuse_odd_efficiencies(context: Context, priced: Iterable[int], blocks: Mapping[int, PumpBlock]) -> None:
    """Record a fault for each odd efficiency that the priced pumps may run at."""
    network = context.network
    found: dict[tuple[str, str], list[str]] = {}
    for link in priced:
        curve = _from_the_model(context, link, blocks.get(link))
        if curve is not None and (oddity := _oddity(curve)):
            found.setdefault(oddity, []).append(network.link_ids[link])
    for (cause, remedy), names in found.items():
        subject = f"In [ENERGY] of {context.study.network.name}, the efficiency of {named('pump', names)}"
        context.fault("economics", f"{subject} {cause}", remedy)


def _from_the_model(context: Context, link: int, block: PumpBlock | None) -> Floats | None:
    """Return the efficiency curve that a pump may take from the model, or None if the study always gives it one."""
    network = context.network
    economics = context.study.economics
    assert economics
    usual = np.array([[0.0, network.usual_efficiency]])
    if block and block.max_head is not None:
        takes_usual = economics.energy_price == MODEL_PRICES and "efficiency" not in block.model_fields_set
        return usual if takes_usual else None
    if block and loses_own_curves(block):
        return None
    return network.efficiencies.get(link, usual)


def _oddity(curve: Floats) -> tuple[str, str] | None:
    flow_m3s, efficiency = curve.T
    if (np.diff(flow_m3s) <= 0).any():
        return "has a curve whose flows do not rise", "Put its points in order"
    if not LEAST_EFFICIENCY < efficiency.max() <= 1:
        return f"is {figure(100 * efficiency.max())}% at its best", "Give it in percent, such as 75"
    return None
