"""The nets and calls behind the files of a release. They use the public interface only, so any release runs them.

A release has files for the examples that it could run, so the tests go by the files that they find.
"""

from functools import partial

import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
from helpers.builders import chain, graph, line, load, mark, unit

from pp_blackstart import check_plan, run_blackstart


def small(net):
    """The standard types would make up most of each file."""
    net.std_types = {kind: {} for kind in net.std_types}
    return net


def net_with_every_element():
    net = graph([(0, 1), (1, 2), (2, 3)], {0: 2.0}, {1: (1.0, 5), 2: 0.6, 3: (0.8, 2)}, r=0.3, x=0.2, c=100.0)
    net.gen["name"], net.gen["max_step_mw"] = "Diesel Süd", 1.2
    net.line["available_from"] = [1, 1, 3]
    net.load["discrete"], net.load["min_share"] = [False, True, False], [0.2, 0.0, 0.0]
    net.load["cold_load_factor"], net.load["cold_load_periods"] = 1.4, 1
    low, middle, lowest, far = pp.create_buses(net, 4, vn_kv=[0.4, 6.0, 0.4, 10.0])
    pp.create_transformer(net, 1, low, "0.4 MVA 10/0.4 kV")
    pp.create_transformer3w_from_parameters(net, 2, middle, lowest, 10, 6, 0.4, 1, 1, 1, 6, 6, 6, 1, 1, 1, 0.5, 0.1)
    pp.create_impedance(net, 3, far, 0.001, 0.001, 1.0)
    pp.create_switch(net, 1, 1, "l")
    pp.create_asymmetric_load(net, low, 0.02, 0.03, 0.01)
    pp.create_motor(net, middle, 0.1, 0.9)
    mark(net, "ext_grid", pp.create_ext_grid(net, far), black_start=True, available_from=5)
    mark(net, "sgen", pp.create_sgen(net, 2, 0.5), cranking_p_mw=0.05)
    pp.create_storage(net, 1, 0.0, 0.5, soc_percent=60, min_p_mw=-0.4, max_p_mw=0.4)
    return small(net)


def plan_with_rules():
    profiles = {("load", "p_mw"): pd.DataFrame({0: [1.0, 1.1, 1.2, 1.1, 1.0]})}
    rules = {"reserve": 0.1, "use_der": True, "period_minutes": 30, "profiles": profiles}
    return run_blackstart(net_with_every_element(), lines_per_period=[2, 2, 1, 1, 2], solver="highs", **rules)


def ring():
    net = graph([(0, 1), (1, 2), (2, 3), (3, 0)], {0: 5.0}, {1: 1.0, 2: (1.0, 3), 3: 1.0}, r=0.2, x=0.1)
    pp.create_switches(net, [0, 1, 2, 2, 0], [0, 1, 1, 2, 3], "l", closed=[True, True, True, False, True])
    return small(net)


def plan_with_real_switches():
    return run_blackstart(ring(), switches_per_period=2, solver="highs")


def plan_made_again():
    return run_blackstart(ring(), lines_per_period=1, solver="highs").replan(2, {"line": {1: 3}})


def audited_list():
    net = chain([1.0, 2.0], unit_mw=2.5)
    load(net, pp.create_bus(net, 10.0), 0.5)
    line(net, 2, 3)
    actions = pd.DataFrame({"period": [1, 1, 2], "element_type": "line", "element": [0, 2, 1]})
    return check_plan(small(net), actions, lines_per_period=1)


def second_line_is_late(model):
    model.late = pyo.Constraint(expr=model.branch_on["line", 1, 2] == 0)


def plan_with_constraints():
    options = {"lines_per_period": 1, "periods": 3, "ac": "off", "solver": "highs"}
    return run_blackstart(small(chain([1.0, 2.0])), extra_constraints=second_line_is_late, **options)


def open_ring():
    """Five buses with a switch at each end of each line, open at bus 3 towards bus 4. Loads of 1 MW are at 2 to 4."""
    edges = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)]
    net = graph(edges, {}, {2: (1.0, 3), 3: 1.0, 4: 1.0}, r=0.16, x=0.1)
    for index, ends in enumerate(edges):
        for bus in ends:
            pp.create_switch(net, bus, index, "l", (index, bus) != (3, 3), "CB" if bus == 0 else "LBS")
    net.load["name"] = ["Hospital", "Dairy", "Mühle"]
    return small(net)


def ring_on_the_grid():
    net = open_ring()
    pp.create_ext_grid(net, 0)
    return net


def ring_with_two_diesels():
    """Either carries one load, and both together carry all three. The grid is back in period 4."""
    net = open_ring()
    unit(net, 1, 1.6, name="North")
    unit(net, 4, 1.6, name="South")
    mark(net, "ext_grid", pp.create_ext_grid(net, 0), black_start=True, available_from=4)
    return net


def uneven_chain():
    net = chain([0.3, 0.2], unit_mw=1.5, r=0.3, x=0.2)
    pp.create_asymmetric_load(net, 2, p_a_mw=0.5, q_a_mvar=0.1)
    return small(net)


def ring_after_a_storm():
    net = ring_on_the_grid()
    net.line["repair_minutes"] = [50.0, 60.0, 60.0, 60.0, 100.0]
    return net


LOCAL_OUTAGE = {"outage": "local", "damaged": {"line": [0]}}
STORM = {"outage": "local", "damaged": {"line": [0, 4]}, "operations_per_period": 4, "period_minutes": 60}
TRAVEL = pd.DataFrame([(a, b, 5.0 * (b - a)) for a in range(5) for b in range(a + 1, 5)])
TRAVEL.columns = ["from_bus", "to_bus", "minutes"]
# The net and the options of the plans whose order is printed too.
ORDERS = {
    "counted": (ring_with_two_diesels, {"operations_per_period": 2, "periods": 5}),
    "local_outage": (ring_on_the_grid, LOCAL_OUTAGE),
    "joining": (ring_with_two_diesels, {"operations_per_period": 4, "periods": 5, "join_islands": True}),
    "phases": (uneven_chain, {"lines_per_period": 1, "unbalanced": True}),
    "crews": (ring_after_a_storm, {**STORM, "crews": [2], "travel_minutes": TRAVEL}),
}


def plan_with_an_order(name):
    make_net, options = ORDERS[name]
    return run_blackstart(make_net(), solver="highs", **options)


def local_outage_made_again():
    return plan_with_an_order("local_outage").replan(1, {"line": [2]})


PLANS = {
    **{name: partial(plan_with_an_order, name) for name in ORDERS},
    "local_replan": local_outage_made_again,
    "rules": plan_with_rules,
    "real_switches": plan_with_real_switches,
    "replan": plan_made_again,
    "audit": audited_list,
    "constraints": plan_with_constraints,
}


def feeder():
    return small(chain([1.0, 2.0, 3.0]))


STORMS = [
    {"name": "calm"},
    {"damaged": {"line": {2: 4}}, "load_scale": 1.5},
    {"damaged": {"line": [1]}, "added_units": {3: 2.0}},
    {"damaged": {"line": [0]}},
]
# The options of each study. The first leaves the budget and the horizon to their defaults.
STUDIES = {
    "defaults": {},
    "options": {
        "lines_per_period": [1, 1, 1, 1],
        "period_minutes": 60,
        "reserve": 0.1,
        "solver": "highs",
        "profiles": {("load", "p_mw"): pd.DataFrame({0: [1.0, 1.0, 0.5, 0.5]})},
    },
}
STUDY_FLAGS = "--unit bus:3=2 --weight load:1=4 --damage line:2=3 --failure-rate 0.4 --samples 3 --workers 1"


def as_shown(plan):
    """What a user can read off a plan, as JSON can hold it."""
    figures = ("n_periods", "objective", "linear_objective", "bound", "ac_feasible", "status", "solver")
    members = ("actions", "violations", "dark_loads", "preparation", "repairs")
    tables = {name: getattr(plan, name) for name in members} | plan.tables
    return {
        "figures": {name: repr(getattr(plan, name)) for name in figures},
        "tables": {name: table.to_csv(index=False, lineterminator="\n") for name, table in tables.items()},
    }
