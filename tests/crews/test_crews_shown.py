"""The crews in the order, the plot, the saved plan, the audit, the study and on the command line."""

import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from helpers.repairs import HOURLY, order_of, periods_of, placed, star, with_crews
from helpers.switch_states import three_feeders
from typer.testing import CliRunner

from pp_blackstart import InputError, check_plan, load_plan, plots, run_blackstart, run_study, sample_damage, study
from pp_blackstart.cli import app

ON_THE_ROAD = {"crews": [0], "crew_speed_kmh": 6}


def spread_out():
    """The crew drives 30 minutes to line 0, works an hour, drives 50 minutes to line 1, and works another."""
    net = placed(star([2, 1], [60, 60]), [(0, 0), (6000, 0), (0, 8000)])
    net.line["name"] = ["=East", "North"]
    return net


@pytest.fixture(scope="module")
def plan():
    return with_crews(spread_out(), **ON_THE_ROAD)


def test_the_summary_says_how_long_the_work_takes(plan):
    assert "1 crew does 2 repairs in 3 h 20 min" in str(plan)


def test_the_order_has_each_repair_before_the_step_that_needs_it(plan, tmp_path):
    plan.save_order(tmp_path / "order.xlsx", start="08:00")
    book = openpyxl.load_workbook(tmp_path / "order.xlsx")
    rows = [" ".join(str(cell) for cell in row[:5] if cell) for row in book["Steps"].iter_rows(values_only=True)]
    for name, done in (("=East", "by 09:30"), ("North", "by 11:20")):
        repair, step = (row for row in rows if name in row)
        assert repair.startswith(f"Repair {done}")
        assert "Energise" in step
    assert "08:30 to 09:30. Period 3 needs it" in [cell for row in book["Crews"].values for cell in row]
    assert not any(cell.data_type == "f" for sheet in book for row in sheet.rows for cell in row)
    audit = check_plan(spread_out(), tmp_path / "order.xlsx", **HOURLY, **ON_THE_ROAD)
    assert audit.violations.empty
    assert audit.objective == pytest.approx(plan.objective)


def test_an_isolation_point_that_a_step_opens_only_after_work_has_started_is_still_to_open(tmp_path):
    net = three_feeders()
    net.line["repair_minutes"] = 180
    steps = [(1, "open", "S1-2"), (1, "close", "S0-1"), (2, "open", "S2-1"), (2, "close", "S3-5")]
    listed = pd.DataFrame(steps, columns=["period", "action", "name"])
    audit = check_plan(net, listed, outage="local", damaged={"line": [1]}, crews=1, period_minutes=60)
    audit.save_order(tmp_path / "order.xlsx")
    states = [row[3] for row in openpyxl.load_workbook(tmp_path / "order.xlsx")["Isolation"].values]
    assert states[-2:] == ["Open from step 1", "STILL TO OPEN: the crew starts before step 3"]


def test_the_plot_has_a_bar_for_each_job(plan):
    ax = plots.repairs(plan)
    bars = [(bar.get_x(), bar.get_width()) for bars in ax.containers for bar in bars]
    plt.close(ax.figure)
    assert bars == [pytest.approx((0.5 + 30 / 60, 1)), pytest.approx((0.5 + 140 / 60, 1))]


def test_the_plot_tells_apart_a_repair_that_restores_nothing():
    ax = plots.repairs(with_crews(star([1, 0], [60, 60])))
    first, second = (bars[0].get_facecolor() for bars in ax.containers)
    plt.close(ax.figure)
    assert first != second
    assert "Repair that restores nothing" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_repair_that_frees_a_bus_is_needed_although_its_line_carries_nothing(tmp_path):
    net = three_feeders()
    net.switch = net.switch.drop(12)  # nothing parts the open tie from bus 3
    net.line["repair_minutes"] = 60
    plan = run_blackstart(net, outage="local", damaged={"line": [6]}, crews=1, period_minutes=60)
    assert plan.periods.served_mw.round(2).tolist()[:2] == [5, 6]
    plan.save_order(tmp_path / "order.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "order.xlsx")["Crews"].values for cell in row]
    assert "0:00 to 1:00. Period 2 needs it" in cells
    ax = plots.repairs(plan)
    plt.close(ax.figure)
    assert "Repair that restores nothing" not in [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_plan_without_crews_says_so_in_the_plot(planned):
    assert planned[1].repairs.empty
    ax = plots.repairs(planned[1])
    plt.close(ax.figure)
    assert "no repairs by crews" in ax.get_title()


def test_a_saved_plan_keeps_its_repairs_and_its_travel_table(tmp_path):
    table = pd.DataFrame({"from_bus": [1], "to_bus": [2], "minutes": [45]})
    plan = with_crews(spread_out(), [1], travel_minutes=table)
    plan.save(tmp_path / "plan.json")
    loaded = load_plan(tmp_path / "plan.json")
    pd.testing.assert_frame_equal(loaded.repairs, plan.repairs)
    assert loaded.replan(1).repairs.start_minute.tolist() == [45]


def energising(periods):
    rows = [(0, "start", "gen", 0), *((period, "energise", "line", line) for line, period in periods.items())]
    return pd.DataFrame(rows, columns=["period", "action", "element_type", "element"])


def test_an_audit_finds_the_order_that_suits_the_list():
    audit = check_plan(spread_out(), energising({1: 2, 0: 3}), crews=1, **HOURLY)
    assert audit.violations.empty
    assert order_of(audit) == [1, 0]


def test_an_audit_says_when_the_crews_cannot_keep_up():
    audit = check_plan(spread_out(), energising({0: 2, 1: 2}), crews=1, **HOURLY)
    assert len(audit.violations) == 1
    assert "There is no order in which the crews keep up" in " ".join(audit.assumptions)


def test_drawn_repair_times_lie_in_their_range_and_leave_the_damage_as_it_is():
    net = star([1.0] * 20, [])
    storms = sample_damage(net, 5, 0.5, seed=2, repair_minutes=(30, 90))
    assert [storm.damaged for storm in storms] == [storm.damaged for storm in sample_damage(net, 5, 0.5, seed=2)]
    assert all(storm.repair_minutes["line"].keys() == storm.damaged["line"].keys() for storm in storms)
    minutes = [work for storm in storms for work in storm.repair_minutes["line"].values()]
    assert 30 <= min(minutes) < 45 < 75 < max(minutes) <= 90


@pytest.mark.parametrize("given", [{"repair_minutes": -1}, {"repair_minutes": (9, 3)}, {"repair_period": 2}])
def test_bad_repair_times_are_not_drawn(given):
    with pytest.raises(InputError, match="repair_minutes"):
        sample_damage(star([1], []), 1, 0.5, **{"repair_minutes": 60, **given})


def test_a_study_says_what_one_more_crew_saves():
    from concurrent.futures import ThreadPoolExecutor

    net, columns = star([2, 1], []), ["scenario", "element_type", "element", "repair_minutes"]
    storms = pd.DataFrame([("both", "line", 0, 60), ("both", "line", 1, 120), ("bad", "line", 0, -1)], columns=columns)
    with ThreadPoolExecutor(1) as executor:
        one, two = (run_study(net, storms, executor, crews=crews, **HOURLY) for crews in (1, 2))
    assert one.energy_not_served_mwh[0] == pytest.approx(2 * 1 + 1 * 3)
    assert two.energy_not_served_mwh[0] == pytest.approx(2 * 1 + 1 * 2)
    assert "negative" in one.error[1]
    assert periods_of(study.plan_scenario(net, storms, 0, crews=1, **HOURLY)) == {0: 2, 1: 4}


def command(line, code=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def test_the_command_line_takes_the_minutes_from_the_damage_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(star([2, 1, 50], []), "net.json")
    Path("damage.csv").write_text("element_type;element;Repair minutes\nline;0;90,5\nline;1;60\n")
    Path("more.csv").write_text("element_type,element,repair_minutes\nline,2,10\n")
    Path("travel.csv").write_text("from_bus,to_bus,minutes\n1,2,10\n1,3,10\n2,3,10\n")
    rules = "--damage-table damage.csv --travel-table travel.csv --crew-buses 1 --period-minutes 60"
    assert "Repairs:" in command(f"plan net.json {rules} --lines-per-period 5 --out first")
    assert pd.read_csv("first/repairs.csv").end_minute.tolist() == [90.5, 160.5]
    command(f"check net.json first/actions.csv {rules}")
    command("replan first/plan.json --period 1 --damage-table more.csv --out second")
    assert order_of(load_plan("second/plan.json")) == [0, 2, 1]
    Path("more.csv").write_text("element_type,element,repair_minutes\nline,0,200\n")
    command("replan first/plan.json --period 1 --damage-table more.csv --out third")
    assert pd.read_csv("third/repairs.csv").iloc[0][["element", "start_minute", "end_minute"]].tolist() == [0, -60, 200]
    assert "--crew-buses" in command("plan net.json --damage-table damage.csv --crew-buses 99", 2)
    Path("damage.csv").write_text("element_type,element,repair_minutes\nline,0,-5\n")
    assert "negative" in command(f"plan net.json {rules}", 2)
