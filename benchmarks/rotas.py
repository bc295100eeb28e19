"""Orders of repair to hold ours against: two rules of thumb, and all orders. They share no code with the package.

Each gives the period from which each damaged line is available, as the option `damaged` takes it.
"""

import copy
import itertools
import json
import math
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.topology

_KM_PER_DEGREE = 111.2
_EMPTY = pp.create_empty_network()


@dataclass(frozen=True)
class Storm:
    """`net` has the repair_minutes of the damaged lines, and of no others."""

    net: Any
    crews: list[int]  # the buses where they start
    speed_kmh: float | None
    period_minutes: float
    options: dict[str, Any]  # the others
    in_degrees: bool = False

    @property
    def lines(self) -> list[int]:
        return self.net.line.repair_minutes.dropna().index.tolist()

    @property
    def with_crews(self) -> dict[str, Any]:
        return {**self.given(dict.fromkeys(self.lines)), "crews": self.crews, "crew_speed_kmh": self.speed_kmh}

    def given(self, periods: dict[int, Any]) -> dict[str, Any]:
        return {**self.options, "damaged": {"line": periods}, "period_minutes": self.period_minutes}

    def site(self, line: int) -> np.ndarray:
        return np.mean([self.point(self.net.line.at[line, end]) for end in ("from_bus", "to_bus")], axis=0)

    def point(self, bus: int) -> np.ndarray:
        return np.array(json.loads(self.net.bus.geo[bus])["coordinates"][:2])

    def minutes_between(self, a: np.ndarray, b: np.ndarray) -> float:
        km = _KM_PER_DEGREE * np.array([math.cos(math.radians(a[1])), 1]) if self.in_degrees else 1e-3
        return 60 * float(np.hypot(*((a - b) * km))) / self.speed_kmh if self.speed_kmh else 0.0

    def period_after(self, minute: float) -> int:
        return math.ceil(minute / self.period_minutes - 1e-9) + 1


def _dispatched(storm: Storm, rank: Any) -> dict[int, int]:
    """Whenever a crew is free, it takes the waiting line with the lowest `rank(line, minutes on the road)`."""
    crews, waiting, periods = [(0.0, storm.point(bus)) for bus in storm.crews], storm.lines, {}
    sites = {line: storm.site(line) for line in waiting}
    while waiting:
        crew = min(range(len(crews)), key=lambda crew: crews[crew][0])
        now, here = crews[crew]
        travel = {line: storm.minutes_between(here, sites[line]) for line in waiting}
        waiting.remove(line := min((rank(line, travel[line]), line) for line in waiting)[1])
        crews[crew] = now + travel[line] + storm.net.line.repair_minutes[line], sites[line]
        periods[line] = storm.period_after(crews[crew][0])
    return periods


def nearest_first(storm: Storm) -> dict[int, int]:
    return _dispatched(storm, lambda _, travel: travel)


def ratio_rule(storm: Storm) -> dict[int, int]:
    """The best order for one crew on a tree, handed to whichever crew is free (Tan et al., arXiv:1702.08382).

    The group of jobs with the most value per minute goes right behind the group that holds the job above it.
    """
    above, value = _tree_of_jobs(storm)
    minutes = storm.net.line.repair_minutes.dropna().to_dict()
    groups: dict[int | None, list[int]] = {None: [], **{line: [line] for line in storm.lines}}
    while len(groups) > 1:
        first = max(
            (line for line in groups if line is not None), key=lambda line: value[line] / max(minutes[line], 1e-9)
        )
        host = next((line for line, group in groups.items() if above[first] in group), None)
        groups[host] += groups.pop(first)
        if host is not None:
            value[host], minutes[host] = value[host] + value[first], minutes[host] + minutes[first]
    return _dispatched(storm, lambda line, _: groups[None].index(line))


def _tree_of_jobs(storm: Storm) -> tuple[dict[int, int | None], dict[int, float]]:
    """Per job: the next one towards the source, and the value that waits for it and for none further out.

    Each bus is fed from its nearest source, through the switches as they are saved.
    """
    net, is_local = storm.net, storm.options.get("outage") == "local"
    graph = nx.Graph(pp.topology.create_nxgraph(net))
    ends = zip(net.line.from_bus, net.line.to_bus, strict=True)
    line_at = {frozenset(pair): line for line, pair in zip(net.line.index, ends, strict=True) if line in storm.lines}
    sources = set(net.ext_grid.bus if is_local else net.gen.bus)
    worth = (net.load.p_mw * net.load.scaling * net.load.get("weight", 1.0)).groupby(net.load.bus).sum()
    above, value = dict.fromkeys(storm.lines), dict.fromkeys(storm.lines, 0.0)
    for bus, way in nx.multi_source_dijkstra_path(graph, sources, weight=lambda *_: 1).items():
        if jobs := [line_at[pair] for pair in map(frozenset, itertools.pairwise(way)) if pair in line_at]:
            above[jobs[-1]] = jobs[-2] if len(jobs) > 1 else None
            value[jobs[-1]] += worth.get(bus, 0.0)
    return above, value


def every_order(storm: Storm) -> list[dict[int, int]]:
    """Without those that another beats or equals on every line."""
    lines, found = storm.lines, set()
    sites, minutes = {line: storm.site(line) for line in lines}, storm.net.line.repair_minutes.to_dict()
    starts = [storm.point(bus) for bus in storm.crews]
    for order in itertools.permutations(lines):
        for crew_of in itertools.combinations_with_replacement(range(len(starts)), len(lines)):
            now, here, periods = [0.0] * len(starts), list(starts), {}
            for line, crew in zip(order, crew_of, strict=True):
                now[crew] += storm.minutes_between(here[crew], sites[line]) + minutes[line]
                here[crew], periods[line] = sites[line], storm.period_after(now[crew])
            found.add(tuple(periods[line] for line in lines))
    rows = np.array(sorted(found))
    return [dict(zip(lines, row.tolist(), strict=True)) for row in rows if (rows <= row).all(axis=1).sum() == 1]


def small_storm(seed: int, n_jobs: int) -> Storm:
    """A 20 kV net of 9 to 20 buses with ties and units, in which power, ratings and the budget bind now and then.

    Every fourth is a local outage, and every fourth a black start with real switches.
    """
    random, net = np.random.default_rng(seed), copy.deepcopy(_EMPTY)
    size, kind = int(random.integers(9, 21)), ("lines", "switches", "lines", "local")[seed % 4]
    edges = [(int(random.integers(max(bus - 4, 0), bus)), bus) for bus in range(1, size)]
    others = [pair for pair in itertools.combinations(range(size), 2) if pair not in edges]
    edges += [others[tie] for tie in random.choice(len(others), random.integers(1, 4), replace=False)]
    pp.create_buses(net, size, 20.0, geodata=[tuple(point) for point in random.uniform(0, 12_000, (size, 2)).tolist()])
    ratings = np.where(np.arange(len(edges)) < size - 1, 0.5, random.choice([0.02, 0.05, 0.5], len(edges)))
    starts, ends = map(list, zip(*edges, strict=True))
    pp.create_lines_from_parameters(net, starts, ends, random.uniform(0.5, 3, len(edges)), 0.3, 0.3, 0.0, ratings)
    mw = random.uniform(0.1, 0.9, size - 1) * (random.random(size - 1) < 0.85)
    pp.create_loads(net, range(1, size), mw, 0.3 * mw, weight=random.choice([1.0, 1.0, 2.0, 5.0, 10.0], size - 1))
    if kind == "local":
        pp.create_ext_grid(net, 0)
    for bus in random.choice(np.arange(kind == "local", size), random.integers(1, 4), replace=False):
        rating = mw.sum() * random.choice([0.15, 0.4, 1.1])
        pp.create_gen(net, bus, 0.0, max_p_mw=rating, min_q_mvar=-rating, max_q_mvar=rating, black_start=True)
    if kind != "lines":
        pp.create_switches(net, starts, net.line.index, "l", closed=net.line.index < size - 1, type="CB")
        far = net.line.index[random.random(len(edges)) < 0.7]
        pp.create_switches(net, net.line.to_bus[far], far, "l", type="LBS")
    net.line["repair_minutes"] = np.nan
    net.line.loc[random.choice(size - 1, n_jobs, replace=False), "repair_minutes"] = random.integers(20, 200, n_jobs)
    budget = int(random.choice([2, 4, 20]))
    options = {"outage": "local"} if kind == "local" else {f"{kind}_per_period": budget}
    crews = random.integers(size, size=random.integers(1, 3)).tolist()
    return Storm(net, crews, 30.0 if random.random() < 0.5 else None, 30.0, options)
