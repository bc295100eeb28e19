"""The rows of the performance benchmark."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_blackstart import networks

from .cases import CASES
from .outside_data import data_file

PROOF = {"gap": 0.01, "keep_loads_on": False, "ac": "off"}
FEEDERS: dict[str, Callable[[], Any]] = {"ieee906": networks.ieee906, "ding906-10": CASES["ding906-10"]}
_REAL = {"oberrhein-85": 20, "european-lv": 100, "schutterwald": 300, "simbench-mvlv": 500}


@dataclass(frozen=True)
class Row:
    name: str
    make: Callable[[], Any]
    options: dict[str, Any] = field(default_factory=dict)
    best_known: float = np.nan
    known_bound: float = np.nan


def built_in() -> Iterator[Row]:
    yield Row("ieee33", networks.ieee33, {"lines_per_period": 5})
    yield Row("ieee906", networks.ieee906, {"lines_per_period": 100})
    yield Row("oberrhein", networks.oberrhein, {"lines_per_period": 20})
    yield _all_rules("oberrhein", networks.oberrhein(), 40)


@cache
def reference_net(name: str) -> Any:
    return CASES[name]()


def _referenced(wanted: Callable[[Any], bool], **options: Any) -> Iterator[Row]:
    for row in pd.read_csv(data_file("references.csv")).itertuples():
        if wanted(row):
            own = {"lines_per_period": row.lines_per_period, "keep_loads_on": row.keep_loads_on, **options}
            yield Row(row.case, partial(reference_net, row.case), own, row.best, row.bound)


def _in_table_one(row: Any) -> bool:
    return row.case.startswith("ding906") and not row.case.endswith("weak")


def table_one_built_in(**options: Any) -> Iterator[Row]:
    """The sizes of the paper's Table I on the built-in feeder, which has the same topology and needs no data."""
    for n_units in (10, 20, 30, 40, 50):
        for budget in (50, 100, 150, 200, 250, 300):
            make = partial(networks.ieee906, n_units)
            yield Row(f"ieee906, {n_units} units", make, {"lines_per_period": budget, **options})


def real(**options: Any) -> Iterator[Row]:
    for name, budget in _REAL.items():
        yield Row(name, partial(reference_net, name), {"lines_per_period": budget, **options})


def counted() -> Iterator[Row]:
    for name, budget in (("oberrhein-85", 2), ("oberrhein-85", 8), ("schutterwald", 8), ("simbench-mvlv", 8)):
        yield Row(name, partial(reference_net, name), {"operations_per_period": budget})


def joining() -> Iterator[Row]:
    for budget in ({"operations_per_period": 8}, {"lines_per_period": 20}):
        make = partial(grid_comes_back, copy.deepcopy(reference_net("oberrhein-85")))
        yield Row("oberrhein-85, grid back", make, {**budget, "join_islands": True})


def grid_comes_back(net: Any) -> Any:
    """With units for half of the demand, and the grid back in period 5."""
    factor = 0.5 * (net.load.p_mw * net.load.scaling).sum() / net.gen.max_p_mw.sum()
    net.gen[["max_p_mw", "sn_mva", "min_q_mvar", "max_q_mvar"]] *= factor
    net.ext_grid["black_start"], net.ext_grid["in_service"], net.ext_grid["available_from"] = True, True, 5
    return net


def with_units(feeder: Any, count: int = 3, share: float = 0.8, seed: int = 1) -> Any:
    """An OpenDSS feeder with weights, and with units for this share of its demand at three-phase primary buses."""
    random, mw = np.random.default_rng(seed), share * feeder.load.p_mw.sum() / count
    feeder.load["weight"] = random.integers(1, 6, len(feeder.load)).astype(float)
    primary = feeder.bus.index[(feeder.bus.phases == "abc") & feeder.bus.vn_kv.between(1, 40)]
    limits = {"min_p_mw": 0.0, "max_p_mw": mw, "min_q_mvar": -0.7 * mw, "max_q_mvar": 0.7 * mw}
    for bus in random.choice(primary, count, replace=False):
        pp.create_gen(feeder, bus, 0.0, black_start=True, **limits)
    return feeder


def scale(feeder: str) -> Iterator[Row]:
    yield Row(feeder, FEEDERS[feeder], {"lines_per_period": 100})
    yield Row(f"ten of {feeder}", partial(joined_feeders, feeder, 10), {"lines_per_period": 1000})


def rules() -> Iterator[Row]:
    yield _all_rules("oberrhein-85", copy.deepcopy(reference_net("oberrhein-85")), 40)
    net = copy.deepcopy(reference_net("ding906-20"))
    lines = net.line.iloc[::3]
    pp.create_switches(net, lines.from_bus, lines.index, "l")
    yield _all_rules("ding906-20", net, 35)


def joined_feeders(name: str, count: int) -> Any:
    """Copies of one of the FEEDERS in a ring, with two ties from each to the next."""
    feeder, random = FEEDERS[name](), np.random.default_rng(0)
    net, size = copy.deepcopy(feeder), len(feeder.bus)
    for table in ("bus", "line", "trafo", "load", "asymmetric_load", "gen", "ext_grid"):
        ends = {"bus", "from_bus", "to_bus", "hv_bus", "lv_bus"} & set(feeder[table])
        copies = [feeder[table].assign(**{end: feeder[table][end] + n * size for end in ends}) for n in range(count)]
        net[table] = pd.concat(copies, ignore_index=True)
    pp.reset_results(net)
    ties, own = feeder.line.iloc[[0] * 2 * count].copy(), np.repeat(np.arange(count), 2)
    on_the_feeder = feeder.bus.index[feeder.bus.vn_kv == feeder.bus.vn_kv.min()]
    ties["from_bus"] = own * size + random.choice(on_the_feeder, len(own))
    ties["to_bus"] = (own + 1) % count * size + random.choice(on_the_feeder, len(own))
    net.line = pd.concat([net.line, ties], ignore_index=True)
    return net


def _all_rules(name: str, net: Any, switches_per_period: int) -> Row:
    """Every operating rule at once, drawn with a fixed seed."""
    random, loads, rating = np.random.default_rng(0), net.load, float(net.gen.max_p_mw.mean())
    demand = float((loads.p_mw * loads.scaling).sum())
    net.line["available_from"] = np.where(random.random(len(net.line)) < 0.02, 4, np.nan)
    net.gen["available_from"] = [3, *[1] * (len(net.gen) - 1)]
    net.gen["max_step_mw"] = 0.3 * rating
    loads["discrete"] = random.random(len(loads)) < 0.5
    loads["min_share"] = np.where(~loads.discrete & (random.random(len(loads)) < 0.2), 0.2, 0.0)
    loads["cold_load_factor"], loads["cold_load_periods"] = 1.5, 2
    net.sgen["in_service"] = False
    sun = pp.create_sgens(net, random.choice(loads.bus, 10), 0.01 * demand)
    net.sgen["cranking_p_mw"], net.sgen["cranking_periods"] = 0.001 * demand, 1
    for forms, bus in zip(
        (True, False), random.choice(np.setdiff1d(loads.bus, net.gen.bus), 2, replace=False), strict=True
    ):
        limits = {
            "min_p_mw": -0.3 * rating,
            "max_p_mw": 0.3 * rating,
            "min_q_mvar": -0.2 * rating,
            "max_q_mvar": 0.2 * rating,
        }
        pp.create_storage(net, bus, 0.0, 0.6 * rating, soc_percent=80, black_start=forms, **limits)
    wave = np.sin(np.arange(200) / 4)[:, None]
    profiles = {
        ("load", "p_mw"): pd.DataFrame(loads.p_mw.to_numpy() * (1 + 0.1 * wave), columns=loads.index),
        ("sgen", "p_mw"): pd.DataFrame(net.sgen.p_mw[sun].to_numpy() * (0.6 + 0.4 * wave), columns=sun),
    }
    options = {"switches_per_period": switches_per_period, "reserve": 0.1, "use_der": True, "profiles": profiles}
    return Row(f"{name}, all rules", lambda: net, options)


SUITES: dict[str, Callable[[], Iterator[Row]]] = {
    "built-in": built_in,
    "small": partial(_referenced, lambda row: row.case.startswith("ding33")),
    "table1": partial(_referenced, _in_table_one),
    "table1-proof": partial(_referenced, lambda row: _in_table_one(row) and not row.keep_loads_on, **PROOF),
    "table1-built-in": table_one_built_in,
    "table1-built-in-proof": partial(table_one_built_in, **PROOF),
    "weak": partial(_referenced, lambda row: row.case.endswith("weak")),
    "real": real,
    "real-proof": partial(real, gap=0.03, time_limit=120),
    "joining": joining,
    "scale": partial(scale, "ding906-10"),
    "scale-built-in": partial(scale, "ieee906"),
    "rules": rules,
    "counted": counted,  # last, as its memory stays in the figures of all later rows
}
