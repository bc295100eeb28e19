"""The command line, on a chain with a unit at bus 0 and loads of 1, 2 and 3 MW."""

import inspect
import shlex
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pandapower as pp
import pytest
import released
from helpers.builders import chain
from helpers.order_cases import printed
from typer.testing import CliRunner

import pp_blackstart.run
from pp_blackstart import Plan, SolverError, __version__, load_plan, run_blackstart
from pp_blackstart.cli import app
from pp_blackstart.cli.options import AcMode, Method, Outage, Rules, Solver, Solving
from pp_blackstart.options import CHOICES

SAVED = released.FOLDER / "0.1.0" / "plan_chain.json"


@pytest.fixture(scope="module")
def net_json():
    net = chain([1.0, 2.0, 3.0])
    net.line["name"] = ["=E01", "middle", "end"]
    return pp.to_json(net)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, net_json):
    monkeypatch.chdir(tmp_path)
    Path("net.json").write_text(net_json)


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than planning."""
    monkeypatch.setattr(Plan, "to_html", lambda plan, path, start: path.write_text(""))


def run(line, code=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def served_mw():
    return load_plan("out/plan.json").periods.served_mw.round(4).tolist()


def test_plan_writes_its_files():
    assert "Every stage holds in AC" in run("plan net.json --lines-per-period 1 --out out --xlsx")
    assert {path.name for path in Path("out").iterdir()} == {
        "plan.json",
        "actions.csv",
        "actions.xlsx",
        "order.xlsx",
        "report.html",
    }
    assert served_mw() == [1, 3, 6]
    assert ",'=E01," in Path("out/actions.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--lines-per-period 2,1", [3, 6]),
        ("--lines-per-period 1 --periods 3 --damage line:middle=3", [1, 1, 3]),
        ("--lines-per-period 1 --periods 1 --damage line:=E01 --unit bus:3=10", [5]),
        ("--periods 1 --unit gen:0=4 --reserve 0.5 --ac off", [2]),
    ],
)
def test_flags_change_the_plan(no_report, flags, expected):
    run(f"plan net.json --out out {flags}")
    assert served_mw() == expected


def test_tables_change_the_plan_and_flags_overrule_them(no_report):
    Path("units.csv").write_text("element_type;element;max_p_mw\ngen;0;2,5\n")
    Path("loads.csv").write_text("element,weight\n0,4\n1,3\n")
    Path("damage.csv").write_text("name,available_from\nend,2\n")
    Path("profiles.csv").write_text("period,load:0\n1,0.25\n2,1.5\n")
    tables = "--unit-table units.csv --load-table loads.csv --damage-table damage.csv --profile-table profiles.csv"
    run(f"plan net.json {tables} --weight load:2=9 --lines-per-period 3,3 --no-keep-loads-on --ac off --out out")
    plan = load_plan("out/plan.json")
    assert plan.periods.value.tolist() == pytest.approx([0.25 * 4 + 2 * 3, 2.5 * 9])


def test_every_option_of_run_blackstart_has_a_flag():
    flags = {field.name for group in (Rules, Solving) for field in fields(group)} - {"crew_buses"}
    without = {"net", "write_to_net", "profiles", "travel_minutes", "extra_constraints", "damaged", "unknown"}
    assert flags == set(inspect.signature(run_blackstart).parameters) - without
    choices = {"outage": Outage, "ac": AcMode, "method": Method, "solver": Solver}
    assert {name: tuple(each.value for each in kind) for name, kind in choices.items()} == CHOICES


def test_replan_keeps_the_options_and_takes_new_damage(no_report):
    run(f"replan '{SAVED}' --period 1 --periods 3 --damage line:2=3 --out out")
    assert served_mw() == [3, 3, 6]


def test_a_plan_that_fails_in_ac_exits_with_1_and_is_still_written(no_report):
    # The linear model loads the unit in full, and the losses come on top.
    pp.to_json(chain([5.0], unit_mw=2.0, r=1.0), "lossy.json")
    output = run("plan lossy.json --ac check --out out", 1)
    assert "FAILS" in output
    assert "Violations:" in output
    assert load_plan("out/plan.json").ac_feasible is False


def test_the_order_and_the_report_begin_at_the_start_and_the_order_can_be_checked():
    run("plan net.json --lines-per-period 1 --out out --start '2026-03-01 08:30'")
    heading = "Period 3, from 2026-03-01 09:00"
    assert [f"{heading}: ends with 6 of 6 MW served"] in printed("out/order.xlsx", "Steps")
    assert heading in Path("out/report.html").read_text("utf-8")
    assert "passed over" not in run("check net.json out/order.xlsx --lines-per-period 1")


def test_check_audits_an_exported_list(no_report):
    run("plan net.json --lines-per-period 3 --out out")
    run("check net.json out/actions.csv --lines-per-period 3")
    assert "Violations:" in run("check net.json out/actions.csv --lines-per-period 1", 1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plan nothing.json", "nothing.json: the file cannot be read"),
        ("plan net.json --lines-per-period 0", "--lines-per-period: 0 is not allowed"),
        ("plan net.json --lines-per-period many", "--lines-per-period: 'many' is not allowed"),
        ("plan net.json --unit bus:1", "--unit bus:1: a new unit needs a rating"),
        ("plan net.json --weight load:0=1,5", "decimal point"),
        ("plan net.json --weight load:0=-1", "load.weight, row 0"),
        ("plan net.json --damage line:9 --weight load:7=1 --unit-table none.csv", "3 faults"),
        ("plan net.json --xlsx", "no folder"),
        ("plan net.json --start 08:30", "no folder"),
        ("plan nothing.json --out out --start 8h30", "--start: '8h30' is not a time"),
        ("plan net.json --out out --start '2026-03-01 08:30' --period-minutes 1e15", "--period-minutes: 1000"),
        ("plan net.json --out out --start '9999-12-31 23:50' --lines-per-period 1", "--start: from 9999-12-31 23:50"),
        pytest.param(f"plan net.json --periods {'9' * 400}", "--periods: 999", id="periods of 400 digits"),
        pytest.param(f"plan net.json --damage line:{'9' * 400}", "index is too large", id="an index of 400 digits"),
        ("replan net.json --period 1", "not a saved plan"),
        (f"replan '{SAVED}' --period 9", "no period 9"),
    ],
)
def test_bad_input_exits_with_2(line, message):
    assert message in run(line, 2)


def files_in_out():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


def test_a_run_removes_what_only_an_earlier_run_wrote_and_keeps_the_users_files(no_report):
    Path("damage.csv").write_text("element_type,element,repair_minutes\nline,2,10\n")
    run("plan net.json --damage-table damage.csv --crews 1 --xlsx --screen --out out")
    Path("out/notes.txt").write_text("mine")
    assert "Removed actions.xlsx, screens.csv, repairs.csv of an earlier run" in run("plan net.json --out out")
    assert set(files_in_out()) == {"plan.json", "actions.csv", "order.xlsx", "report.html", "notes.txt"}
    Path("damage.csv").rename("out/repairs.csv")
    assert "Kept repairs.csv" in run("plan net.json --out out --xlsx")
    assert "Kept actions.xlsx, repairs.csv" in run("check net.json out/actions.xlsx --out out")


@pytest.mark.parametrize(("error", "code"), [(OSError(28, "No space left"), 2), (KeyboardInterrupt(), 130)])
def test_a_run_that_fails_while_it_writes_leaves_the_earlier_files(no_report, monkeypatch, error, code):
    def fail(*args, **keywords):
        raise error

    run("plan net.json --lines-per-period 1 --xlsx --out out")
    before = files_in_out()
    monkeypatch.setattr(Plan, "to_html", fail)
    run("plan net.json --lines-per-period 2 --out out", code)
    assert files_in_out() == before


def test_a_wrong_travel_table_is_named_by_its_flag():
    Path("damage.csv").write_text("element_type,element,repair_minutes\nline,2,10\n")
    Path("travel.csv").write_text("from_bus,to_bus,minutes\n0,99,5\n")
    output = run("plan net.json --damage-table damage.csv --crew-buses 0 --travel-table travel.csv", 2)
    assert output.startswith("Error: --travel-table: it has buses that are missing from the net: 99")


def test_a_profiles_headers_are_checked_before_its_cells():
    Path("day.csv").write_text("period,load:0,load:9\n1,1,much\n")
    assert run("plan net.json --profile-table day.csv", 2).startswith("Error: day.csv: in the column 'load:9'")


def test_bad_input_leaves_no_folder():
    run("plan net.json --out out/deep --reserve 2", 2)
    assert not Path("out").exists()


@pytest.mark.parametrize("out", ["net.json", "net.json/below", "taken", "x" * 300])
def test_an_unusable_folder_is_found_before_the_net_is_read(out):
    Path("taken/report.html").mkdir(parents=True)
    assert run(f"plan nothing.json --out {out}", 2).startswith("Error: --out: ")


@pytest.mark.parametrize(
    ("line", "name"), [("check net.json actions.csv", "actions.csv"), ("replan plan.json --period 1", "plan.json")]
)
def test_an_input_is_never_overwritten(line, name):
    Path(name).write_text("mine")
    assert "would be overwritten" in run(f"{line} --out .", 2)
    assert Path(name).read_text() == "mine"


@pytest.mark.parametrize(("error", "code"), [(SolverError("no licence"), 3), (ZeroDivisionError("no licence"), 4)])
def test_solver_trouble_and_bugs_have_their_own_codes(monkeypatch, error, code):
    def fail(*args):
        raise error

    monkeypatch.setattr(pp_blackstart.run, "plan_restoration", fail)
    output = run("plan net.json", code)
    assert "no licence" in output
    assert ("Traceback" in output) == (code == 4)


def test_the_program_starts_without_the_heavy_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "pp_blackstart", "--version"]
    result = subprocess.run(command, capture_output=True, text=True, check=True, cwd=Path(__file__).parents[2])
    assert result.stdout == f"pp-blackstart {__version__}\n"
    assert not {"numpy", "pandas", "pandapower", "pyomo"} & set(result.stderr.split())
