"""The changes that a design makes to the model, besides its links' options. They are in SI units.

`epanet.write.edits` writes each into a file, or sets it in a model that is open.
"""

from dataclasses import dataclass

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.equipment import Trigger

# In place of a speed: the pump rests and its bypass carries the water, or no water passes at all.
IDLE = 0.0
OFF = -1.0


class Edit:
    """It states the value that something has in the design, even where that is the model's own."""

    def is_same(self, other: "Edit") -> bool:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(own is others or np.array_equal(own, others) for own, others in pairs)


@dataclass(frozen=True)
class SourceRaise(Edit):
    node: int
    raise_m: float


@dataclass(frozen=True)
class NewVolume(Edit):
    node: int
    volume_m3: float


@dataclass(frozen=True)
class TriggerLevel(Edit):
    trigger: Trigger
    level_m: float


@dataclass(frozen=True)
class NewSetting(Edit):
    link: int
    setting_m: float  # of pressure


@dataclass(frozen=True, eq=False)
class PumpSchedule(Edit):
    link: int
    speeds: Floats  # by the pumps that it may have side by side; by pattern step, and at the run's last instant


@dataclass(frozen=True, eq=False)
class SpeedsInLoads(Edit):
    """A pump with a drive, and all its units."""

    link: int
    speeds: Floats  # by load; zero where it stands


@dataclass(frozen=True, eq=False)
class BuiltValves(Edit):
    settings_m: Floats  # by site; NO_VALVE where none is built


@dataclass(frozen=True, eq=False)
class PumpDuty(Edit):
    """A sized pump's curve through one point. With no `point` it never lifts, and keeps its old curve."""

    link: int
    point: tuple[float, float] | None  # flow and lift at full speed
    speeds: Floats  # by load
    bypassed_m3s: float  # the most that passes it by while it idles; zero if it needs no bypass
