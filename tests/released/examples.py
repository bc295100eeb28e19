"""The nets and calls behind the files of a release. They use the public interface only, so any release runs them."""

import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
from helpers.builders import chain, graph, line, load, mark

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


PLANS = {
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
    tables = {name: getattr(plan, name) for name in ("actions", "violations", "dark_loads")} | plan.tables
    return {
        "figures": {name: repr(getattr(plan, name)) for name in figures},
        "tables": {name: table.to_csv(index=False, lineterminator="\n") for name, table in tables.items()},
    }
