"""A pump, a tank and a loop of four pipes through a day, small enough to try every design."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from tests.epanet.bench import bench
from wdn_epanet.decisions.registry import costs, unsolved_design
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.model.design import whole_shares
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize.operators.registry import search
from wdn_epanet.optimize.outcome import Settings
from wdn_epanet.optimize.parameters import Parameters
from wdn_epanet.parallel.clock import Clock

CATALOGUE = "name,diameter_mm,cost_per_m\n80,80,14\n125,125,27\n200,200,50\n"
PIPES = {"WA": 500, "AB": 420, "AC": 610, "BC": 350, "CT": 280}
SECTIONS = {
    "JUNCTIONS": " W 10 0\n A 14 6\n B 22 9\n C 18 7",
    "RESERVOIRS": " R 12",
    "TANKS": " T 50 3 0.5 5 14 0",
    "PUMPS": " PU R W HEAD lift",
    "CURVES": " lift 30 52",
    "PATTERNS": " 1 0.4 1.7 1.2 0.7",
    "CONTROLS": " LINK PU CLOSED IF NODE T ABOVE 4.6\n LINK PU OPEN IF NODE T BELOW 2.5",
    "TIMES": " Duration 24:00\n Hydraulic Timestep 2:00\n Pattern Timestep 6:00\n Report Timestep 2:00",
    "OPTIONS": " Units LPS",
}


def text(diameter_mm=200, more_pipes="", **sections):
    pipes = "".join(f" {name} {name[0]} {name[1]} {length} {diameter_mm} 110\n" for name, length in PIPES.items())
    parts = SECTIONS | {"PIPES": pipes + more_pipes} | sections
    order = sorted(parts, key=lambda name: name not in ("JUNCTIONS", "RESERVOIRS", "TANKS"))
    order.sort(key=lambda name: name in ("CONTROLS", "RULES", "STATUS"))
    return "".join(f"[{name}]\n{parts[name]}\n\n" for name in order) + "[END]\n"


@dataclass
class Hamlet:
    problem: Problem
    simulator: EpanetSimulator

    def search(self, clock=None, **settings):
        """Enumeration is left out, as it would leave the other operators nothing to show."""
        usual = {"gap": 0.03, "parameters": Parameters().without("Enumerate")}
        return search(self.problem, Settings(**(usual | settings)), clock or Clock(), self.simulator)

    def cost(self, design):
        return costs(self.problem, design).total

    def least_cost(self):
        """Verify every one-size design, cheapest first."""
        options, links = self.problem.options, np.arange(self.problem.network.link_count)
        choices = np.array(list(product(*(np.flatnonzero(row) for row in options.exists))))
        choices = choices[(choices == choices[:, options.leader]).all(axis=1)]
        prices = options.cost[links, choices].sum(axis=1)
        for at in np.argsort(prices):
            lift_m = np.zeros((len(self.problem.loads), 0))
            design = unsolved_design(self.problem, whole_shares(self.problem, choices[at]), lift_m=lift_m)
            if not self._is_plainly_short(design) and self.simulator.confirms(design):
                return prices[at]
        return None

    def _is_plainly_short(self, design):
        """A quick run saves writing the files of most designs."""
        period, ground_m = self.problem.period, self.problem.network.elevation_m
        return period and (self.simulator.run(design).head_m < ground_m + period.limits["min_pressure"] - 0.01).any()


def hamlet(inp=None, pipes=(), limits=None, catalogue=CATALOGUE, **study):
    limits = {"min_pressure": 25} | (limits or {})
    made = bench(inp or text(), pipes, catalogue, limits=limits, **({"sizing": "single"} | study))
    return Hamlet(made.problem, EpanetSimulator(made.model, made.problem))
