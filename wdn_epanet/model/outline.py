"""What is known of the model's own run whatever the design: its demands, and the states that its links may have."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from wdn_epanet.model.arrays import Bools, Floats

# By link, each pair of is-open and setting that it may have. A setting is as in `Conditions`, but None for NaN.
PossibleStates = Mapping[int, frozenset[tuple[bool, float | None]]]


@dataclass(frozen=True, eq=False)
class Span:
    """A time at which EPANET is sure to solve, and the seconds for which its demands are sure to last from then."""

    time_s: int
    seconds: int
    demand_m3s: Floats
    source_head_m: Floats  # of the reservoirs; a tank's is its elevation
    states: PossibleStates


@dataclass(frozen=True, eq=False)
class Outline:
    """`is_open` and `setting` are those of the links that nothing switches."""

    spans: tuple[Span, ...]  # from the start of the run
    is_whole: bool  # the run ends where the spans do
    states: PossibleStates  # at any time
    is_open: Bools
    setting: Floats
    is_check_valve: Bools
    may_empty: Bools  # by tank, which may then give water that it does not have
    is_complete: bool  # false if water leaks away, or a valve follows no curve of ours


def united(some: Iterable[PossibleStates]) -> PossibleStates:
    """Return for each link every state that any of these gives it."""
    found: dict[int, frozenset[tuple[bool, float | None]]] = {}
    for states in some:
        for link, each in states.items():
            found[link] = found.get(link, each) | each
    return found
