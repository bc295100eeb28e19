"""The page as a file, and in a real browser."""

import json
import re

import pytest
from helpers.browser import start_chromium
from helpers.builders import chain, solved
from helpers.order_cases import audit_of, short_of_power, with_record
from helpers.repairs import placed, star, with_crews
from helpers.report_cases import AWKWARD_NAME, UNUSUAL, awkward_names, two_islands

from pp_blackstart import InputError, run_blackstart


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    driver = start_chromium(tmp_path_factory.mktemp("profile"))
    yield driver
    driver.quit()


@pytest.fixture
def visit(chromium, tmp_path):
    def open_report(plan, width=1100, **arguments):
        metrics = {"width": width, "height": 1200, "deviceScaleFactor": 1, "mobile": False}
        chromium.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        plan.to_html(tmp_path / "report.html", **arguments)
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


def test_the_verdict_and_the_order_come_first():
    order = re.findall(r'<(?:p|section) id="([\w-]+)"', two_islands().to_html())
    assert order == [
        *("verdict", "order", "assumptions", "network", "caption"),
        *("curves", "violations", "screens", "dark-loads"),
    ]


def test_the_lists_have_their_headings():
    page = run_blackstart(chain([2.0], unit_mw=1.0, r=2.0), ac="check").to_html()
    headings = [re.findall(r"<th[^>]*>([^<]+)", head) for head in re.findall(r"<thead>(.*?)</thead>", page)]
    assert ["Step", "Time", "Station", "What to do", "Restores MW", "Done"] in headings
    assert ["Step", "Element", "Island", "Quantity", "Value", "Limit"] in headings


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
        *("bus 1", "Island 0 (gen 0)", "0.989898 pu in AC", "0.99 pu in the linear model", "1 of 1 MW served"),
        "tag 1: load 0",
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
    assert [text.split()[2] for text in texts(page, "#actions .instruction") if "line" in text] == ["0", "4", "1", "2"]
    assert texts(page, "#dark-loads summary") == ["Reason: no path 1 row"]
    assert texts(page, "#dark-loads td")[:2] == ["load 4", "#6"]
    assert trace(page, "load", "Weight 1")["y"] == [0, 0, 2, 2.5]
    events = [json.loads(entry["message"])["message"] for entry in page.get_log("performance")]
    asked = [event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"]
    assert [url for url in asked if not url.startswith("data:")] == [page.current_url]


def test_names_stay_text(visit):
    page = visit(awkward_names())
    assert page.title == texts(page, "h1")[0] == f"Restoration plan: {AWKWARD_NAME}"
    for section in ("violations", "dark-loads"):
        assert AWKWARD_NAME in texts(page, f"#{section} td")
    for place in ("#actions .instruction", "#actions .island", "#preparation li", "#key-loads tbody tr"):
        assert AWKWARD_NAME in texts(page, place)[0]
    assert texts(page, "#units .legendtext") == [f"gen 0: {AWKWARD_NAME}"]
    assert AWKWARD_NAME in texts(page, "#map .annotation-text")
    assert hover(page, "Branches", 1)[0] == f"line 1: {AWKWARD_NAME}"
    assert {f"bus 0: {AWKWARD_NAME}", f"gen 0: {AWKWARD_NAME}"} < set(hover(page, "Unit, running", 0))
    assert texts(page, "b, :not(nav) > a[href], :not(nav) > a[*|href]") == []


def test_printing_unfolds_a_long_list(visit):
    page = visit(run_blackstart(chain([0.01] * 80), lines_per_period=40, ac="off"))
    assert texts(page, "#actions details[open]") == []
    page.execute_script(
        "addEventListener('beforeprint', () => window.unfolded = document.querySelectorAll('#actions [open]').length)"
    )
    page.print_page()
    assert page.execute_script("return window.unfolded") == 3
    assert texts(page, "#actions details[open]") == []


def test_the_order_has_times_islands_boxes_and_isolation_points(visit):
    page = visit(two_islands(), start="08:30")
    period_2 = "#actions details:nth-of-type(3)"
    assert texts(page, f"{period_2} summary") == ["Period 2, from 08:45 2 steps, ends with 2 of 4.75 MW served"]
    assert texts(page, f"{period_2} .island") == ["Island 5 (gen 1)"]
    assert texts(page, f"{period_2} tr:last-child td") == [
        "6",
        "08:45",
        "bus 4",
        "Pick up load 3 at bus 4",
        "1.000",
        "",
    ]
    assert len(texts(page, "#actions input[type=checkbox]")) == len(two_islands().actions)
    assert texts(page, "#isolation li span")[0] == "Make sure that line 3 is disconnected at bus 3"


def test_the_weightiest_loads_are_tagged_with_the_time_at_which_they_are_back(visit):
    def black_tags():
        tags = page.execute_script("return document.getElementById('map').layout.annotations")
        return [tag["text"] for tag in tags if tag["bgcolor"] == "#1a1a1a"]

    page = visit(two_islands(), start="08:30")
    tags = ["1 · 08:30", "2 · 08:45", "3 · 09:00", "4 · 09:15", "5 · stays dark"]
    assert texts(page, "#map .annotation-text") == [*tags, "gen 0", "gen 1"]
    assert texts(page, "#key-loads tr:nth-child(2) td") == ["2", "load 3", "bus 4", "5", "1 MW", "08:45 (period 2)"]
    assert black_tags() == tags[:4]
    press(page, "LEFT", "LEFT")
    assert black_tags() == tags[:2]


def test_a_load_that_is_back_in_part_is_not_said_to_be_whole(visit):
    page = visit(short_of_power())
    assert texts(page, "#map .annotation-text")[:2] == ["1 · 0:00", "2 · only in part"]
    assert texts(page, "#key-loads tr:nth-child(2) td")[-2:] == ["0:15 (period 2)", "no, 33.3 %"]


def test_what_goes_dark_again_is_back_only_when_it_stays(visit):
    switching = [(1, "energise", "line", 0), (1, "energise", "line", 1), (2, "open", "line", 0), (3, "open", "line", 1)]
    page = visit(audit_of(chain([1, 0.5]), [*switching, (4, "energise", "line", 0)]))
    assert texts(page, "#key-loads td:last-child") == ["0:45 (period 4)", "stays dark"]
    assert hover(page, "Branches", 1) == ["line 1", "dark from period 2"]


def test_periods_in_which_nothing_happens_are_folded(visit):
    page = visit(short_of_power())
    assert texts(page, "#periods td:first-child") == ["1", "2", "3\N{EN DASH}5"]
    assert texts(page, "#actions .idle") == ["Periods 3 to 5, from 0:30 nothing to do"]
    press(page, "LEFT")
    assert texts(page, "#periods .current td")[0] == "3\N{EN DASH}5"


def test_a_new_plan_shows_what_it_has_changed(visit):
    page = visit(two_islands().replan(1, {"line": [4]}), start="09:00")
    assert texts(page, "#revisions p") == [
        "Steps, against what was left of the earlier order: 2 dropped and 4 earlier."
    ]
    moved = ["1", "Energise line 1 from bus 1 to bus 2", "09:15 (period 2)", "09:00 (period 1)"]
    assert texts(page, "#revisions details:last-child tr:first-child td") == moved


def test_a_plan_without_steps_says_so(visit):
    page = visit(with_record(two_islands(), actions=two_islands().actions[:0], step_sizes=()))
    assert texts(page, "#actions p") == ["There is nothing to switch."]


def test_a_narrow_page_does_not_scroll_sideways_and_names_its_many_units(visit):
    page = visit(UNUSUAL["many islands"](), width=500)
    assert page.execute_script("return document.documentElement.scrollWidth") <= 500
    assert page.execute_script("return document.getElementById('map')._fullLayout._size.w") > 400
    assert {f"gen {unit}" for unit in range(9)} < set(texts(page, "#map .annotation-text"))


def test_zooming_in_keeps_the_zoom_and_tags_only_what_is_in_view(visit):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.wait import WebDriverWait

    page = visit(two_islands())
    area = page.find_element("css selector", "#map .nsewdrag")
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", area)
    ActionChains(page).move_to_element_with_offset(area, -360, -40).click_and_hold().move_by_offset(
        200, 80
    ).release().perform()
    WebDriverWait(page, 20, 0.05).until(lambda _: texts(page, "#map .annotation-text") == ["1 · 0:00", "gen 0"])
    press(page, "LEFT")
    assert texts(page, "#map .annotation-text") == ["1 · 0:00", "gen 0"]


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


def test_the_map_has_the_crews_routes_and_the_curve_their_jobs(visit):
    net = placed(star([2, 1], [60, 60]), [(0, 0), (6000, 0), (0, 8000)])
    net.line["name"] = ["<b>East</b>", "North"]
    page = visit(with_crews(net, [0], crew_speed_kmh=6), start="08:00")
    route = trace(page, "map", "Crew 0")
    assert route["x"][0] > route["x"][1]
    assert route["y"][0] < route["y"][1]
    assert "crew 0, 08:30 to 09:30" in route["hovertext"][0]
    assert trace(page, "load", "Repair")["base"] == pytest.approx([1, 0.5 + 140 / 60])
    assert "repaired <b>East</b>" in texts(page, ".repair .instruction")[0]
