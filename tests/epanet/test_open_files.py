"""A file that is kept open, and given other sizes and fires, must behave as each design's own files do."""

import pytest

from tests.epanet.bench import BUSY, bench, town
from wdn_epanet.epanet.simulator import EpanetSimulator


def test_resized_pipes_and_moved_fires_give_the_heads_of_the_written_files():
    fires = [{"ids": ["B", "C", "D"], "flow": 9, "residual_pressure": 5, "multiplier": 1.2, "time": 7}]
    case = bench(town(**BUSY), fires=fires, outages=[{"ids": ["P2", "P5"]}])
    simulator = EpanetSimulator(case.model, case.problem)
    choices = [{"P2": "100", "P4": "duplicate 100"}, {"P2": "200", "P4": "duplicate 300", "P3": "clean"}, {"P1": "300"}]
    for design in (case.design(**each) for each in choices):
        verdict = case.verdict(design)
        for load in reversed(range(1, len(case.problem.loads))):
            assert simulator.run_load(design, load).head_m == pytest.approx(verdict.loads[load].head_m, abs=2e-3)
