"""The benchmarks run, and the peers' models agree with ours."""

import ctypes
import json
import re
import sys
from math import inf
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("psutil")

from benchmarks import ablation, compare, fronts, gravity, growth, seeds, solves, speedup
from benchmarks.evolution import Genes
from benchmarks.records import Job, Record
from benchmarks.solve import run
from benchmarks.toolkit import Direct, Written, suits_direct
from benchmarks.towns import write_town
from tests.optimize.upgrade.old_town import Town
from tests.village import EXAMPLES
from wdn_epanet.formulate import formulate, load_study

NETWORK = """[JUNCTIONS]
A 0 20
B 5 30
[RESERVOIRS]
R 40
[PIPES]
1 R A 800 100 120
2 A B 600 100 120
3 R B 1500 100 120
[OPTIONS]
Units LPS
"""
STUDY = 'network = "a.inp"\ncatalogue = "a.csv"\n[limits]\nmin_pressure = 20\nmax_velocity = 2\n'


@pytest.fixture
def study(tmp_path):
    (tmp_path / "a.inp").write_text(NETWORK)
    (tmp_path / "a.csv").write_text("diameter_mm,cost_per_m\n80,14\n150,32\n250,70\n")
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def record(solver, costs, bounds, seconds=60.0, workers=2):
    job = Job("town/study.toml", solver, "split", 60, workers, 0.1)
    return Record(job, costs[-1][1], costs[-1][1], bounds[-1][1], False, seconds, costs, bounds)


def test_compare_runs_us_and_scip_to_the_same_optimum(study, capsys):
    pytest.importorskip("pyscipopt")
    saved = study.with_name("runs.json")
    flags = ["--sizing", "single", "--workers", "1", "--solvers", "default", "scip", "--json", str(saved)]
    compare.main([str(study.parent), *flags])
    ours, scip = json.loads(saved.read_text())["runs"]
    assert scip["cost"] == pytest.approx(ours["cost"]) and scip["bound"] == pytest.approx(ours["bound"], rel=1e-3)
    assert all(run["peak_mb"] > 10 and run["gaps"] and "search" in run["phase_seconds"] for run in (ours, scip))
    assert "| equal | not run |" in capsys.readouterr().out


@pytest.mark.parametrize("block", ["", '[[pipes]]\nactions = ["keep", "duplicate"]\n'], ids=["split", "twins"])
def test_equivalent_diameters_break_the_limits_as_the_written_design_does(study, block):
    study.write_text(STUDY.replace("max_velocity = 2\n", block))
    formulation = formulate(load_study(study))
    model, problem = formulation.model, formulation.problem
    assert suits_direct(problem)
    genes, direct, written = Genes(problem, may_split=True), Direct(model, problem), Written(model, problem)
    designs = list(genes.designs(np.random.default_rng(0).uniform(genes.lower, genes.upper, (12, 3))))
    breaches = [direct.breach(design) for design in designs]
    assert breaches == pytest.approx([written.breach(design) for design in designs], rel=1e-3, abs=1e-3)
    assert min(breaches) == 0 < max(breaches)


def test_the_race_is_to_the_gap_that_scip_ends_with():
    ours = record("default", [(0.2, 100.0)], [(0.3, 80.0), (1.5, 95.0), (9.0, 99.0)])
    scip = record("scip", [(30.0, 125.0)], [(60.0, 112.5)])
    assert compare.race_row({"default": ours, "scip": scip}) == [
        "town",
        "10.00%",
        "1.50 s",
        "40.0x",
        "-20.0000%",
        "not run",
    ]


def test_workers_are_compared_at_a_gap_that_both_reached():
    alone = record("default", [(1.0, 100.0)], [(40.0, 98.0)], workers=1)
    together = record("default", [(1.0, 100.0)], [(20.0, 98.0), (50.0, 99.0)])
    assert speedup.speedup_row([alone], [together]) == ["town", "2.00%", "40.0 s", "20.0 s", "2.00x"]


def test_growth_is_a_power_of_the_pipes():
    runs = {pipes: record("default", [(1.0, 9.0)], [(1.0, 8.0)], seconds) for pipes, seconds in ((100, 2), (1000, 20))}
    assert [row[2] for row in growth.growth_rows(runs)] == ["", "n^1.00"]


def test_a_hillside_is_set_against_the_rule(capsys):
    gravity.main(["--pipes", "45", "--schemes", "1", "--sizing", "single", "--gap", "10", "--workers", "1"])
    cells = capsys.readouterr().out.strip().splitlines()[-1].strip("| ").split(" | ")
    by_rule, ours = (float(cell.replace(",", "")) for cell in cells[2:4])
    assert ours < by_rule


def test_a_town_is_seeded_looped_and_of_the_size_asked_for(tmp_path):
    first, again, other = (write_town(tmp_path / name, 100, seed) for name, seed in (("a", 1), ("b", 1), ("c", 2)))
    network = formulate(load_study(first)).problem.network
    assert network.link_count == 100 and network.link_count - network.node_count >= 20
    texts = [path.with_name("network.inp").read_text() for path in (first, again, other)]
    assert texts[0] == texts[1] != texts[2]


def test_greedy_narrowing_ends_at_a_verified_design_that_is_no_cheaper_than_the_optimum():
    record = run(Job(str(EXAMPLES / "two-loop" / "study.toml"), "greedy", "single", 60, 1, 0.1))
    assert 419_000 <= record.cost == record.claimed_cost <= record.costs[0][1]


def test_evolution_ends_at_a_verified_design_that_is_no_cheaper_than_the_optimum():
    record = run(Job(str(EXAMPLES / "two-loop" / "study.toml"), "evolution", "single", 2, 1, 0.1))
    assert record.cost >= 419_000 and record.cost == pytest.approx(record.claimed_cost)


def test_the_upgrade_script_ends_at_a_verified_design_and_declines_a_new_network(tmp_path, study):
    record = run(Job(str(Town(tmp_path / "town", 0).study()), "upgrade_script", "single", 1, 1, 0.1))
    assert 0 < record.cost == pytest.approx(record.claimed_cost)
    assert run(Job(str(study), "upgrade_script", "single", 1, 1, 0.1)).remark == "its model has no works but twins"


def test_a_front_is_compared_at_points_spread_over_it(study, capsys):
    front = study.with_name("front.csv")
    front.write_text("cost,resilience\n100000,0.1\n110000,0.11\n300000,0.999\n")
    fronts.main([str(study), str(front), "--points", "2", "--time-limit", "2", "--workers", "1"])
    least, greatest = (
        [cell.strip() for cell in row.split("|")[1:5]] for row in capsys.readouterr().out.splitlines()[2:]
    )
    assert least[:2] == ["0.1000", "100,000"] and least[3] == f"{float(least[2].replace(',', '')) / 1e5 - 1:+.2%}"
    assert greatest[0] == "0.9990" and greatest[2] in ("infeasible", "unknown")


def test_the_summary_has_the_mean_and_the_worst_excess_and_the_spread():
    rows = [seeds.Row(Path("a/study.toml"), "single", 1, 100.0), seeds.Row(Path("b/day.toml"), "split", 1)]
    table = seeds.summary(rows, [[101, 102, 106], [200, 200, inf]])
    assert [[cell.strip() for cell in line.split("|")[1:5]] for line in table.splitlines()[2:]] == [
        ["a", "+3.00%", "+6.00%", "5.00%"],
        ["b, day, split", "+33.33%", "+100.00%", "100.00%"],
        ["All", "+18.17%", "+100.00%", "52.50%"],
    ]


def test_a_rise_in_cost_comes_with_its_standard_error():
    first = ablation.rise([100, 100, 100], [101, 102, 103])
    assert first == pytest.approx((2, 1 / 3))
    assert ablation.overall([first, (0, 0)]) == "+1.00 ± 0.29"


@pytest.mark.skipif(
    sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"),
    reason="Python's own ProcessPoolExecutor hangs under Wine",
)
def test_an_ablation_tries_an_operator_only_where_it_had_a_job(study, capsys):
    listed = study.with_name("list.csv")
    listed.write_text("study,sizing,seconds\nstudy.toml,single,2\n")

    ablation.main([str(listed), "--seeds", "2", "--without", "Enumerate", "Split"])

    means = capsys.readouterr().out.strip().splitlines()[-1]
    assert [cell.strip() for cell in means.split("|")[1:4]] == ["Mean", "+0.00 ± 0.00", ""]


def test_the_listed_examples_exist():
    rows = seeds.read_list(Path(seeds.__file__).with_name("examples.csv"))
    assert rows and all(row.study.is_file() for row in rows)


def test_the_bare_loop_and_the_evaluator_both_solve_fires(study, capsys):
    study.write_text(STUDY + "[[fires]]\nflow = 10\nresidual_pressure = 10\n")
    solves.main([str(study), "--seconds", "0.5"])
    assert re.fullmatch(r"bare loop: [1-9].*\nevaluator: [1-9].*\nratio: [\d.]+\n", capsys.readouterr().out)
