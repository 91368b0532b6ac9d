"""Each pump's efficiency and tariff, from the cleaned rows of [ENERGY]. A later row overrides an earlier one."""

from typing import Any

import numpy as np

from wdn_epanet.epanet.parse.content import Content
from wdn_epanet.model.network import LinkKind

_DEFAULT_EFFICIENCY_PERCENT = 75.0


def energy_of(content: Content) -> dict[str, Any]:
    """Return the fields of a `Network` that [ENERGY] sets."""
    stated = {tuple(row[:-1]): row[-1] for row in content.rows["ENERGY"]}
    usual = float(stated.get(("GLOBAL", "EFFICIENCY"), _DEFAULT_EFFICIENCY_PERCENT)) / 100
    efficiencies = {}
    tariffs = {}
    for link, (name, pump) in enumerate(content.links.items()):
        if pump.kind == LinkKind.PUMP:
            if curve := stated.get(("PUMP", name, "EFFICIENCY")):
                efficiencies[link] = np.array(content.curves[str(curve)].points) * [content.units.flow_m3s, 0.01]
            price = stated.get(("PUMP", name, "PRICE")) or stated.get(("GLOBAL", "PRICE"), 0.0)
            pattern = stated.get(("PUMP", name, "PATTERN")) or stated.get(("GLOBAL", "PATTERN"))
            tariffs[link] = float(price) * np.array(content.patterns[str(pattern)] if pattern else [1.0])
    charge = float(stated.get(("DEMAND", "CHARGE"), 0.0))
    return {"efficiencies": efficiencies, "tariffs": tariffs, "usual_efficiency": usual, "demand_charge": charge}
