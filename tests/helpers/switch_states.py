"""Nets with real switches, and brute force over the states of those switches. It shares no code with the package."""

import itertools

import networkx as nx
import numpy as np
import pandapower as pp

from .builders import buses, line, load, mark, unit


def switched_line(net, a, b, closed=True, both_ends=False, kind="LBS", **line_data):
    """With a switch at bus a, which is returned."""
    index = line(net, a, b, **line_data)
    switch = pp.create_switch(net, a, index, "l", closed=closed, type=kind, name=f"S{a}-{b}")
    if both_ends:
        pp.create_switch(net, b, index, "l", name=f"S{b}-{a}")
    return switch


def feeder(demands, unit_mw, **line_data):
    """A unit at bus 0, then a line with a switch at its near end and a load for each demand."""
    net = buses(len(demands) + 1)
    unit(net, 0, unit_mw)
    for bus, mw in enumerate(demands, start=1):
        switched_line(net, bus - 1, bus, **line_data)
        load(net, bus, mw)
    return net


def three_feeders(mva=1000.0):
    """From the grid at bus 0: 1-2-3, 4-5 and 6, with 1 MW at each bus. The ties 3-5 and 5-6 are open.

    Lines 0 to 5 lead to buses 1 to 6, and 6 and 7 are the ties. Line n has switch 2 n at its near end and 2 n + 1 at
    its far end. Each feeder begins with a breaker. `mva` rates the first line of the second feeder.
    """
    net = buses(7)
    pp.create_ext_grid(net, 0)
    for a, b in ((0, 1), (1, 2), (2, 3), (0, 4), (4, 5), (0, 6), (3, 5), (5, 6)):
        is_tie, rating = (a, b) in ((3, 5), (5, 6)), mva if (a, b) == (0, 4) else 1000.0
        switched_line(net, a, b, not is_tie, True, "LBS" if a else "CB", mva=rating, name=f"L{a}-{b}")
    for bus in range(1, 7):
        load(net, bus, 1.0)
    return net


def random_case(seed):
    """Lines have next to no impedance, and limits lie between whole MW, so that sums alone say what holds."""
    random = np.random.default_rng(seed)
    size, is_local = int(random.integers(5, 9)), bool(seed % 2)
    net = buses(size)
    edges = [(int(random.integers(max(bus - 3, 0), bus)), bus) for bus in range(1, size)]
    others = [pair for pair in itertools.combinations(range(size), 2) if pair not in edges]
    ties = [others[at] for at in random.choice(len(others), random.integers(1, 3), replace=False)]
    for a, b in edges + ties:
        rating = float(random.choice([2.5, 4.5, 6.5, 99.5, 99.5])) if (a, b) in ties or not is_local else 99.5
        if (a, b) in ties or a == 0 or random.random() < 0.8:
            near, far = (a, b) if a == 0 or random.random() < 0.6 else (b, a)
            switched_line(net, near, far, (a, b) not in ties, kind="LBS" if a else "CB", mva=rating)
        else:
            line(net, a, b, mva=rating)
    for bus in range(1, size):
        if random.random() < 0.85:
            load(net, bus, float(random.integers(1, 4)), weight=float(random.choice([1, 1, 2, 5])))
    net.switch["effort"] = random.choice([1, 1, 1, 1, 1, 2, np.inf], len(net.switch))
    options = {"operations_per_period": int(random.integers(1, 5)), "periods": int(random.integers(1, 4))}
    if is_local:
        pp.create_ext_grid(net, 0)
        net.switch.loc[net.switch.type == "CB", "effort"] = 1
        # The feeders have little to spare, so that load has to move.
        for index in net.line.index[(net.line.from_bus == 0) & (net.line.index < len(edges))]:
            beyond = nx.node_connected_component(
                nx.Graph(e for e in [*edges, (size, size)] if e[0] or e == edges[index]), 0
            )
            mva = net.load.p_mw[net.load.bus.isin(beyond)].sum() + random.integers(0, 6) + 0.5
            net.line.loc[index, "max_i_ka"] = mva / (3**0.5 * 10)
        options["outage"] = "local"
    else:
        unit(net, 0, random.integers(2, 9) + 0.5)
        if random.random() < 0.6 and net.switch.effort.max() < np.inf and len(net.switch) == len(net.line):
            mark(
                net,
                "gen",
                unit(net, size - 1, random.integers(2, 7) + 0.5),
                available_from=float(random.integers(1, 3)),
            )
    if is_local or random.random() < 0.4:
        options["damaged"] = {"line": {int(random.integers(len(edges))): [None, None, 2][random.integers(3)]}}
    return net, options


def best_by_brute_force(net, options, closed_at_first, live_at_first):
    """The highest value, the least effort that reaches it, and then the fewest switches left in another state."""
    effort, saved = net.switch.effort.to_numpy(), net.switch.closed.to_numpy()
    choices = [
        (bool(at_first),) if np.isinf(cost) else (False, True)
        for at_first, cost in zip(closed_at_first, effort, strict=True)
    ]
    all_closed = np.array(list(itertools.product(*choices)))
    starts = list(itertools.product((False, True), repeat=len(net.gen)))
    best = {
        (tuple(closed_at_first), starts[0]): (0.0, 0.0, frozenset(net.load.index[net.load.bus.isin(live_at_first)]))
    }
    judge = _Judge(net, options)
    for period in range(1, options["periods"] + 1):
        before, best = best, {}
        for (closed, running), (value, spent, served) in before.items():
            costs = np.where(all_closed != closed, effort, 0).sum(axis=1)
            for at in np.flatnonzero(costs <= options["operations_per_period"]):
                for now_running in (one for one in starts if all(np.greater_equal(one, running))):
                    state = tuple(all_closed[at].tolist()), now_running
                    if (now_served := judge(state, period)) is not None and served <= now_served:
                        new = value + sum(judge.worth[one] for one in now_served), spent + costs[at], now_served
                        if state not in best or (new[0], -new[1]) > (best[state][0], -best[state][1]):
                            best[state] = new
    value, spent, changed = max(
        (value, -spent, -sum(closed != saved)) for (closed, _), (value, spent, _) in best.items()
    )
    return value, -spent, -changed


class _Judge:
    """The loads that a state serves, or None if it breaks a rule."""

    def __init__(self, net, options):
        self.lines = list(
            zip(net.line.index, net.line.from_bus, net.line.to_bus, net.line.max_i_ka * 3**0.5 * 10, strict=True)
        )
        self.switches = list(zip(net.switch.element, net.switch.bus, strict=True))
        self.loads = list(zip(net.load.index, net.load.bus, net.load.p_mw, strict=True))
        self.worth = (net.load.p_mw * net.load.weight).to_dict() if len(net.load) else {}
        late = net.gen.get("available_from", net.gen.p_mw).fillna(1)
        self.units = list(zip(net.gen.bus, net.gen.get("max_p_mw", ()), late, strict=True))
        self.grids = [(bus, np.inf, 1) for bus in net.ext_grid.bus]
        self.repairs, self.known = options.get("damaged", {}).get("line", {}), {}

    def __call__(self, state, period):
        if (state, period) not in self.known:
            self.known[state, period] = self._served(*state, period)
        return self.known[state, period]

    def _served(self, closed, running, period):
        opened = {end for end, is_closed in zip(self.switches, closed, strict=True) if not is_closed}
        around = {}
        for index, a, b, _ in self.lines:
            for bus in (bus for bus in (a, b) if (index, bus) not in opened):
                around.setdefault(bus, []).append(("line", index))
                around.setdefault(("line", index), []).append(bus)
        live = set()

        def taken(at, came_from):
            if at in live:
                return np.inf
            live.add(at)
            total = sum(mw for _, bus, mw in self.loads if bus == at)
            total += sum(taken(other, at) for other in around.get(at, ()) if other != came_from)
            if isinstance(at, tuple):
                is_damaged = at[1] in self.repairs and period < (self.repairs[at[1]] or np.inf)
                return np.inf if is_damaged or total > self.lines[at[1]][3] else total
            return total

        for bus, mw, first in (*self.grids, *itertools.compress(self.units, running)):
            if period < first or (total := taken(bus, None)) > mw or np.isinf(total):
                return None
        return frozenset(index for index, bus, _ in self.loads if bus in live)


def operations_of(plan):
    rows = plan.actions.query("element_type == 'switch'")
    return list(zip(rows.period, rows.action, rows.name, strict=True))
