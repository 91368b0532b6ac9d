"""Tabu search on whole options, with strategic oscillation: it may break limits, at prices that rise while it does.

Each step makes the move m, of those that do not undo a recent one, with the least

    cost[m] + level * sum_i price[i] * max(-(slack[i] + effect[i, m]), 0)

over the watched limits i, with slacks and effects in metres. `moves` predicts the effects; a full solve checks them.
"""

import numpy as np

from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.tolerances import SOLVER_SLACK_M
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.heuristics.moves import Moves, bypass_of, neighbours
from wdn_epanet.optimize.iterate import Iterate
from wdn_epanet.parallel.clock import Clock


def tabu_search(state: Iterate, rng: np.random.Generator, patience: int, clock: Clock) -> tuple[Iterate | None, int]:
    """Return the cheapest design met that passes, after `patience` steps without a cheaper one; and the steps taken."""
    circuit = state.circuit
    best = state if state.passes else None
    last_gain = 0
    step = 0
    prices = np.ones(len(state.slack))
    level = 0.3 * circuit.cost_scale
    free_from = np.zeros(circuit.problem.options.cost.shape, dtype=int)
    memory = np.zeros(len(prices))
    while step - last_gain < patience and not clock.expired:
        if step % (tuning.STEPS_A_ROUND * (1 + circuit.arc_count // 300)) == 0:
            bypass = bypass_of(state)
        step += 1
        moves = Moves(state, neighbours(state, 1) & (free_from <= step), bypass)
        if not len(moves):
            continue
        slack = moves.state.slack
        is_broken = slack < -SOLVER_SLACK_M
        level *= tuning.TABU_PRICE_STEPS[not is_broken.any()]
        prices = 1 + (prices - 1) * 0.99 + 0.2 * is_broken
        memory = np.where(is_broken, 1, 0.99 * memory)
        rows = _watched(slack, memory, rng)
        breaches = np.maximum(-slack[rows, None] - moves.effects(rows), 0)
        worth = moves.cost + level * (prices[rows] @ breaches + moves.own_breaches())
        chosen = int(worth.argmin())
        if best is not None:
            is_record = (breaches.max(axis=0) <= 0) & (state.cost + moves.cost < best.cost - 1e-6)
            chosen = int(np.where(is_record, worth, np.inf).argmin()) if is_record.any() else chosen
        link = moves.link[chosen]
        moved = circuit.solve(moves.applied(np.array([chosen])), state.lift, state)
        after = moved.slack
        worst = -after.min() if moved.converged else np.inf
        if worst > 2 * breaches[:, chosen].max() + 2 * max(-slack.min(), 0) + tuning.LINEAR_WITHIN_M:
            # The model missed a limit, or a valve that switches.
            free_from[link, moves.option[chosen]] = step + 20
            memory[after.argmin()] = 1
            continue
        free_from[link, state.shares[link].argmax()] = step + rng.integers(*tuning.TABU_TENURE)
        state = moved
        if (best is None or state.cost < best.cost - 1e-6) and state.passes:
            best = state
            last_gain = step
    return best, step


def _watched(slack: Floats, memory: Floats, rng: np.random.Generator) -> Ints:
    """Return the limits that are closest to breaking or were lately broken."""
    urgency = np.where(slack < 0, slack * rng.random(len(slack)), slack * (1.01 - memory))
    count = min(tuning.SOLVES_AT_ONCE, int(np.isfinite(slack).sum()))
    return np.sort(np.argpartition(urgency, count - 1)[:count])


def widen(state: Iterate, clock: Clock) -> Iterate | None:
    """Return a design that passes, or None. Each step makes the move that removes most breach for its cost."""
    for step in range(4 * state.circuit.arc_count):
        if state.passes or not state.converged or clock.expired:
            break
        if step % tuning.STEPS_A_ROUND == 0:
            bypass = bypass_of(state)
        moves = Moves(state, neighbours(state, 2), bypass)
        slack = moves.state.slack
        rows = np.sort(np.argsort(slack)[: min(tuning.SOLVES_AT_ONCE, int(np.isfinite(slack).sum()))])
        after = np.minimum(slack[rows, None] + moves.effects(rows), 0).sum(axis=0)
        repaired = after - np.minimum(slack[rows], 0).sum()
        merit = np.where(moves.cost > 0, repaired / np.maximum(moves.cost, 1e-9), 0)
        if merit.max(initial=0) <= 0:
            break
        state = state.circuit.solve(moves.applied(np.array([merit.argmax()])), state.lift, state)
    return state if state.passes else None
