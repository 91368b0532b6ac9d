"""Tabu search on whole options. It crosses the limits to and fro, under prices that rise while they are broken.

The linear model picks each move, and exact hydraulics says what it did.
"""

import numpy as np

from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.hydraulics.newton import HEAD_TOLERANCE_M, SteadyState, solve
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.optimize.heuristics.moves import Bypass, Limits, Moves, neighbours
from wdn_epanet.optimize.scaling import cost_scale
from wdn_epanet.parallel.clock import Clock

_WATCHED = 40  # limits whose margins are predicted
_TENURE = (3, 15)  # steps for which a move may not be undone
_SURPRISE_M = 3.0
_FRESH_BYPASS_EVERY = 5


def step_work(circuit: Circuit) -> float:
    return 1.2e-3 + 6e-6 * circuit.arc_count


def tabu_search(
    state: SteadyState, rng: np.random.Generator, patience: int, clock: Clock
) -> tuple[SteadyState | None, int]:
    """Return the cheapest design met that passes, after `patience` steps without a cheaper one; and the steps taken."""
    circuit = state.circuit
    best, last_gain, step = (state if state.passes else None), 0, 0
    prices = np.ones(len(Limits(state).margins))
    level = 0.3 * cost_scale(circuit)
    free_from = np.zeros(circuit.problem.options.cost.shape, dtype=int)
    memory = np.zeros(len(prices))
    while step - last_gain < patience and not clock.expired:
        if step % (_FRESH_BYPASS_EVERY * (1 + circuit.arc_count // 300)) == 0:
            bypass = Bypass.of(state)
        step += 1
        moves = Moves(state, neighbours(state, 1) & (free_from <= step), bypass)
        if not len(moves):
            continue
        margins = moves.limits.margins
        is_broken = margins < -HEAD_TOLERANCE_M
        level *= 1.15 if is_broken.any() else 0.8
        prices = 1 + (prices - 1) * 0.99 + 0.2 * is_broken
        memory = np.where(is_broken, 1, 0.99 * memory)
        rows = _watched(margins, memory, rng)
        breaches = np.maximum(-margins[rows, None] - moves.effects(rows)[0], 0)
        worth = moves.cost + level * (prices[rows] @ breaches + moves.own_breaches())
        chosen = int(worth.argmin())
        if best is not None:
            is_record = (breaches.max(axis=0) <= 0) & (state.cost + moves.cost < best.cost - 1e-6)
            chosen = int(np.where(is_record, worth, np.inf).argmin()) if is_record.any() else chosen
        link = moves.link[chosen]
        moved = solve(circuit, moves.applied(np.array([chosen])), state.lift, state)
        after = Limits(moved).margins
        worst = -after.min() if moved.converged else np.inf
        if worst > 2 * breaches[:, chosen].max() + 2 * max(-margins.min(), 0) + _SURPRISE_M:
            # The model missed a limit, or a valve that switches.
            free_from[link, moves.option[chosen]] = step + 20
            memory[after.argmin()] = 1
            continue
        free_from[link, state.shares[link].argmax()] = step + rng.integers(*_TENURE)
        state = moved
        if (best is None or state.cost < best.cost - 1e-6) and state.passes:
            best, last_gain = state, step
    return best, step


def _watched(margins: Floats, memory: Floats, rng: np.random.Generator) -> Ints:
    """Return the limits that are closest to breaking or were lately broken."""
    urgency = np.where(margins < 0, margins * rng.random(len(margins)), margins * (1.01 - memory))
    count = min(_WATCHED, int(np.isfinite(margins).sum()))
    return np.sort(np.argpartition(urgency, count - 1)[:count])


def widen(state: SteadyState, clock: Clock) -> SteadyState | None:
    """Return a design that passes, made by the cheapest mends one after another and never by a saving."""
    for step in range(4 * state.circuit.arc_count):
        if state.passes or not state.converged or clock.expired:
            break
        if step % _FRESH_BYPASS_EVERY == 0:
            bypass = Bypass.of(state)
        moves = Moves(state, neighbours(state, 2), bypass)
        margins = moves.limits.margins
        rows = np.sort(np.argsort(margins)[: min(_WATCHED, int(np.isfinite(margins).sum()))])
        repaired = (
            np.minimum(margins[rows, None] + moves.effects(rows)[0], 0).sum(axis=0) - np.minimum(margins[rows], 0).sum()
        )
        merit = np.where(moves.cost > 0, repaired / np.maximum(moves.cost, 1e-9), 0)
        if merit.max(initial=0) <= 0:
            break
        state = solve(state.circuit, moves.applied(np.array([merit.argmax()])), state.lift, state)
    return state if state.passes else None
