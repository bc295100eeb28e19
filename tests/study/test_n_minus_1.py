"""The N-1 table, in Python and on the command line."""

from concurrent.futures import ThreadPoolExecutor

import pandapower as pp
import pandas as pd
import pytest
from helpers.switch_states import three_feeders
from typer.testing import CliRunner

from pp_blackstart import InputError, load_plan, run_study
from pp_blackstart.cli import app
from pp_blackstart.study import n_minus_1, plan_scenario


@pytest.fixture
def executor():
    with ThreadPoolExecutor(1) as pool:
        yield pool


@pytest.fixture
def net():
    net = three_feeders()
    net.switch.loc[net.switch.name == "S5-6", "effort"] = 1e6  # stuck, in a way that JSON keeps
    return net


def test_each_fault_has_what_it_interrupts_what_stays_dark_and_its_operations(net, executor):
    table = n_minus_1(net, executor=executor)
    assert table.name.tolist() == net.line.name.tolist() and table.ac_feasible.all()
    # The ties hang on bus 5 and on bus 6, so a fault on one trips that feeder.
    assert table.interrupted_mw.tolist() == [3, 3, 3, 2, 2, 1, 2, 1]
    assert table.dark_mw.tolist() == [0, 0, 0, 0, 0, 1, 0, 0]
    assert table.n_operations.tolist() == [2, 4, 4, 2, 4, 0, 2, 2]


def test_a_row_is_that_of_the_scenarios_plan(net, executor):
    scenarios = [{"damaged": {"bus": [2]}}, {"damaged": {"line": [1], "switch": [2]}}]
    options = {"outage": "local", "operations_per_period": 1, "damaged": {"load": [5]}}
    table = run_study(net, scenarios, executor, **options)
    assert table.dark_mw.tolist() == [2, 2] and table.n_operations.tolist() == [4, 2]  # with the damaged load
    assert plan_scenario(net, scenarios, 0, **options).objective == table.objective[0]


def test_other_tables_are_refused(net):
    with pytest.raises(InputError, match="'load' is not allowed"):
        n_minus_1(net, "load")


def test_the_commands_plan_one_fault_and_all(net, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net.switch.loc[2, "name"] = "L1-2"  # a name alone still means the line
    pp.to_json(net, "net.json")
    one = CliRunner().invoke(app, "plan net.json --outage local --damage L1-2 --damage switch:2 --out one")
    assert one.exit_code == 0 and load_plan("one/plan.json").periods.served_mw.tolist() == [5]
    assert CliRunner().invoke(app, "check net.json one/order.xlsx --outage local --damage line:1").exit_code == 0
    every = CliRunner().invoke(app, "n-1 net.json --workers 1 --out all")
    assert every.exit_code == 0 and "Load stays dark after 1 of them, at most 1 MW." in every.output
    assert pd.read_csv("all/n-1.csv").n_operations.tolist() == [2, 4, 4, 2, 4, 0, 2, 2]
