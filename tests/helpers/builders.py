"""Small 10 kV nets whose plans can be worked out by hand."""

import copy
from functools import cache

import pandapower as pp

_KA_PER_MVA = 1 / (3**0.5 * 10)


@cache
def _empty():
    return pp.create_empty_network()


def buses(count):
    net = copy.deepcopy(_empty())
    pp.create_buses(net, count, vn_kv=10.0)
    return net


def line(net, a, b, r=0.001, x=0.001, c=0.0, mva=1000.0, **columns):
    """Ohms and nF for the whole line. The default impedance is too small to matter."""
    return pp.create_line_from_parameters(net, a, b, 1.0, r, x, c, mva * _KA_PER_MVA, **columns)


def unit(net, bus, mw, **columns):
    index = pp.create_gen(net, bus, p_mw=0.0, max_p_mw=mw)
    return mark(net, "gen", index, black_start=True, **columns)


def load(net, bus, mw, mvar=0.0, **columns):
    return mark(net, "load", pp.create_load(net, bus, mw, mvar), **columns)


def mark(net, table, index, **columns):
    for name, value in columns.items():
        if name not in net[table]:
            net[table][name] = None if isinstance(value, bool) else float("nan")
        net[table].at[index, name] = value
    return index


def graph(edges, units, loads, **line_data):
    """`units` maps a bus to MW, and `loads` a bus to MW or to (MW, weight)."""
    net = buses(1 + max([*units, *loads, *(bus for edge in edges for bus in edge)]))
    for a, b in edges:
        line(net, a, b, **line_data)
    for bus, mw in units.items():
        unit(net, bus, mw)
    for bus, demand in loads.items():
        mw, weight = demand if isinstance(demand, tuple) else (demand, 1.0)
        load(net, bus, mw, weight=float(weight))
    return net


def chain(demands, unit_mw=100.0, **line_data):
    """A unit at bus 0, then a line and a load for each demand."""
    edges = [(bus, bus + 1) for bus in range(len(demands))]
    return graph(edges, {0: unit_mw}, dict(enumerate(demands, start=1)), **line_data)


def solved(plan, period):
    stage = plan.stage(period)
    pp.runpp(stage, numba=False)
    return stage
