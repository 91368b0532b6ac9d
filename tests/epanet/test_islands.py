import pytest

import wdn_epanet as wdn

CATALOGUE = "diameter_mm,cost_per_m\n50,10\n100,20\n150,35\n"
MAIN = "[JUNCTIONS]\n A 0 5\n[RESERVOIRS]\n R 50\n[PIPES]\n P R A 1000 200 120\n[OPTIONS]\n Units LPS\n"


def designed(folder, island, **values):
    (folder / "model.inp").write_text(MAIN + island)
    (folder / "sizes.csv").write_text(CATALOGUE)
    study = wdn.Study(
        network=folder / "model.inp", catalogue=folder / "sizes.csv", limits={"min_pressure": 20}, **values
    )
    return wdn.design(study, workers=1)


@pytest.mark.parametrize("sizing", ["single", "split"])
def test_an_island_without_demand_changes_nothing_if_epanet_solves_it(tmp_path, sizing):
    """Whether EPANET does is a matter of rounding, so several are tried."""
    alone, results, refusals = designed(tmp_path, "", sizing=sizing), [], []
    for length in range(10, 20):
        try:
            island = f"[JUNCTIONS]\n I 70 0\n J 5 0\n[PIPES]\n Q I J {length} 100 120\n"
            results.append(designed(tmp_path, island, sizing=sizing))
        except wdn.InputError as error:
            refusals.append(str(error))
    assert results
    for result in results:
        assert (result.status, result.cost) == ("optimal", pytest.approx(alone.cost, rel=1e-4))
        assert any("No link joins junctions I and J" in note for note in result.notes)
    assert all("cut off from every source" in refusal for refusal in refusals)
