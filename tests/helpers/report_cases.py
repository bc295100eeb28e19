"""Plans for the tests of the plots, the report and the validation. Each is made once."""

import json
from functools import cache

import pandapower as pp
import pandas as pd

from helpers.builders import buses, chain, graph, line, load, mark, unit
from pp_blackstart import check_plan, run_blackstart

AWKWARD_NAME = '$x^$ <b>Süd</b></script> & "a" <a href="#x">%{x}</a> &lt;'


def place(net, points):
    for bus, point in points.items():
        net.bus.at[bus, "geo"] = json.dumps({"type": "Point", "coordinates": list(point)})


@cache
def two_islands():
    """Bus k stands at (k, 0), with a line to the next. Lines 3 and 5 are damaged, which cuts bus 6 off.

    unit - 1 - 2 - 3 x 4 - unit x 6. With a line per period, the weights force the order: lines 0, 4, 1, 2.
    """
    edges = [(bus, bus + 1) for bus in range(6)]
    net = graph(edges, {0: 10, 5: 4}, {1: (1, 9), 2: (2, 1), 3: (0.5, 1), 4: (1, 5), 6: (0.25, 1)}, r=1.0)
    net.line.loc[[3, 5], "in_service"] = False
    place(net, {bus: (bus, 0) for bus in range(7)})
    return run_blackstart(net, lines_per_period=1)


@cache
def awkward_names():
    net = chain([1, 1], unit_mw=1.5, r=1.0)
    net.name = AWKWARD_NAME
    for table in ("bus", "line", "load", "gen"):
        net[table]["name"] = AWKWARD_NAME
    return run_blackstart(net, lines_per_period=1, ac="check")


@cache
def real_switches():
    """Line 1 has a switch only at bus 2, so it comes alive from bus 1 and stays open towards the other island."""
    net = graph([(0, 1), (1, 2), (2, 3)], {0: 5, 3: 5}, {1: 1, 2: 1})
    for bus, switched in ((0, 0), (2, 1), (3, 2)):
        pp.create_switch(net, bus, switched, "l")
    place(net, {bus: (bus, 0) for bus in range(4)})
    return run_blackstart(net, switches_per_period=2, periods=1)


def _one_bus():
    net = buses(1)
    unit(net, 0, 1.0)
    return run_blackstart(net)


def _every_element():
    net = buses(4)
    middle, low = pp.create_bus(net, 20.0, index=40), pp.create_bus(net, 10.0, index=17)
    high = pp.create_bus(net, 110.0)
    pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV")
    mark(net, "ext_grid", pp.create_ext_grid(net, high), black_start=True)
    mark(net, "storage", pp.create_storage(net, 3, 0.0, 5.0, min_p_mw=-1.0), black_start=True)
    pp.create_impedance(net, low, 0, 0.001, 0.001, 10.0)
    pp.create_switch(net, 0, 1, "b")
    line(net, 1, 2)
    line(net, 1, 2)
    pp.create_sgen(net, 2, 0.1)
    for bus in (middle, 2, 3):
        load(net, bus, 0.5)
    return run_blackstart(net, lines_per_period=2, use_der=True)


def _many_islands():
    edges = [(bus, bus + 1) for bus in range(17)]
    loads = {bus: (1, bus) for bus in range(1, 18, 2)}
    return run_blackstart(graph(edges, dict.fromkeys(range(0, 18, 2), 1.0), loads, r=1.0), periods=2, ac="check")


def _diverging():
    net = graph([(0, 1), (2, 3)], {0: 100, 2: 100}, {1: 40, 3: 1}, r=1.0)
    net.bus["min_vm_pu"] = 0.1
    return run_blackstart(net, lines_per_period=2, ac="check")


def _written():
    """A loop, two units joined, a damaged line, a line closed between dead buses, and one that is opened again."""
    net = graph([(0, 1), (1, 2), (2, 0), (2, 3), (4, 5), (1, 6)], {0: 10, 3: 10}, {1: 1, 2: 1, 5: 1, 6: 1}, r=1.0)
    net.line.loc[5, "in_service"] = False
    steps = [(1, "energise", 0), (1, "energise", 1), (1, "energise", 4), (2, "energise", 2), (2, "energise", 5)]
    actions = pd.DataFrame([*steps, (3, "energise", 3), (4, "open", 1)], columns=["period", "action", "element"])
    return check_plan(net, actions.assign(element_type="line"))


UNUSUAL = {
    "one bus": cache(_one_bus),
    "every element": cache(_every_element),
    "many islands": cache(_many_islands),
    "diverging": cache(_diverging),
    "written": cache(_written),
    "unchecked": cache(lambda: run_blackstart(chain([1, 1]), ac="off")),
    "replanned": cache(lambda: two_islands().replan(3, {"line": [4]})),
}
