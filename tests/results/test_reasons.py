"""A dark load's reason names what really keeps it dark: the element, its value, the limit and its column."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers.builders import buses, chain, graph, line, load, unit
from helpers.dss_circuits import BASES, SOURCE, written
from helpers.lifted_limits import outcomes

from checkers import combos
from pp_blackstart import read_net, run_blackstart
from pp_blackstart.adapter.reading import read_case
from pp_blackstart.audit.interpreting import replay_actions
from pp_blackstart.audit.reading import read_actions
from pp_blackstart.options import Options
from pp_blackstart.results import known_limits
from pp_blackstart.results.dark import dark_load_table
from pp_blackstart.stages.linear import linear_flows

BUDGETS = ["lines_per_period", "switches_per_period", "operations_per_period"]


def details(net, **options):
    return run_blackstart(net, **options).dark_loads.set_index("element").detail.to_dict()


def switched(net):
    """Put a switch at both ends of every line, so that switches 2 n and 2 n + 1 are on line n."""
    for row in net.line.itertuples():
        pp.create_switches(net, [row.from_bus, row.to_bus], [row.Index] * 2, "l")
    return net


def ring():
    """The grid at bus 0, and loads 0, 1 and 2 of 1 MW at buses 1, 2 and 3. Switch 7 is open, at bus 0."""
    net = switched(graph([(0, 1), (1, 2), (2, 3), (3, 0)], {}, {1: 1, 2: 1, 3: 1}))
    pp.create_ext_grid(net, 0)
    net.switch["type"] = np.where(net.switch.bus == 0, "CB", "LBS")
    net.switch.loc[7, "closed"] = False
    return net


def after_a_fault(net, **options):
    return details(net, outage="local", damaged={"line": [0], **options.pop("damaged", {})}, **options)


@pytest.mark.parametrize("budget", BUDGETS)
def test_a_loading_limit_is_named_and_not_the_rating(budget):
    net = switched(chain([1.5], mva=2.0))
    net.line["max_loading_percent"], net.load["discrete"] = 50.0, True
    said = details(net, periods=2, **{budget: 4})[0]
    assert said.endswith("line 0 would pass its loading limit of 50 % and reach 75 % (max_loading_percent)")


def test_a_switch_that_limits_its_line_is_named():
    net = chain([2.0], mva=4 * 3**0.5)
    pp.create_switch(net, 0, 0, "l", in_ka=0.1)
    assert details(net) == {0: "line 0 is at the loading of 25 % that switch 0 allows (in_ka)"}


def test_limits_that_bind_together_are_all_named():
    net = chain([3.0], unit_mw=2.0, mva=2.5)
    net.load["discrete"] = True
    assert details(net)[0] == (
        "with all of a discrete load, gen 0 would pass its 2 MW and reach 3 MW (max_p_mw), "
        "and line 0 would pass 100 % of its rating and reach 120 % (max_i_ka)"
    )


def test_the_limit_may_be_one_that_only_the_whole_section_breaks():
    # Load 0 alone would fit, but no switch parts it from load 1, and line 1 is too weak for that.
    net = chain([0.1])
    line(net, 1, pp.create_bus(net, 10.0), mva=1.0)
    load(net, 2, 2.0)
    pp.create_switch(net, 0, 0, "l")
    assert details(net, operations_per_period=2)[0] == (
        "with all the load that no switch parts from the way there, "
        "line 1 would pass 100 % of its rating and reach 200 % (max_i_ka)"
    )


def test_cold_load_is_named_where_the_warm_load_would_fit():
    net = chain([1.0], unit_mw=1.5)
    net.load["discrete"], net.load["cold_load_factor"] = True, 2.0
    assert details(net)[0].startswith("with the cold-load surplus on top of all of a discrete load, gen 0 would pass")
    assert details(net)[0].endswith("its 1.5 MW and reach 2 MW (max_p_mw)")


def test_a_load_under_which_the_voltage_collapses_names_the_voltage():
    net = chain([10.0], r=10.0)
    net.load["discrete"] = True
    assert details(net)[0].endswith("would fall below its limit of 0.9 pu (min_vm_pu)")


def test_only_the_damage_that_is_in_the_way_is_named():
    said = details(graph([(0, 1), (0, 2), (2, 3)], {0: 9}, {1: 1, 3: 1}), damaged={"line": [0], "bus": [2]})
    assert said == {0: "damage to line 0 blocks the way (damaged)", 1: "damage to bus 2 blocks the way (damaged)"}


def test_a_missing_switch_is_named_where_a_tie_could_serve():
    net = ring()
    net.switch = net.switch.drop(1)
    assert after_a_fault(net) == {0: "no switch parts it from line 0, which is damaged (damaged)"}


def test_a_stuck_switch_is_named():
    assert after_a_fault(ring(), damaged={"switch": [1]}) == {
        0: "switch 1 is stuck closed, so that line 0, which is damaged, cannot be cut off (effort)"
    }
    assert set(after_a_fault(ring(), damaged={"switch": [7]}).values()) == {"switch 7 is stuck open (effort)"}


def test_an_effort_above_the_budget_is_named():
    net = ring()
    net.switch["effort"] = np.where(net.switch.index == 7, 45.0, 1.0)
    said = after_a_fault(net, operations_per_period=2, periods=30)
    assert set(said.values()) == {"switch 7 has an effort of 45, above the budget of 2 in a period (effort)"}
    assert after_a_fault(net, operations_per_period=46, periods=1) == {}


def test_a_switch_that_is_too_hard_to_open_is_named_beside_the_limit():
    net = chain([1.0, 2.0], unit_mw=2.0)
    pp.create_switches(net, [0, 1], [0, 1], "l")
    net.switch["effort"] = [1.0, 9.0]
    said = details(net, operations_per_period=2, periods=9)[0]
    assert said.endswith("(max_p_mw), and switch 1 has an effort of 9, above the budget of 2 in a period (effort)")


def test_a_spare_bus_is_not_called_damage():
    net = graph([(0, 1), (1, 2)], {0: 9}, {1: 1})
    net.bus.loc[2, "in_service"] = False
    pp.create_switch(net, 0, 0, "l")
    assert "damage" not in " ".join(details(net, operations_per_period=4).values())


def test_a_marked_unit_that_is_out_of_service_is_named():
    net = graph([(0, 1)], {0: 9, 1: 9}, {1: 1})
    net.gen["in_service"] = [True, False]
    plan = run_blackstart(net, damaged={"line": [0]})
    assert plan.dark_loads.detail.item().endswith("and the black-start unit gen 1 is out of service (in_service)")
    assert "gen 1 is marked black_start, but out of service, and stays off." in plan.assumptions


def test_a_damaged_unit_is_not_blamed_on_the_way():
    net = buses(2)
    unit(net, 0, 1.0)
    unit(net, 1, 1.0)
    load(net, 1, 0.5)
    assert details(net, damaged={"gen": [1]}) == {0: "gen 1 is damaged (damaged)"}


def test_a_late_repair_is_named_with_the_limit_that_would_bind_next():
    net = chain([1.0, 1.0], unit_mw=1.0)
    net.line["available_from"], net.load["weight"] = [1, 9], [2.0, 1.0]
    assert details(net, periods=2)[1] == (
        "line 1 is not repaired until period 9 (available_from), and gen 0 is at its 1 MW (max_p_mw)"
    )


def test_a_profile_that_limits_a_unit_is_named():
    profiles = {("gen", "p_mw"): pd.DataFrame({0: [0.5]})}
    assert details(chain([1.0], unit_mw=2.0), profiles=profiles) == {0: "gen 0 is at its 0.5 MW (profiles)"}


def test_a_reserve_is_blamed_only_if_the_load_would_fit_without_it():
    for demand_mw, column in ((0.9, "(reserve)"), (1.1, "(max_p_mw)")):
        net = chain([demand_mw], unit_mw=1.0)
        net.load["discrete"] = True
        assert details(net, reserve=0.2)[0].endswith(column)


def test_a_unit_on_one_phase_is_not_blamed_on_damage(tmp_path):
    battery = "New Storage.battery phases=1 bus1=head.1 kv=7.2 kwrated=500 kva=600 kwhrated=9000"
    net = read_net(written(tmp_path, f"{SOURCE}{battery}\nNew Load.L bus1=head kv=12.47 kw=100\n{BASES}"))
    net.storage["black_start"], net.ext_grid["black_start"] = True, False
    assert details(net, unbalanced=True) == {
        0: "battery lacks a phase of what would come on with it, and cannot start (phases)"
    }


def test_a_net_with_switches_that_is_planned_by_lines_is_told_of_operations():
    def is_told(net, budget):
        return any("Give operations_per_period" in note for note in run_blackstart(net, **{budget: 4}).assumptions)

    assert [is_told(switched(chain([1.0])), budget) for budget in BUDGETS] == [True, False, False]
    assert not is_told(chain([1.0]), "lines_per_period")


def test_a_large_net_gets_the_same_reasons_from_fewer_trials(monkeypatch):
    # A line limits the loads at buses 1 to 3, the voltage those at 4 to 6, and a small unit those at bus 9.
    net = graph([(1, 2), (2, 3), (4, 5), (5, 6), (0, 7), (7, 8)], {0: 100}, dict.fromkeys(range(1, 9), 1.0))
    line(net, 0, 1, mva=0.5)
    line(net, 0, 4, r=18.0)
    unit(net, pp.create_bus(net, 10.0), 0.5)
    for _ in range(3):
        load(net, 9, 1.0)
    one_by_one = run_blackstart(net, lines_per_period=8, periods=1).dark_loads
    monkeypatch.setattr(known_limits, "_FREE_WORK", 0)
    assert one_by_one.reason.tolist() == ["branch limit"] * 3 + ["voltage limit"] * 3 + ["unit limit"] * 3
    assert run_blackstart(net, lines_per_period=8, periods=1).dark_loads.reason.tolist() == one_by_one.reason.tolist()


def test_a_way_that_breaks_a_limit_at_no_load_is_tried_only_once_in_a_large_net(monkeypatch):
    # The transformer gives 1.2 pu, and five loads lie in a row behind it.
    net = graph([(bus, bus + 1) for bus in range(1, 6)], {0: 9}, dict.fromkeys(range(2, 7), 0.1))
    pp.create_transformer_from_parameters(net, 0, 1, 5.0, 10.0, 12.0, 0.0, 4.0, 0.0, 0.0)
    monkeypatch.setattr(known_limits, "_FREE_WORK", 0)
    _, *others = details(net, lines_per_period=9).values()
    assert len(others) == 4 and all(
        one.endswith("at bus 1 would pass its limit of 1.1 pu (max_vm_pu)") for one in others
    )


def test_a_load_that_nothing_blocks_is_said_to_be_missed():
    # An audit's stages, explained as if they were a plan's, stand in for a search that has missed a load.
    net = chain([1.0, 1.0])
    case = read_case(net, Options(lines_per_period=2, periods=1))
    actions, _ = read_actions(net, pd.DataFrame({"period": [1], "element_type": "line", "element": 0}), None, None)
    stages = replay_actions(case, actions)[0].stages
    dark = dark_load_table(stages, linear_flows(stages), is_audit=False)
    assert dark.reason.item() == "left out" and "the search did not find" in dark.detail.item()


@pytest.mark.parametrize(
    ("seed", "max_loading_percent"),
    [(50014, 100), (50018, 100), (50033, 8), (50026, 15)],
    ids=["counted operations", "unbalanced by switches", "local outage", "by lines"],
)
def test_lifting_the_named_limits_of_a_random_net_serves_more(seed, max_loading_percent):
    net, options, _ = combos.pinned(seed)
    net.line["max_loading_percent"] = float(max_loading_percent)
    found = list(outcomes(net, options, run_blackstart(net, **options)))
    assert found and [one.detail for one in found if not one.serves_more] == []
