"""A written design kept open in EPANET, so that other sizes of its pipes, and other fires, need no new file."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from wdn_epanet.epanet.projection import Projector
from wdn_epanet.epanet.simulation import Session
from wdn_epanet.epanet.write import Patched
from wdn_epanet.epanet.write.editor import number
from wdn_epanet.epanet.write.operation import schedule_factors
from wdn_epanet.epanet.write.pipes import minor_share, roughness_unit
from wdn_epanet.model.arrays import Bools, Ints
from wdn_epanet.model.design import Design, fingerprint
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.solution import LoadCase, Solution

_MOST_OPEN = 30  # files, each of which holds three of the system's handles
_MOST_OPEN_LINKS = 100_000  # in them all: about 100 MB


def shape_of(problem: Problem, design: Design) -> bytes:
    """Return all that a design's files depend on, but for the sizes of whole pipes and twins, and the schedules."""
    choice, is_split = design.choice, design.shares.max(axis=1) < 1
    action = problem.options.action[np.arange(len(choice)), choice]
    changes_rows = np.isin(action, (Action.DUPLICATE, Action.OMIT))
    parts: list[np.ndarray] = [np.where(problem.network.is_pipe, action * changes_rows, choice)]
    parts += [np.flatnonzero(is_split), design.shares[is_split], np.sign(np.nan_to_num(design.flow_m3s[:, is_split]))]
    parts += [values for name, values in design.arrays.items() if name not in ("shares", "is_on")]
    if problem.most_lift_m.any() or any(tank.sizes_volume for tank in problem.tanks):
        parts.append(design.flow_m3s)
    return b"".join(part.tobytes() for part in parts)


@lru_cache(maxsize=2)
def _families(problem: Problem) -> tuple[list[int], dict[int, set[int]]]:
    """Return by load the first that differs from it only in extra demands; and by that first, where those are."""
    firsts, hydrants, known = [], dict[int, set[int]](), dict[str, int]()
    for place, load in enumerate(problem.loads):
        # A sized pump has its own speed in each load, and over a duration a demand is no one figure.
        key = repr((replace(load.scenario, extra_demands_m3s={}), load.follows_period))
        key = str(place) if problem.pumps or load.duration_s else key
        firsts.append(known.setdefault(key, place))
        hydrants.setdefault(firsts[-1], set()).update(() if load.duration_s else load.scenario.extra_demands_m3s)
    return firsts, hydrants


class _OpenFile:
    """A session, with the options and the load that it has been given since it was opened."""

    def __init__(self, session: Session, design: Design, load: int | None) -> None:
        self.session, self.choice, self.nudge, self.load = session, design.choice, 0.0, load
        self.is_on = design.arrays.get("is_on", np.zeros((0, 0), dtype=bool))


class OpenFiles:
    """They serve every design of the same `shape_of` as the one that was written."""

    def __init__(self, problem: Problem, design: Design, patched: Patched, opener: Callable[..., Session]) -> None:
        self.shape, self._problem, self._written, self._patched = shape_of(problem, design), problem, design, patched
        self._opener, self._projector = opener, Projector(patched.layout)
        self._files: dict[int | None, _OpenFile] = {}  # the last used is last
        self._last_run: tuple[bytes, Solution] | None = None
        self._followed = b""

    def solution(self, design: Design, load: int | None, nudge: float = 0.0, most_steps: float = np.inf) -> Solution:
        """Run a load, or else the model's own period. Raises EngineError if EPANET refuses the file."""
        if load is not None and self._problem.loads[load].follows_period:
            self._follow(design)
        file = self._opened(None if load is None else _families(self._problem)[0][load])
        self._resize(file, design.choice, nudge)
        if load is None or self._problem.loads[load].follows_period:
            self._schedule(file, design.arrays.get("is_on", np.zeros((0, 0), dtype=bool)))
        if load is not None and file.load is not None and load != file.load:
            old, new = self._problem.loads[file.load], self._problem.loads[load]
            for node in {*old.scenario.extra_demands_m3s, *new.scenario.extra_demands_m3s}:
                file.session.set_demand(self._problem.network.node_ids[node], new.conditions.demand_m3s[node])
            file.load = load
        solution = self._projector.solution(file.session, LoadCase.of(self._problem, load), design.shares, most_steps)
        if load is None and not nudge:
            self._last_run = fingerprint(design), solution
        return solution

    def _follow(self, design: Design) -> None:
        """Close the files of loads that began from another design's run, and let the next begin from this one's."""
        if (mark := fingerprint(design)) != self._followed:
            run = self._last_run[1] if self._last_run and self._last_run[0] == mark else self.solution(design, None)
            self._patched, self._followed = self._patched.following(run), mark
            for load in [each for each in self._files if each is not None and self._problem.loads[each].follows_period]:
                self._files.pop(load).session.close()

    def _schedule(self, file: _OpenFile, is_on: Bools) -> None:
        links = self._problem.operation.scheduled
        for link, name, new, old in zip(links, self._patched.schedule_ids.values(), is_on, file.is_on, strict=True):
            if (new != old).any():
                file.session.set_pattern(name, schedule_factors(self._problem, link, new))
        file.is_on = is_on

    def solves_start(self, design: Design) -> bool:
        self._resize(file := self._opened(None), design.choice, 0.0)
        self._schedule(file, design.arrays.get("is_on", np.zeros((0, 0), dtype=bool)))
        return file.session.solves_start()

    def _opened(self, load: int | None) -> _OpenFile:
        if (file := self._files.pop(load, None)) is None:
            if len(self._files) >= min(_MOST_OPEN, max(_MOST_OPEN_LINKS // self._problem.network.link_count, 2)):
                self._files.pop(next(iter(self._files))).session.close()
            texts, hydrants = self._patched.load_texts, _families(self._problem)[1]
            text = self._patched.text if load is None else texts.of_load(load, sorted(hydrants[load]))
            session = self._opener(text, is_at_rest=load is not None and load == self._problem.static)
            file = _OpenFile(session, self._written, load)
        self._files[load] = file
        return file

    def _resize(self, file: _OpenFile, choice: Ints, nudge: float) -> None:
        network, options = self._problem.network, self._problem.options
        for link in np.flatnonzero(network.is_pipe & ((choice != file.choice) | (nudge != file.nudge))).tolist():
            pieces, chosen = self._patched.pieces[link], (link, choice[link])
            for piece in pieces:
                is_new = len(pieces) == 1 or piece.is_twin
                diameter_m = (options.diameter_m[chosen] if is_new else piece.diameter_m) * (1 + nudge)
                roughness = (options.roughness[chosen] if is_new else piece.roughness) / roughness_unit(network)
                sizes = diameter_m / network.units.diameter_m, roughness, minor_share(network, link, piece)
                file.session.resize(piece.id, *(float(number(size)) for size in sizes))
        file.choice, file.nudge = choice, nudge
