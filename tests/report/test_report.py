"""The page as a file, and in a real browser."""

import json
import re

import pytest
from helpers.browser import start_chromium
from helpers.builders import chain, solved
from helpers.report_cases import AWKWARD_NAME, UNUSUAL, awkward_names, two_islands

from pp_blackstart import InputError, run_blackstart


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    driver = start_chromium(tmp_path_factory.mktemp("profile"))
    yield driver
    driver.quit()


@pytest.fixture
def visit(chromium, tmp_path):
    def open_report(plan):
        plan.to_html(tmp_path / "report.html")
        chromium.get((tmp_path / "report.html").as_uri())
        return chromium

    yield open_report
    assert chromium.get_log("browser") == []


def texts(page, selector):
    return page.execute_script("return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector)


def press(page, *keys):
    from selenium.webdriver import Keys

    page.find_element("id", "period").send_keys(*(getattr(Keys, key) for key in keys))


def trace(page, figure, name):
    script = "return document.getElementById(arguments[0]).data.findLast(trace => trace.name === arguments[1])"
    return page.execute_script(script, figure, name)


def buses_of(page, name):
    """Where the buses stand in a row from 0 to 6."""
    return [round(x * 6 / 100_000) for x in (trace(page, "map", name) or {"x": []})["x"] if x is not None]


def hover(page, name, point):
    """Put the mouse on a point of the map, and return the lines of the label that appears."""
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.wait import WebDriverWait

    script = """const map = document.getElementById("map"), {xaxis, yaxis} = map._fullLayout;
        map.scrollIntoView();
        const {x, y} = map.data.find(trace => trace.name === arguments[0]), box = map.getBoundingClientRect();
        const [at, across, down] = [arguments[1], box.left + xaxis._offset, box.top + yaxis._offset];
        return [across + xaxis.l2p(x[at]), down + yaxis.l2p(y[at])].map(Math.round);"""
    before, mouse = texts(page, "#map .hovertext .line"), ActionChains(page, duration=0)
    mouse.w3c_actions.pointer_action.move_to_location(*page.execute_script(script, name, point))
    mouse.perform()
    WebDriverWait(page, 20, 0.05).until(lambda _: texts(page, "#map .hovertext .line") not in ([], before))
    return texts(page, "#map .hovertext .line")


def test_the_file_is_the_returned_page_in_utf8(tmp_path):
    assert awkward_names().to_html(tmp_path / "report.html") is None
    page = (tmp_path / "report.html").read_bytes().decode("utf-8")
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
    assert (tmp_path / "report.html").read_bytes() == page.encode("utf-8")
    assert "Süd" in page
    assert awkward_names().to_html() == page


def test_a_path_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match=r"report\.html: the file cannot be written"):
        two_islands().to_html(tmp_path / "missing" / "report.html")
    with pytest.raises(InputError, match="3 is not a path"):
        two_islands().to_html(3)


def test_the_verdict_and_the_assumptions_come_first():
    order = re.findall(r'<(?:p|section) id="([\w-]+)"', two_islands().to_html())
    assert order == ["verdict", "assumptions", "network", "caption", "curves", "actions", "violations", "dark-loads"]


def test_the_lists_have_their_headings():
    page = run_blackstart(chain([2.0], unit_mw=1.0, r=2.0), ac="check").to_html()
    headings = [re.findall(r"<th[^>]*>([^<]+)", head) for head in re.findall(r"<thead>(.*?)</thead>", page)]
    assert ["Step", "Action", "Element"] in [row[:3] for row in headings]
    assert ["Element", "Island", "Quantity", "Value", "Limit"] in headings


def test_an_unchecked_plan_does_not_claim_to_keep_its_limits():
    page = UNUSUAL["unchecked"]().to_html()
    assert "Not checked in AC" in page
    assert "No limit is broken" not in page


def test_the_slider_moves_the_map_the_voltages_and_the_table(visit):
    page = visit(two_islands())
    assert texts(page, "#caption") == ["Period 4 of 4: 4.5 of 4.75 MW served, 6 of 7 buses live, new branches: 1"]
    assert buses_of(page, "Island 0 (gen 0)") == [0, 1, 2, 3]
    assert len(texts(page, "#voltage .scatterlayer .point")) == 2 * 6

    press(page, "LEFT", "LEFT")
    assert texts(page, "#caption") == ["Period 2 of 4: 2 of 4.75 MW served, 4 of 7 buses live, new branches: 1"]
    assert buses_of(page, "Island 0 (gen 0)") == [0, 1]
    assert buses_of(page, "New in this period") == [4, 5]
    assert buses_of(page, "Dark buses") == [2, 3, 6]
    assert len(texts(page, "#voltage .scatterlayer .point")) == 2 * 4
    voltages = solved(two_islands(), 2).res_bus.vm_pu.dropna().tolist()
    assert trace(page, "voltage", "AC")["y"] == pytest.approx(voltages, abs=1e-5)
    assert texts(page, "#periods .current td")[0] == "2"
    assert hover(page, "Island 0 (gen 0)", 1) == [
        *("bus 1", "Island 0 (gen 0)", "0.989898 pu in AC", "0.99 pu in the linear model", "1 of 1 MW served")
    ]
    assert hover(page, "Branches", 3) == ["line 3", "damaged", "never energised"]

    press(page, "HOME")
    assert buses_of(page, "New in this period") == []
    assert buses_of(page, "Dark buses") == [1, 2, 3, 4, 6]
    assert texts(page, "#periods .current") == []


def test_the_page_has_the_plans_tables_and_asks_for_nothing_else(chromium, visit):
    chromium.get("about:blank")
    chromium.get_log("performance")
    page = visit(two_islands())
    assert [name for name in texts(page, "#actions td") if name.startswith("line")] == [
        f"line {n}" for n in (0, 4, 1, 2)
    ]
    assert texts(page, "#dark-loads summary") == ["Reason: no path 1 row"]
    assert texts(page, "#dark-loads td")[:2] == ["load 4", "#6"]
    assert trace(page, "load", "Weight 1")["y"] == [0, 0, 2, 2.5]
    events = [json.loads(entry["message"])["message"] for entry in page.get_log("performance")]
    asked = [event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"]
    assert [url for url in asked if not url.startswith("data:")] == [page.current_url]


def test_names_stay_text(visit):
    page = visit(awkward_names())
    assert page.title == texts(page, "h1")[0] == f"Restoration plan: {AWKWARD_NAME}"
    for section in ("actions", "violations", "dark-loads"):
        assert AWKWARD_NAME in texts(page, f"#{section} td")
    assert texts(page, "#units .legendtext") == [f"gen 0: {AWKWARD_NAME}"]
    assert AWKWARD_NAME in texts(page, "#map .textpoint text")
    assert hover(page, "Branches", 1)[0] == f"line 1: {AWKWARD_NAME}"
    assert {f"bus 0: {AWKWARD_NAME}", f"gen 0: {AWKWARD_NAME}"} < set(hover(page, "Unit, running", 0))
    assert texts(page, "b, a[href], a[*|href]") == []


def test_printing_unfolds_a_long_list(visit):
    page = visit(run_blackstart(chain([0.01] * 80), lines_per_period=40, ac="off"))
    assert texts(page, "#actions details[open]") == []
    page.execute_script(
        "addEventListener('beforeprint', () => window.unfolded = document.querySelectorAll('[open]').length)"
    )
    page.print_page()
    assert page.execute_script("return window.unfolded") == 3
    assert texts(page, "#actions details[open]") == []


def test_a_plan_without_a_bound_shows_none():
    assert "<dt>Bound</dt>" in two_islands().to_html()
    assert "<dt>Bound</dt>" not in UNUSUAL["written"]().to_html()


@pytest.mark.parametrize("case", ["one bus", "every element", "many islands", "diverging", "written"])
def test_unusual_plans_open_in_every_period(visit, case):
    plan = UNUSUAL[case]()
    page = visit(plan)
    press(page, *["LEFT"] * plan.n_periods)
    assert texts(page, "#caption")[0].startswith("Period 0 of")
    assert len(texts(page, ".js-plotly-plot")) == 4
    assert not re.search(r"\b(nan|NaN|undefined|null)\b", page.execute_script("return document.body.innerText"))
