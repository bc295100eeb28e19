import networkx as nx
import pandapower as pp
import pandapower.networks as pn
import pandapower.topology as top
import pytest
from helpers.builders import chain, graph, line, mark, solved

from pp_blackstart import check_plan, run_blackstart


def switched(net, *ends, closed=True):
    for index, bus in ends:
        pp.create_switch(net, bus, index, "l", closed=closed)
    return net


def planned(net, budget=1, **options):
    """Also checks, from the stages, the budget, that only switches operate, and that the list leads to them."""
    plan = run_blackstart(net, switches_per_period=budget, **options)
    closed, actions = net.switch.closed.copy(), plan.actions.query("element_type == 'switch'")
    for period in range(plan.n_periods + 1):
        stage, rows = plan.stage(period), actions[actions.period == period]
        for row in rows.itertuples():
            assert closed[row.element] == (row.action == "open")
            closed[row.element] = row.action == "close"
        assert (rows.action == "close").sum() <= (budget if period else 0)
        assert closed.tolist() == stage.switch.closed.tolist()
        if period and stage.bus.in_service.any():
            whole = plan.stage(period)
            whole.bus["in_service"] = whole.line["in_service"] = whole.trafo["in_service"] = True
            assert set(top.unsupplied_buses(whole)) == set(stage.bus.index[~stage.bus.in_service])
    assert plan.ac_feasible
    audit = check_plan(net, plan.actions, switches_per_period=budget, periods=plan.n_periods)
    assert audit.ac_feasible and audit.objective == pytest.approx(plan.objective)
    return plan


def served(plan):
    return pytest.approx(plan.periods.served_mw.tolist(), abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_section_comes_alive_whole_for_one_closing(method):
    plan = planned(switched(chain([1, 1, 1, 1]), (0, 0), (3, 3)), method=method)
    assert served(plan) == [3, 4]
    assert plan.actions.query("period == 0").action.tolist() == ["open", "open", "start"]


def test_a_line_with_a_switch_at_each_end_takes_two_closings():
    plan = planned(switched(chain([1], c=1000.0), (0, 0), (0, 1)))
    assert served(plan) == [0, 1]
    assert solved(plan, 1).res_gen.q_mvar[0] == pytest.approx(-0.0314, abs=1e-4)


def test_a_section_stays_dark_if_its_least_load_is_too_much():
    net = switched(chain([1, 3], unit_mw=2), (0, 0))
    mark(net, "load", 1, min_share=1.0)
    assert planned(net).objective == 0
    assert run_blackstart(net, lines_per_period=1).objective == pytest.approx(2)


def test_a_damaged_section_waits_for_its_repair():
    net = switched(chain([1, 1, 1]), (0, 0), (1, 1))
    mark(net, "line", 2, available_from=4)
    assert served(planned(net, periods=4)) == [1, 1, 1, 3]


def test_no_switch_is_touched_inside_a_part_that_stays_dark():
    net = switched(chain([1, 1, 1]), (0, 0), (1, 1), (2, 2))
    net.line.loc[1, "in_service"] = False
    assert 2 not in planned(net).actions.query("element_type == 'switch'").element.tolist()


def test_a_loop_without_switches_runs_meshed():
    net = switched(graph([(0, 1), (1, 2), (2, 3), (3, 1)], {0: 9}, {2: 1, 3: 1}, r=1.0), (0, 0))
    plan = planned(net)
    assert served(plan) == [2] and plan.stage(1).line.in_service.all()
    assert "run meshed" in str(plan)


def test_a_second_unit_in_a_section_follows_the_first():
    plan = planned(graph([(0, 1), (1, 2)], {0: 2, 2: 1}, {1: 2.5}))
    assert served(plan) == [2.5]
    assert solved(plan, 1).gen.slack.tolist() == [True, False]


def test_parallel_branches_run_together():
    net = chain([1.5], mva=1.0)
    line(net, 0, 1, mva=1.0)
    assert served(planned(switched(net, (0, 1), (0, 0), (1, 0), (1, 1)), 2)) == [1, 1.5]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_ties_restore_all_that_faults_on_oberrhein_leave_reachable():
    net = pn.mv_oberrhein()
    faults = [5, 40, 150]
    net.load["scaling"] = 0.3  # so that no line limit stands in the way
    net.line.loc[faults, "in_service"] = False
    plan = planned(net, 60)

    # Each fault takes out the buses that no switch parts from it.
    has_switch = set(zip(net.switch.element, net.switch.bus, strict=True))
    sections = nx.Graph(
        [
            (("line", i), bus)
            for i, row in net.line.iterrows()
            for bus in (row.from_bus, row.to_bus)
            if (i, bus) not in has_switch
        ]
    )
    lost = {
        node for i in faults if ("line", i) in sections for node in nx.node_connected_component(sections, ("line", i))
    }
    sound = top.create_nxgraph(net, respect_switches=False, nogobuses=[bus for bus in lost if bus in net.bus.index])
    reachable = set().union(*(nx.node_connected_component(sound, bus) for bus in net.ext_grid.bus))
    demand = (net.load.p_mw * net.load.scaling)[net.load.bus.isin(reachable)].sum()
    assert plan.periods.served_mw.iloc[-1] == pytest.approx(demand)
    assert (plan.stage(plan.n_periods).switch.closed & ~net.switch.closed).any()
