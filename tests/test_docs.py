"""The manual's examples, its links, and the notebooks."""

import re
import shutil
import tomllib
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import wdn_epanet as wdn

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def fenced(page, language):
    """Return each block of a language, behind blank lines so that a traceback gives its line in the page."""
    text = page.read_text(encoding="utf-8")
    blocks = re.finditer(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in blocks]


def pages_with(language):
    return pytest.mark.parametrize("page", [page for page in PAGES if fenced(page, language)], ids=lambda p: p.name)


@pytest.fixture
def root(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "inp_examples", tmp_path / "inp_examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pages_with("python")
def test_the_python_examples_run(page, root):
    matplotlib.use("agg")
    if page.name == "tutorial.md":  # its reader works in a folder with only what the page has had them make
        shutil.move(root / "inp_examples/town/network.inp", root / "town.inp")
        shutil.rmtree(root / "inp_examples")
        for name, language in (("study.toml", "toml"), ("catalogue.csv", "csv")):
            (root / name).write_text(fenced(page, language)[0].lstrip(), encoding="utf-8")
    names = {"__name__": "__main__"}
    for block in fenced(page, "python"):
        exec(compile(block, str(page), "exec"), names)
    plt.close("all")


@pages_with("toml")
def test_the_study_files_load(page, root):
    for block in fenced(page, "toml"):
        # A block without a network is a part of a study.
        whole = block if "network" in tomllib.loads(block) else f'network = "network.inp"\n{block}'
        (root / "study.toml").write_text(whole, encoding="utf-8")
        assert wdn.Study.load("study.toml").network.name.endswith(".inp")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_within_the_repository_lead_somewhere(page):
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_clean_and_runs(path, root):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in code)
    (settings,) = (cell for cell in code if "parameters" in cell.metadata.get("tags", ()))
    settings.source += "\nSECONDS, WORKERS = 1.5, 1"
    (root / "notebooks").mkdir()
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": root / "notebooks"}}).execute()
    outputs = [output for cell in code for output in cell.outputs]
    assert [output for output in outputs if output.output_type == "error"] == []  # a faulty display stops no cell
    assert any("image/png" in output.get("data", ()) for output in outputs)
