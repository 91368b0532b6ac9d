"""What a user could script: from the pipes as built, narrow one pipe by one size while EPANET agrees.

The biggest saving is tried first, and a pipe that fails is left alone from then on.
"""

import numpy as np

from benchmarks.records import CannotModel, Claims, Job
from benchmarks.toolkit import Direct, Written, suits_direct
from wdn_epanet.decisions.registry import unsolved_design
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.formulate.formulation import Formulation
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.arrays import Ints
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.parallel.clock import Clock


def solve(formulation: Formulation, job: Job) -> Claims:
    model = formulation.model
    problem = formulation.problem
    clock = Clock(job.time_limit)
    if problem.pumps or problem.tanks:
        raise CannotModel("sized pumps or tanks")
    engine = (Direct if suits_direct(problem) else Written)(model, problem)
    ranked = RankedOptions(problem)

    def passes(choice: Ints) -> bool:
        return not engine.breach(unsolved_design(problem, ranked.shares(choice)))

    choice = next(filter(passes, (ranked.as_it_stands(EpanetSimulator(model, problem))[0], ranked.widest)), None)
    if choice is None:
        return Claims([], [], [], clock.elapsed)
    choices = [choice]
    trace = [(clock.elapsed, ranked.price(choice))]
    links = ranked.groups
    while len(links) and not clock.expired:
        cost = ranked.cost[links, choice[links]]
        cheaper = np.where(ranked.is_efficient[links] & (ranked.cost[links] < cost[:, None]), ranked.cost[links], -1)
        saving = np.where(cheaper.max(axis=1) >= 0, cost - cheaper.max(axis=1), 0)
        if not saving[best := saving.argmax()]:
            break
        trial = np.where(ranked.leader == links[best], cheaper[best].argmax(), choice)
        if passes(trial):
            choice = trial
            choices.append(trial)
            trace.append((clock.elapsed, ranked.price(choice)))
        else:
            links = np.delete(links, best)
    seconds = clock.elapsed
    kept = (choices[-1], choices[len(choices) // 2], choices[0])
    return Claims([predict(problem, ranked.shares(each)) for each in kept], trace, [], seconds)
