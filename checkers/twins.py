"""The trial `twins`, a metamorphic test: a case is changed in ways that must not lower the value of its plan.

Each change works on the net and the options in place, and returns whether it applies to the case.
"""

from collections.abc import Callable

import numpy as np
import pandapower as pp
from numpy.random import Generator

from .combos import BUDGETS, pinned
from .tables import UNIT_TABLES, Net, Options
from .trial import GIVE_UP_SECONDS, Trial

MARGIN = 0.01  # the share of the value by which a twin may fall short
MOST_SECONDS = 4  # a case that takes longer to plan gets no twins

Change = Callable[[Net, Options, Generator], bool]


def shuffled(net: Net, options: Options, rng: Generator) -> bool:
    """Give the buses, lines, switches and loads new indices, and put their rows in a new order."""
    new = {
        table: dict(zip(net[table].index, (3 * rng.permutation(len(net[table])) + 7).tolist(), strict=True))
        for table in ("bus", "line", "switch", "load")
    }
    for table in (*UNIT_TABLES, "load", "asymmetric_load", "switch", "line", "trafo"):
        for name in {"bus", "from_bus", "to_bus", "hv_bus", "lv_bus"} & set(net[table]):
            net[table][name] = net[table][name].map(new["bus"]).astype("int64")
    by_type, switched = {"b": new["bus"], "l": new["line"]}, zip(net.switch.et, net.switch.element, strict=True)
    net.switch["element"] = np.array([by_type.get(et, {}).get(old, old) for et, old in switched], "int64")
    for table, index in new.items():
        net[table] = net[table].rename(index=index).iloc[rng.permutation(len(index))]
    for table, rows in options.get("damaged", {}).items():
        moved = [new.get(table, {}).get(row, row) for row in rows]
        options["damaged"][table] = dict(zip(moved, rows.values(), strict=True)) if isinstance(rows, dict) else moved
    if isinstance(options.get("crews"), list):
        options["crews"] = [new["bus"][bus] for bus in options["crews"]]
    if "profiles" in options:
        options["profiles"]["load", "p_mw"].rename(columns=new["load"], inplace=True)
    return True


def scaled(net: Net, options: Options, rng: Generator) -> bool:
    """Multiply all powers by a factor, and divide the impedances and the weights by it."""
    if options.get("join_islands"):  # the default limits for synchronising go by the units' MVA
        return False
    factor = float(rng.choice([0.01, 100]))
    for table in (*UNIT_TABLES, "load", "asymmetric_load", "trafo", "line"):
        for name in net[table]:
            if name.endswith(("_mw", "_mvar", "_mva", "_mwh", "_kw", "_ka", "_nf_per_km")):
                net[table][name] = net[table][name].astype(float) * factor
            elif name.endswith("_ohm_per_km"):
                net[table][name] /= factor
    net.load["weight"] /= factor
    net.asymmetric_load["weight"] = 1 / factor
    for profile in options.get("profiles", {}).values():
        profile *= factor
    return True


def one_more_unit(net: Net, options: Options, rng: Generator) -> bool:
    bus = int(rng.choice(net.bus.index[net.bus.vn_kv > 1]))
    pp.create_gen(net, bus, 0.0, max_p_mw=0.5, min_p_mw=0.0, min_q_mvar=-0.3, max_q_mvar=0.3, black_start=True)
    return True


def one_more_tie(net: Net, options: Options, rng: Generator) -> bool:
    a, b = map(int, rng.choice(net.bus.index[net.bus.vn_kv > 1], 2, replace=False))
    line = pp.create_line_from_parameters(net, a, b, 1.0, 0.3, 0.35, 10, 0.35)
    marks = {"synchronising": False} if "synchronising" in net.switch else {}
    pp.create_switches(net, [a, b], [line, line], et="l", closed=False, **marks)
    return True


def larger_budget(net: Net, options: Options, rng: Generator) -> bool:
    if not (given := [name for name in BUDGETS if name in options]):
        return False
    options[given[0]] += int(rng.integers(1, 4))
    return True


def less_damage(net: Net, options: Options, rng: Generator) -> bool:
    if not (lines := options.get("damaged", {}).get("line")):
        return False
    lines.pop(list(lines)[rng.integers(len(lines))])
    return True


def more_periods(net: Net, options: Options, rng: Generator) -> bool:
    if "profiles" in options and options["periods"] > 10:  # the profiles would run out
        return False
    options["periods"] += 2
    return True


def one_more_crew(net: Net, options: Options, rng: Generator) -> bool:
    if not (crews := options.get("crews")):
        return False
    options["crews"] = [*crews, crews[0]] if isinstance(crews, list) else crews + 1
    return True


NEUTRAL: tuple[Change, ...] = (shuffled, scaled)  # these must not raise the value either
# A change's position is part of its seed, so new ones go at the end.
CHANGES = (*NEUTRAL, one_more_unit, one_more_tie, larger_budget, less_damage, more_periods, one_more_crew)


def twin(seed: int, change: Change) -> tuple[Net, Options] | None:
    """The case of a seed after one change, or None where that does not apply."""
    net, options, _ = pinned(seed)
    applies = change(net, options, np.random.default_rng([seed, 3, CHANGES.index(change)]))
    return (net, options) if applies else None


def twins(seed: int, give_up_seconds: float = GIVE_UP_SECONDS) -> Trial:
    case = pinned(seed)
    trial = Trial(seed, case, give_up_seconds)
    plan = trial.plan("plan", case.net, case.options)
    if plan is None or trial.cpu_seconds["plan"] > MOST_SECONDS:
        return trial
    trial.facts.update(objective=plan.objective, bound=plan.bound, twins={})
    for change in CHANGES:
        name, changed = change.__name__, twin(seed, change)
        if changed is None or (other := trial.plan(name, *changed)) is None:
            continue
        trial.facts["twins"][name] = other.objective
        loss = plan.objective - other.objective
        if (abs(loss) if change in NEUTRAL else loss) > MARGIN * max(plan.objective, 1e-6):
            trial.note("twin", name, f"{plan.objective:.4g} -> {other.objective:.4g}")
    return trial
