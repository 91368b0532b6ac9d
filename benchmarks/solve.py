"""The process that runs one job. It reads the job from a file, and writes the record over it.

Imports are not timed. Our time includes reading the study and verifying the design; a peer's is its search alone.
"""

import importlib
import pickle
import sys
import time
from pathlib import Path

from benchmarks.records import CannotModel, Claims, Job, Record
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.formulate import formulate, load_study
from wdn_epanet.model.errors import InputError
from wdn_epanet.workflow.design import design


def run(job: Job) -> Record:
    try:
        return _ours(job) if job.solver in ("default", "thesis") else _peer(job)
    except InputError as error:
        return Record(job, remark="; ".join(fault.cause for fault in error.faults))
    except CannotModel as error:
        return Record(job, remark=f"its model has no {error}")


def _ours(job: Job) -> Record:
    result = design(
        job.study,
        gap_percent=job.gap_percent,
        time_limit=job.time_limit,
        sizing=job.sizing,
        method=job.solver,
        workers=job.workers,
        seed=job.seed,
    )
    cost = result.cost if result.verified else None
    is_conditional = result.lower_bound is None and result.conditional_bound is not None
    costs, bounds = (result.history[["seconds", column]].dropna().to_numpy().tolist() for column in ("cost", "bound"))
    bound = result.conditional_bound if is_conditional else result.lower_bound
    return Record(
        job,
        cost=cost,
        claimed_cost=cost,
        bound=bound,
        is_conditional=is_conditional,
        seconds=result.seconds,
        costs=costs,
        bounds=[] if bound is None else bounds,
        phase_seconds=dict(result.phases.to_numpy().tolist()),
        remark="" if result.verified else result.status,
    )


def _peer(job: Job) -> Record:
    peer = importlib.import_module(f"benchmarks.{job.solver}")
    began = time.monotonic()
    formulation = formulate(load_study(job.study, {"sizing": job.sizing}))
    read = time.monotonic()
    claims: Claims = peer.solve(formulation, job)
    searched = time.monotonic()
    verifier = Verifier(formulation.model, formulation.problem)
    verdicts = (verifier.verdict(candidate) for candidate in claims.designs)
    cost = next((verdict.costs.total for verdict in verdicts if verdict.verified), None)
    return Record(
        job,
        cost=cost,
        claimed_cost=min((value for _, value in claims.costs), default=None),
        bound=max((value for _, value in claims.bounds), default=None),
        seconds=claims.seconds,
        costs=claims.costs,
        bounds=claims.bounds,
        phase_seconds={"reading": read - began, "search": searched - read, "verification": time.monotonic() - searched},
        remark="" if cost is not None else "EPANET refuses its designs" if claims.designs else "no design",
    )


if __name__ == "__main__":
    importlib.import_module("wntr")  # or reading the study would pay for it
    exchange = Path(sys.argv[1])
    exchange.write_bytes(pickle.dumps(run(pickle.loads(exchange.read_bytes()))))
