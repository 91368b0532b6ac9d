"""The run of a study that has stages."""

from dataclasses import replace

from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.formulate.stages import StagedFormulation
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import projects_s, tables_s, verification_s
from wdn_epanet.optimize.operators.stages import search_stages
from wdn_epanet.optimize.stages.context import StagedContext
from wdn_epanet.optimize.stages.trials import PlanTrials
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.results.record import Record
from wdn_epanet.results.staged import staged_record, unplanned_record
from wdn_epanet.workflow.result import Result
from wdn_epanet.workflow.run import Run
from wdn_epanet.workflow.searches import MAY_EARN
from wdn_epanet.workflow.stay import staying_in_stages
from wdn_epanet.workflow.warm_start import warm_plan


def planned(run: Run, formulation: StagedFormulation, start: Result | None, stay: Result | None) -> Record:
    study = run.study
    staged = formulation.staged
    problems = [stage.problem for stage in staged.stages]
    verifiers = [Verifier(each.model, each.problem, run.cores) for each in formulation.formulations]
    simulators = tuple(EpanetSimulator(each.model, each.problem, each) for each in verifiers)
    with run.phases.timed("search"):
        settings = run.settings(staged.problem, ())
        context = StagedContext(staged.problem, None, simulators[-1], settings.parameters, staged, simulators)
        may_earn = any(problem.may_earn for problem in problems)
        settings = replace(
            settings,
            starts=(warm_plan(context.plans, start),) if start is not None and start._has_design else (),
            loads_s=sum(verification_s(each.problem, each.loads_s) for each in verifiers),
            proves=not may_earn,
        )
        for_projects_s = min(sum(map(projects_s, problems)), settings.parameters.deadline_share * study.time_limit)
        kept_s = sum(map(tables_s, problems)) + for_projects_s
        seconds = max(study.time_limit - run.clock.elapsed - kept_s, min(study.time_limit / 2, tuning.MOMENT_S))
        clock = run.clock.within(seconds)
        deadline = Clock(seconds + kept_s)
        outcome = staying_in_stages(context, settings, clock, stay) if stay else search_stages(context, settings, clock)
        outcome = replace(outcome, conditional_bound=None, assumption="", refused=None)
        outcome = outcome.unproven(MAY_EARN) if may_earn else outcome
    with run.phases.timed("verification"):
        designs = PlanTrials(context).designs(outcome.design) if outcome.design else []
        verdicts = [verifier.verdict(design) for verifier, design in zip(verifiers, designs, strict=False)]
    with run.phases.timed("tables"):
        if verdicts and all(verdict.verified for verdict in verdicts):
            return staged_record(study, formulation, outcome, verdicts, simulators, deadline)
        return unplanned_record(study, formulation, outcome, verifiers)
