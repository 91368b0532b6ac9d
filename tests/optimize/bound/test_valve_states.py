"""A PRV may not throttle as it likes."""

import wdn_epanet as wdn

# The wide pipes are the cheap ones. They leave 60 m at C, and the valve does not throttle that to its limit of 50 m.
NETWORK = """[JUNCTIONS]
 A 0 0
 B 0 0
 C 0 20
[RESERVOIRS]
 R 80
[PIPES]
 main R A 1000 200 120
 branch B C 200 200 120
[VALVES]
 V A B 200 PRV 60
[OPTIONS]
 Units LPS
[END]
"""
CATALOGUE = "name,diameter_mm,cost_per_m\n100,100,40\n200,200,20\n"


def test_the_gap_closes_where_only_free_throttling_would_pay(tmp_path):
    (tmp_path / "town.inp").write_text(NETWORK)
    (tmp_path / "pipes.csv").write_text(CATALOGUE)
    (tmp_path / "nodes.csv").write_text("id,max_pressure\nC,50\n")
    limits = {"min_pressure": 20, "nodes": tmp_path / "nodes.csv"}
    study = wdn.Study(network=tmp_path / "town.inp", catalogue=tmp_path / "pipes.csv", limits=limits)

    result = wdn.design(study, gap_percent=0.1, workers=1, time_limit=20)

    assert result.status == "optimal" and result.cost > 1.05 * 20 * 1200
