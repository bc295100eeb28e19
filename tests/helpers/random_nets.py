"""Small random nets, meshed ones among them, in which units, lines and voltages all bind now and then."""

import numpy as np
import pandapower as pp
import pandas as pd

from helpers.builders import buses, line, load, mark, unit

RULES = ("available_from", "discrete", "cold", "step", "reserve", "der", "storage", "profiles", "min_p", "min_share")


def random_case(seed, rules=(), n_buses=5):
    """A net and the options for it."""
    random = np.random.default_rng(seed)
    net, periods = buses(n_buses), int(random.integers(2, 4))
    options = {"lines_per_period": int(random.integers(1, 3)), "periods": periods, "keep_loads_on": bool(seed % 3)}
    edges = {(int(random.integers(bus)), bus) for bus in range(1, n_buses)}
    edges |= {
        tuple(sorted(random.choice(n_buses, 2, replace=False).tolist())) for _ in range(n_buses // 3 * (seed % 2))
    }
    for a, b in sorted(edges):
        charging = random.choice([0, 0, 15_000]) * (seed % 4 == 0)
        line(net, a, b, random.uniform(0.5, 7), random.uniform(0.5, 4), charging, random.choice([0.8, 1.5, 50]))
    sources, others = np.split(random.permutation(n_buses), [int(random.integers(1, 3))])
    for bus in sources:
        reactive = random.choice([0.4, 5.0])
        unit(net, bus, random.uniform(0.8, 2.5), min_q_mvar=-reactive, max_q_mvar=reactive)
    for bus in others[random.random(len(others)) < 0.8].tolist() or others[:1]:
        mw = random.uniform(0.2, 1.2)
        load(net, bus, mw, mw * random.uniform(0, 0.5), weight=float(random.integers(1, 6)))

    def some(table):
        return [index for index in net[table].index if random.random() < 0.5] or [net[table].index[0]]

    if "storage" in rules:
        gen = net.gen.iloc[-1]
        limits = {
            "min_p_mw": -gen.max_p_mw,
            "max_p_mw": 0.0,
            "min_q_mvar": gen.min_q_mvar,
            "max_q_mvar": gen.max_q_mvar,
        }
        index = pp.create_storage(net, gen.bus, 0.0, 1.0, soc_percent=random.uniform(20, 90), **limits)
        mark(net, "storage", index, black_start=True)
        net.gen = net.gen.iloc[:-1].copy()
    columns = {
        "available_from": ("line", lambda: {"available_from": random.integers(1, 4)}),
        "discrete": ("load", lambda: {"discrete": True}),
        "min_share": ("load", lambda: {"min_share": random.choice([0.3, 1.0])}),
        "cold": ("load", lambda: {"cold_load_factor": 1.6, "cold_load_periods": random.integers(1, 3)}),
        "step": ("gen", lambda: {"max_step_mw": random.uniform(0.3, 1.0)}),
        "min_p": ("gen", lambda: {"min_p_mw": random.uniform(0.1, 0.6), "available_from": random.integers(1, 3)}),
    }
    for rule, (table, values) in columns.items():
        for index in some(table) if rule in rules and len(net[table]) else ():
            mark(net, table, index, **values())
    if "der" in rules:
        index = pp.create_sgen(net, random.choice(others), random.uniform(0.2, 1.0))
        mark(net, "sgen", index, cranking_p_mw=0.1, cranking_periods=random.integers(0, 2))
        options["use_der"] = True
    if "reserve" in rules:
        options["reserve"] = 0.2
    if "profiles" in rules:
        demand = net.load.p_mw.to_numpy() * random.uniform(0.5, 1.5, (periods, len(net.load)))
        options["profiles"] = {("load", "p_mw"): pd.DataFrame(demand, columns=net.load.index)}
    return net, options


def random_rules(seed):
    return tuple(np.random.default_rng([seed, 1]).choice(RULES, 4, replace=False).tolist())
