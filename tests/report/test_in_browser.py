"""The pages in headless Chromium, offline."""

import shutil

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from tests.report.conftest import ODD_NODE, ODD_PIPE, page_of
from wdn_epanet.report.html import notebook_html
from wdn_epanet.report.summary import headline
from wdn_epanet.report.sweep_page import render_sweep

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on the PATH")

# Where on the screen the first point of a map lies whose details hold some words.
FIND = """([id, words]) => {
  const map = document.getElementById(id), { xaxis, yaxis } = map._fullLayout, box = map.getBoundingClientRect();
  for (const trace of map.data) {
    const at = (trace.hovertext ?? trace.text ?? []).findIndex((text) => text.includes(words));
    if (at < 0) continue;
    return [box.x + xaxis._offset + xaxis.l2p(trace.x[at]), box.y + yaxis._offset + yaxis.l2p(trace.y[at])];
  }
}"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page, and fails the test if that page complains or asks for anything."""
    page, trouble, file = (
        browser.new_page(viewport={"width": 1100, "height": 1200}, offline=True),
        [],
        tmp_path / "p.html",
    )
    page.set_default_timeout(120_000)
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("request", lambda request: request.url == file.as_uri() or trouble.append(request.url))

    def opened(html):
        file.write_text(html, encoding="utf-8")
        page.goto(file.as_uri())
        return page

    yield opened
    page.close()
    assert trouble == []


def details(page, view, words):
    page.mouse.move(0, 0)
    page.locator(".hovertext").wait_for(state="detached")
    page.mouse.move(*page.evaluate(FIND, [f"map-{view}", words]))
    return page.locator(f"#map-{view} .hovertext").text_content()


def x_range(page, view):
    return page.evaluate("view => document.getElementById(`map-${view}`).layout.xaxis.range", view)


def test_names_that_look_like_html_are_shown_as_text(show, village):
    page = show(page_of(village))
    assert page.inner_text("h1") == headline(village)
    assert all(name in page.inner_text("main") for name in (ODD_NODE, ODD_PIPE, "<i>80", "<u>kind", "<em>A village"))
    assert page.locator("main :is(b, i, u, s, em, img)").count() == 0
    assert ODD_NODE in page.locator("#map-size .textpoint").all_text_contents()
    assert ODD_NODE in page.locator("#grade .textpoint").all_text_contents()
    assert details(page, "size", "script").startswith(f"Pipe {ODD_PIPE}")
    assert details(page, "size", "&lt;b&gt;x").startswith(f"Junction {ODD_NODE}")


def test_the_map_pans_zooms_and_shows_each_load_in_the_models_units(show, village):
    page = show(page_of(village))
    row = village.nodes.set_index("node").loc["A"]
    page.select_option("#state", label="peak")
    assert f"Pressure {round(row.pressure_psi, 2):g} psi" in details(page, "margin", "Junction A")
    page.select_option("#state", label="calm & dry")
    assert f"Pressure {round(row.highest_pressure_psi, 2):g} psi" in details(page, "margin", "Junction A")

    whole, moved = x_range(page, "margin"), "([id, was]) => document.getElementById(id).layout.xaxis.range[0] !== was"
    page.mouse.wheel(0, -300)
    page.wait_for_function(moved, arg=["map-margin", whole[0]])
    zoomed = x_range(page, "margin")
    page.mouse.down()
    page.mouse.move(550, 700, steps=3)
    page.mouse.up()
    page.wait_for_function(moved, arg=["map-margin", zoomed[0]])
    assert zoomed[1] - zoomed[0] < whole[1] - whole[0]
    page.click("text=What changed")
    assert x_range(page, "change") == pytest.approx(x_range(page, "margin"))


def test_a_period_has_its_charts_and_prints_with_every_map(show, town_day):
    page = show(page_of(town_day))
    assert "Tank hill" in page.locator("#levels .legendtext").all_text_contents()
    assert page.locator("#pressure .scatterlayer .js-line").count() == 5
    assert "Hour 7:00" in page.locator("#state option").all_text_contents()
    assert page.locator(".map:visible").count() == 1
    page.emulate_media(media="print")
    assert page.locator(".map:visible").count() == 3 and not page.locator(".controls").is_visible()


def test_a_report_without_a_design_says_why(show, impossible):
    text = show(page_of(impossible)).inner_text("main")
    assert "infeasible" in text and impossible.diagnosis[0] in text
    assert "Bill of materials" not in text and "design.inp" not in text and "None" not in text


def test_the_notebook_display_is_plain_html(show, village):
    page = show(notebook_html(village))
    assert headline(village) in page.inner_text("body") and ODD_NODE in page.text_content("body")
    assert page.locator("script, b, i, u, s, img").count() == 0


def test_a_sweep_page_plots_each_varied_key(show):
    table = pd.DataFrame(
        {
            "limits.min_pressure": [30, 20, 30, 20],
            "catalogue": ["<b>a.csv"] * 2 + ["b.csv"] * 2,
            "status": ["optimal"] * 3 + ["failed"],
            "cost": [5000.0, 4000.0, 6000.0, None],
            "lower_bound": [4990.0, 3990.0, 5990.0, None],
            "verified": [True] * 3 + [False],
            "conditional_bound": float("nan"),
            "message": ["", "", "", "<b>no such file"],
            "folder": list("abcd"),
        }
    )
    page = show(render_sweep(table, 4))
    assert page.inner_text("h1") == "EPANET verified a design in 3 of 4 cases, at a cost of 4,000 to 6,000."
    cost, bound = page.evaluate("document.getElementById('chart-0').data.slice(0, 2).map(({ x, y }) => [x, y])")
    assert cost == [[20, 30], [4000, 5000]] and bound == [[20, 30], [3990, 4990]]
    assert page.locator("#chart-0 .legendtext").all_text_contents()[::2] == ["catalogue = <b>a.csv", "No design"]
    assert page.locator("#chart-1 .xtick").all_text_contents() == ["<b>a.csv", "b.csv"]
    assert page.locator("main a[href$='report.html']").count() == 3
    assert page.inner_text("li") == "limits.min_pressure = 20, catalogue = b.csv: <b>no such file"
