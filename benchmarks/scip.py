"""SCIP on the plain nonlinear model: a run on each core, with the best cost and the best bound of them all.

The first run has SCIP's defaults, and every second one its aggressive heuristics. Each has its own seed.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, Model

from benchmarks.records import Claims, Job, Trace
from benchmarks.scip_model import PlainModel, check_scope
from wdn_epanet.decisions.registry import costs
from wdn_epanet.formulate import Formulation
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design, whole_shares
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize.iterate import LimitedCircuit

SOLUTIONS_KEPT = 20
EVENTS = [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.DUALBOUNDIMPROVED]
TRACE_STEP_S = 0.02
DUST = 1e-7  # a smaller share is the solver's rounding


def solve(formulation: Formulation, job: Job) -> Claims:
    problem = formulation.problem
    check_scope(LimitedCircuit(problem))
    with ProcessPoolExecutor(job.workers, get_context("spawn")) as pool:
        runs = list(pool.map(_run, [problem] * job.workers, [job] * job.workers, range(job.workers)))
    designs = sorted(
        (design for run in runs for design in run.designs), key=lambda design: costs(problem, design).total
    )
    found, proven = (sorted(point for run in runs for point in getattr(run, name)) for name in ("costs", "bounds"))
    return Claims(designs, _running(found, np.minimum), _running(proven, np.maximum), min(run.seconds for run in runs))


def _running(trace: Trace, best: np.ufunc) -> Trace:
    values = best.accumulate([value for _, value in trace]).tolist()
    return [(seconds, value) for (seconds, _), value in zip(trace, values, strict=True)]


def _run(problem: Problem, job: Job, number: int) -> Claims:
    plain = PlainModel(LimitedCircuit(problem))
    model = plain.model
    model.hideOutput()
    found: Trace = []
    proven: Trace = []
    if number % 2:
        model.setHeuristics(SCIP_PARAMSETTING.AGGRESSIVE)
    model.setParams(
        {
            "limits/time": job.time_limit,
            "limits/gap": job.gap_percent / 100,
            "randomization/randomseedshift": job.seed * job.workers + number,
        }
    )

    def note(model: Model, event: Any) -> None:
        seconds = model.getSolvingTime()
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            found.append((seconds, model.getSolObjVal(model.getBestSol())))
        elif not proven or seconds > proven[-1][0] + TRACE_STEP_S:
            _note_bound(model, proven)

    model.attachEventHandlerCallback(note, EVENTS)
    model.optimize()
    _note_bound(model, proven)
    if model.getNSols():
        found.append((model.getSolvingTime(), model.getPrimalbound()))
    designs = [_design(problem, *plain.values(solution)) for solution in model.getSols()[:SOLUTIONS_KEPT]]
    return Claims(designs, found, proven, model.getSolvingTime())


def _note_bound(model: Model, bounds: Trace) -> None:
    if not model.isInfinity(abs(model.getDualbound())):
        bounds.append((model.getSolvingTime(), model.getDualbound()))


def _design(problem: Problem, shares: Floats, lifts: Floats) -> Design:
    shares = np.where(shares > DUST, shares, 0)
    whole = whole_shares(problem, shares.argmax(axis=1))
    may_mix = (whole * problem.mixable).any(axis=1, keepdims=True)
    shares = np.where(may_mix, _buildable(problem, shares * problem.mixable), whole)
    lift_m, raise_m = np.split(np.maximum(lifts, 0), [len(problem.loads) * len(problem.pumps)])
    return predict(problem, shares, lift_m=lift_m.reshape(len(problem.loads), -1), raise_m=raise_m)


def _buildable(problem: Problem, shares: Floats) -> Floats:
    """Round towards the wider size each piece that is shorter than `min_segment`, of which the model knows nothing."""
    shortest = problem.min_segment_m * (1 + 1e-9) / np.maximum(problem.network.length_m, 1e-9)
    for row, least in zip(shares, shortest, strict=True):
        used = np.flatnonzero(row)
        if not len(used):
            continue
        *narrower, widest = used
        row[widest] = max(row[widest], least)
        if narrower:
            row[narrower] *= max(1 - row[widest], 0) / row[narrower].sum()
            row[narrower] *= row[narrower] >= least
        row[widest] += 1 - row.sum()
    return shares
