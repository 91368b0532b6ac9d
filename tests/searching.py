"""Searches with parts left out or put in, for tests of what the rest then does."""

from dataclasses import replace

from wdn_epanet.decisions.registry import costs
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.operators import registry
from wdn_epanet.optimize.outcome import Settings
from wdn_epanet.optimize.parameters import Parameters
from wdn_epanet.optimize.search.jobs import Report
from wdn_epanet.optimize.search.operator import Operator, Phase
from wdn_epanet.workflow import searches


def only(*names, **settings):
    """Return the settings of a search that has these operators alone, and no proof."""
    others = [operator.__name__ for operator in registry.OPERATORS if operator.__name__ not in names]
    return Settings(proves=False, parameters=Parameters().without(*others), **settings)


def run_only(monkeypatch, *operators):
    """Give every run's search these operators alone, and no proof."""

    def search(problem, settings, *more):
        return registry.search(problem, replace(settings, proves=False), *more)

    monkeypatch.setattr(registry, "OPERATORS", operators)
    monkeypatch.setattr(searches, "search", search)


def offering(make_design):
    """Return an opening operator that claims a design to pass, whether it does or not."""

    class Offer(Operator):
        phase = Phase.OPENING

        def job(self):
            return self

        def run(self, _):
            design = make_design(self.problem)
            return Report(found=Candidate(design, costs(self.problem, design).total))

    return Offer


class NoDesigns:
    """Leaves every box to the relaxation, so that no ruling on a design hides a false cut."""

    def __init__(self, cutoff):
        self.cutoff = cutoff

    def follow(self, *_):
        return False

    def settle(self, _):
        return None
