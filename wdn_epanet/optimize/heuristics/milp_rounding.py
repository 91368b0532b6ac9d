"""Whole options by integer programs on the linear model of `moves`, each linearised at the last one's answer.

    min  sum_m cost[m] x[m] + lift_cost . dl + penalty * sum_i breach[i]
    slack[i] + sum_m effect[i, m] x[m] + by_lift[i] . dl + breach[i] >= 0       for each watched limit i
    sum of a link's x <= 1, and = 1 if the link now mixes options
    sum of the other links' x <= most_changes

x[m] is 1 if move m is made, and else 0. The changes in lift dl, the slacks, effects and breaches are in metres.
"""

import numpy as np

from wdn_epanet.model.arrays import Bools, Floats, Ints, sums
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.heuristics.moves import Moves, bypass_of, neighbours
from wdn_epanet.optimize.heuristics.sequential_lp import SequentialLP
from wdn_epanet.optimize.highs import Program, Solver
from wdn_epanet.optimize.iterate import Iterate


class _MoveProgram:
    """Choose moves, and changes to the lifts, of least cost that keep the slack of `rows`."""

    def __init__(self, moves: Moves, rows: Ints, most_changes: float, slp: SequentialLP) -> None:
        self.moves = moves
        self.rows = rows
        self.most_changes = most_changes
        self.sizing_lp = slp.sizing_lp
        state = moves.state
        circuit = moves.circuit
        self.by_move, by_arc = moves.effects(rows)
        self.lift_injections = np.zeros((circuit.arc_count, len(state.lift)))
        at_start = state.sensitivity.at_start[circuit.lifted]
        self.lift_injections[circuit.lifted, circuit.lift_of_arc[circuit.lifted]] = at_start
        self.by_lift = by_arc @ self.lift_injections
        self.move_cost = moves.cost
        self.lift_cost = circuit.lift_cost
        if len(state.lift):
            duty_cost = circuit.duty_cost.copy()
            lift = circuit.arc_lift(state.lift)
            largest = (state.flow * lift)[circuit.pump_arcs].argmax(axis=0)
            duty_cost[circuit.pump_arcs[largest, np.arange(len(largest))]] += circuit.capital_cost
            by_flow = (duty_cost * lift + circuit.draw_cost * (state.flow > 0))[circuit.lifted]
            by_injection = state.sensitivity.adjoint(np.zeros((1, 0)), sums(circuit.lifted, by_flow)[None])[0]
            self.move_cost = moves.cost + moves.by_move(by_injection[None])[0]
            direct = sums(circuit.lift_of_arc[circuit.lifted], (duty_cost * state.flow)[circuit.lifted])
            self.lift_cost = circuit.lift_cost + direct + by_injection @ self.lift_injections

    def program(self, offered: Ints, *, integer: bool) -> Program:
        moves = self.moves
        program = Program()
        scale = self.sizing_lp.scale
        state = moves.state
        link = moves.link[offered]
        taken = program.columns(self.move_cost[offered] / scale, 0, 1, integer=integer)
        lifts = program.columns(self.lift_cost / scale, -state.lift, moves.circuit.max_lift - state.lift)
        limits = program.rows(-moves.state.slack[self.rows], np.inf)
        program.add(limits, program.columns(np.full(len(limits), self.sizing_lp.penalty / scale), 0, np.inf), 1.0)
        effects = np.hstack([self.by_move[:, offered], self.by_lift])
        row, column = np.nonzero(np.abs(effects) > 1e-4)
        program.add(limits[row], np.r_[taken, lifts][column], effects[row, column])
        links, place = np.unique(link, return_inverse=True)
        is_mixed = state.shares.max(axis=1) < 1
        program.add(program.rows(is_mixed[links], 1)[place], taken, 1.0)
        program.add(np.repeat(program.rows([0], self.most_changes), len(taken)), taken, 1.0 * ~is_mixed[link])
        return program

    def read(self, offered: Ints, columns: Floats) -> tuple[Floats, Floats]:
        taken = np.zeros(len(self.moves))
        taken[offered] = columns[: len(offered)]
        return taken, columns[len(offered) : len(offered) + len(self.lift_cost)]


class MilpRounding:
    def __init__(self, slp: SequentialLP) -> None:
        self.slp = slp
        self.circuit = slp.circuit
        self.solver = Solver(slp.clock)

    def improve(self, state: Iterate, hopeless_above: float = np.inf) -> Iterate | None:
        """Return the cheapest whole design found that passes. `state` may be mixed, and may break limits."""
        is_whole = bool((state.shares.max(axis=1) == 1).all())
        best = state if is_whole and state.passes else None
        watched = np.zeros(0, dtype=int)
        changes = tuning.MILP_CHANGES
        seen = set()
        for _ in range(tuning.MILP_PROGRAMS):
            moves = Moves(state, neighbours(state, 1), bypass_of(state))
            slack = moves.state.slack
            closest = np.argsort(slack)[: tuning.WATCHED_LIMITS]
            watched = np.union1d(watched, closest[np.isfinite(slack[closest])])
            moved, watched = self._choose(moves, watched, changes)
            if moved is None or not moved.converged or (key := moved.shares.tobytes()) in seen:
                break
            seen.add(key)
            state = moved
            if state.passes and (best is None or state.cost < best.cost - 1e-6):
                best = state
            elif state.passes or (best and state.cost >= best.cost):
                break
            else:
                changes = max(int(0.6 * changes), 3)
            if state.cost > hopeless_above:
                break
        return best

    def _choose(self, moves: Moves, watched: Ints, changes: float) -> tuple[Iterate | None, Ints]:
        """Add the limits that the relaxed answer breaks until it breaks none, then ask for a whole answer."""
        everything = np.arange(len(moves))
        for _ in range(12):
            choice = _MoveProgram(moves, watched, changes, self.slp)
            program = choice.program(everything, integer=False)
            self.solver.load(program)
            if (relaxed := self.solver.solve()) is None:
                return None, watched
            taken, lifted = choice.read(everything, relaxed.columns)
            duals = relaxed.row_duals
            slack = moves.slack_after(taken, choice.lift_injections @ lifted)
            slack[watched] = np.inf
            if slack.min() > tuning.LAST_SOFTNESS_M:
                break
            worst = np.argsort(slack)[: tuning.WATCHED_LIMITS // 2]
            watched = np.union1d(watched, worst[slack[worst] <= tuning.LAST_SOFTNESS_M])
        reduced = (program.column_data()[0] - program.matrix().T @ duals)[: len(moves)]
        offered = np.flatnonzero(self._promising(moves, taken, reduced))
        self.solver.load(choice.program(offered, integer=True))
        whole = self.solver.solve_integer(tuning.MILP_NODES, 1e-4 * moves.state.cost / self.slp.sizing_lp.scale)
        if whole is None:
            return None, watched
        taken, lifted = choice.read(offered, whole.columns)
        lift = np.clip(moves.state.lift + lifted, 0, self.circuit.max_lift)
        state = self.circuit.solve(moves.applied(np.flatnonzero(taken > 0.5)), lift, moves.state)
        if len(lift) and state.converged:
            state = self.slp.finish(self.slp.descend(state, state.shares > 0)[0]) or state
        return state, watched

    @staticmethod
    def _promising(moves: Moves, taken: Floats, reduced: Floats) -> Bools:
        promising = (taken > 1e-9) | (moves.state.shares[moves.link, moves.option] > 0)
        promising[np.argsort(reduced)[: tuning.MILP_MOVES]] = True
        return promising
