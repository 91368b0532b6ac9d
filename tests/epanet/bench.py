"""A small town as text, and designs for it that are chosen by name."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.simulation import Session
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.epanet.write import apply
from wdn_epanet.formulate import formulate
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.study.schema import Study

CATALOGUE = "name,diameter_mm,cost_per_m\n100,100,20\n150,150,35\n200,200,50\n300,300,90\n"
EVERY_ACTION = {"actions": ["keep", "replace", "duplicate", "clean", "omit"], "clean": {"roughness": 135, "cost": 9}}
TOWN = {
    "TITLE": "A loop on a hill",
    "JUNCTIONS": ";ID Elev Demand\n A 10 5\n B 12 8 ; the school\n C 20 6\n D 14 4",
    "RESERVOIRS": " R 70",
    "TANKS": "",
    "PIPES": (
        " P1 R A 500 200 110 0 Open\n"
        " P2\tA\tB\t400\t150\t110\t4\tOpen\t;Mill Road\n"
        " P3 C B 300 150 110\n"
        " P4 A D 600 150 110 0 Open\n"
        " P5 D C 350 150 110 0 Open"
    ),
    "OPTIONS": " Units LPS",
    "COORDINATES": " R -100 0\n A 0 0\n B 100 100\n C 200 100\n D 200 0",
    "VERTICES": " P2 0 40\n P2 0 100",
}
# A tank that the reservoir fills at night, through a day of four demands.
DAY = {
    "TANKS": " T 55 3 0.5 6 12 0",
    "PIPES": TOWN["PIPES"] + "\n P6 C T 200 150 110 0 Open",
    "PATTERNS": " 1 0.4 1.2 1.8 0.8",
    "TIMES": " Duration 24:00\n Hydraulic Timestep 1:00\n Pattern Timestep 6:00",
}
# The reservoir feeds the town through a pump, and a second pump shares its curve and its pattern.
PUMPED = DAY | {
    "JUNCTIONS": TOWN["JUNCTIONS"] + "\n O 10 0",
    "RESERVOIRS": " R 62\n W 30",
    "PIPES": DAY["PIPES"].replace("P1 R A", "P1 O A"),
    "PUMPS": " U R O HEAD k SPEED 1.1 PATTERN s\n U2 W D HEAD k PATTERN s",
    "CURVES": " k 5 30",
    "PATTERNS": DAY["PATTERNS"] + "\n s 1 0.9 0 1.1",
    "CONTROLS": " LINK U CLOSED IF NODE T ABOVE 2",
}
SIZED_PUMP = [{"id": "U", "max_head": 40, "cost_per_flow_head": 10}]
# All that a load's time can change: patterns, demand categories, timed controls and a rule.
BUSY = PUMPED | {
    "VALVES": " V B D 100 FCV 1",
    "DEMANDS": " B 3 s\n B 2\n C 7",
    "CONTROLS": " LINK V 2 AT TIME 5\n LINK P4 CLOSED AT CLOCKTIME 9 AM\n LINK U CLOSED IF NODE T ABOVE 5",
    "RULES": "RULE a\nIF SYSTEM TIME >= 15\nTHEN PIPE P3 STATUS IS CLOSED",
    "OPTIONS": " Units LPS\n DEMAND MULT 1.5",
    "TIMES": DAY["TIMES"] + "\n Pattern Start 2:00\n Start ClockTime 1 AM",
}


def town(**sections):
    return "".join(f"[{name}]\n{body}\n\n" for name, body in (TOWN | sections).items()) + "[END]\n"


@dataclass
class Bench:
    model: Model
    problem: Problem

    def shares(self, **choices):
        """A choice is an action, a size, "duplicate 150" or {size: share}. Other links take their first option."""
        options = self.problem.options
        shares = np.zeros(options.cost.shape)
        shares[:, 0] = 1
        for name, choice in choices.items():
            link = self.link(name)
            shares[link] = 0
            for words, share in choice.items() if isinstance(choice, dict) else [(choice, 1)]:
                action, _, size = (f"replace {words}" if words.isdigit() else words).partition(" ")
                names = np.array([options.sizes[at].name if at >= 0 else "" for at in options.size[link]])
                (option,) = np.flatnonzero((options.action[link] == Action[action.upper()]) & (names == size))
                shares[link, option] = share
        return shares

    def design(self, lift_m=None, raise_m=None, **choices):
        given = {"lift_m": lift_m, "raise_m": raise_m}
        arrays = {name: np.array(values, dtype=float) for name, values in given.items() if values is not None}
        return predict(self.problem, self.shares(**choices), **arrays)

    def write(self, design):
        return apply(self.model, self.problem, design)

    def verdict(self, design):
        return Verifier(self.model, self.problem).verdict(design)

    def link(self, name):
        return self.problem.network.link_index[name]

    def node(self, name):
        return self.problem.network.node_index[name]


def bench(text, pipes=(EVERY_ACTION,), catalogue=CATALOGUE, **study):
    with TemporaryDirectory() as folder:
        network, prices = Path(folder, "town.inp"), Path(folder, "pipes.csv")
        network.write_bytes(text if isinstance(text, bytes) else text.encode())
        prices.write_text(catalogue)
        formulation = formulate(Study(network=network, catalogue=prices, pipes=list(pipes), **study))
    return Bench(formulation.model, formulation.problem)


def rows(text, section):
    return [row.tokens for row in text.rows(section)]


def breaches(verdict):
    return {(violation.constraint.name, violation.element) for violation in verdict.violations}


def simulate(text, *, version=None, start_only=False, as_saved=False):
    with Session(text, version, as_saved=as_saved) as session:
        return session.run(start_only=start_only)
