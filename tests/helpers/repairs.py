"""Damaged nets for crews. Periods last an hour, and the budget never binds."""

import json

from helpers.builders import graph, mark
from pp_blackstart import run_blackstart

HOURLY = {"period_minutes": 60, "lines_per_period": 20}


def wrecked(net, minutes):
    """`minutes` maps each damaged line to its work."""
    for index, work in minutes.items():
        mark(net, "line", index, repair_minutes=work)
        net.line.at[index, "in_service"] = False
    return net


def star(loads, minutes):
    """A strong unit at bus 0. Line i is damaged, and leads to load i at bus i + 1."""
    edges = [(0, bus + 1) for bus in range(len(loads))]
    return wrecked(graph(edges, {0: 1000.0}, dict(enumerate(loads, start=1))), dict(enumerate(minutes)))


def placed(net, points):
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": list(point)}) for point in points]
    return net


def with_crews(net, crews=1, **options):
    return run_blackstart(net, crews=crews, write_to_net=False, **{**HOURLY, **options})


def order_of(plan):
    return plan.repairs.element.tolist()


def periods_of(plan):
    return dict(zip(plan.repairs.element, plan.repairs.available_from, strict=True))
