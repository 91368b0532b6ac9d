"""What the report computes: resilience, the grade line, the layout and the drawing."""

import pickle
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import wntr
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import wdn_epanet as wdn
from benchmarks.towns import write_town
from tests.report.conftest import ODD_NODE, page_of
from tests.village import network, write_study
from wdn_epanet.epanet.model import read_model
from wdn_epanet.report.cells import heading
from wdn_epanet.report.charts import tank_chart
from wdn_epanet.report.drawing import drawing_of
from wdn_epanet.report.grade_line import critical_profile, grade_chart
from wdn_epanet.report.layout import node_points
from wdn_epanet.report.network_map import MOST_STATES, shown_states
from wdn_epanet.results.audit import audit_of
from wdn_epanet.results.states import least_margin_m, states_of

PUMPED = "[RESERVOIRS]\n well 5\n[PUMPS]\n lift well C HEAD duty\n[CURVES]\n duty 15 38"


def states(result):
    return states_of(result._workings.verdict.solutions)


def wntr_run(model, folder):
    model.options.hydraulic.accuracy = 1e-5
    return wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(folder / "run"))


@pytest.mark.parametrize("loads", ["", '[[loads]]\nname = "all"'])
def test_todinis_index_before_and_after_is_wntrs(tmp_path, loads):
    study = write_study(tmp_path, 'sizing = "single"', blocks=loads, inp=network(more=PUMPED).replace(" 90 ", " 200 "))
    result = wdn.design(study, gap_percent=20, workers=1)
    (row,) = audit_of(result._workings).resilience.itertuples()
    before = wntr.network.WaterNetworkModel(str(tmp_path / "village.inp"))
    for index, model in ((row.index_before, before), (row.index_after, result.to_wntr())):
        run = wntr_run(model, tmp_path)
        node, flow = run.node, run.link["flowrate"]
        expected = wntr.metrics.todini_index(node["head"], node["pressure"], node["demand"], flow, model, 25)
        assert index == pytest.approx(expected.iloc[0], rel=1e-3)
    assert row.index_before > row.index_after > 0


def test_the_grade_line_falls_along_pipes_from_the_source_to_the_tightest_node(village):
    net = village._workings.problem.network
    profile = critical_profile(net, states(village))
    names = [net.node_ids[node] for node in profile.nodes]
    assert (profile.state.label(), names[:2], names[-1]) == ("peak", ["R", "A"], ODD_NODE)
    grade = grade_chart(net, profile)["data"][0]
    assert grade["x"][-1] == pytest.approx({"B": 1850, "C": 1900}[names[2]] / 0.3048, abs=0.01)
    assert grade["y"][1:] == pytest.approx(village.nodes.set_index("node").head_ft[names[1:]].tolist(), abs=0.01)


def test_tank_levels_are_epanets(town_day, tmp_path):
    level = tank_chart(town_day._workings.problem.network, town_day._workings.verdict.period)["data"][0]
    expected = wntr_run(town_day.to_wntr(), tmp_path).node["pressure"]["hill"]
    assert np.interp(expected.index / 3600, level["x"], level["y"]) == pytest.approx(expected.to_numpy(), abs=0.01)


def test_a_long_period_offers_few_steps_and_the_tightest_among_them(town_day):
    steps = [replace(state) for _ in range(25) for state in states(town_day)]
    shown = shown_states(steps, 18)
    assert 10 <= len(shown) <= MOST_STATES + 1 and len(shown_states(steps, 10_000)) <= 13
    assert min(map(least_margin_m, shown)) == min(map(least_margin_m, steps))


@pytest.mark.parametrize("pipes", [60, 3000])
def test_a_layout_keeps_neighbours_near_and_nodes_apart(tmp_path, pipes):
    net = replace(read_model(write_town(tmp_path, pipes).parent / "network.inp").network, coordinates={})
    points = node_points(net)
    hops = nx.single_source_shortest_path_length(nx.Graph(zip(net.start, net.end, strict=True)), 0)
    assert np.corrcoef(list(hops.values()), np.abs(points[list(hops)] - points[0]))[0, 1] > 0.9
    plane = np.c_[points.real, points.imag]
    nearest = KDTree(plane).query(plane, k=2)[0][:, 1]
    assert np.median(nearest) > 0.25 * np.median(np.abs(points[net.start] - points[net.end]))


def test_a_node_without_coordinates_lies_among_its_neighbours(town_day):
    net = town_day._workings.problem.network
    square, gate = net.node_index["square"], net.node_index["gate"]
    points = node_points(replace(net, coordinates={n: xy for n, xy in net.coordinates.items() if n != square}))
    assert points[gate] == complex(*net.coordinates[gate])
    assert abs(points[square] - complex(*net.coordinates[square])) < 150


def test_the_smallest_network_has_a_report(tmp_path):
    text = "[JUNCTIONS]\nJ 0 5\n[RESERVOIRS]\nR 40\n[PIPES]\nP R J 100 100 120\n[OPTIONS]\nUnits LPS\n"
    assert "critical node is J" in page_of(wdn.design(write_study(tmp_path, inp=text), workers=1))


def test_a_split_pipe_is_drawn_in_its_two_sizes(village):
    drawing, pipes = drawing_of(village, village._workings.problem.network), village.pipes
    net = drawing.network
    link = pipes["pipe"].map(net.link_index).to_numpy()
    drawn = (
        np.abs(drawing.nodes[net.start] - drawing.nodes[net.end])[link] * pipes.length_ft * 0.3048 / net.length_m[link]
    )
    assert pipes["pipe"].duplicated().any()
    lengths = [np.nansum(np.abs(np.diff(layer.points))) for layer in drawing.by_size()]
    assert lengths == pytest.approx(drawn.groupby(pipes.diameter_in).sum().tolist(), rel=1e-4)


def test_plot_draws_new_copied_saved_and_failed_results(village, impossible, tmp_path):
    village.save(tmp_path)
    sizes = [f"{size:g} in" for size in sorted(set(village.pipes.diameter_in))]
    names, saved = village.materials["size"].tolist(), wdn.Result.load(tmp_path)
    for result in (village, pickle.loads(pickle.dumps(village)), saved):
        ax = Figure().add_subplot()
        assert result.plot(ax) is ax and f"{village.cost:,.0f}" in ax.get_title()
        assert ax.get_legend_handles_labels()[1] == [
            *(sizes if result is saved else names),
            "Reservoir",
            "Pressure binds",
        ]
    assert "no design" in impossible.plot(Figure().add_subplot()).get_title()


def test_headings_name_their_units():
    columns = ["old_diameter_in", "velocity_ft_s", "cost_per_m", "flow_gpm", "material"]
    assert list(map(heading, columns)) == [
        "Old diameter (in)",
        "Velocity (ft/s)",
        "Cost per m",
        "Flow (GPM)",
        "Material",
    ]
