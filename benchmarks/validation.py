"""The table of docs/method/validation.md. Run `python -m benchmarks.validation` in the checkout."""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from pp_blackstart import networks, read_net, validate_linearisation
from pp_blackstart.validation import Validation

from .outside_data import MissingData, opendss_master
from .suites import with_units

SEEDS = range(5)

Run = tuple[Any, int]  # a net, and its lines per period
_BY_PHASE = ", by phase"


def families() -> Iterator[tuple[str, list[Run]]]:
    yield "`ieee33`, units of 5 MW", [(networks.ieee33(), lines) for lines in (3, 5, 10)]
    yield "`ieee33`, units of 0.8 to 1.2 MW", [(networks.ieee33(mw), k) for mw in (0.8, 1.0, 1.2) for k in (5, 10)]
    yield "`ieee906`, 10 units", [(networks.ieee906(10, seed), 100) for seed in SEEDS]
    yield "`ieee906`, 10 units at half rating", [(_halved(networks.ieee906(10, seed)), 100) for seed in SEEDS]
    yield "`oberrhein`, 4 units", [(networks.oberrhein(4, seed), 20) for seed in SEEDS]
    yield "`oberrhein`, 4 units at half rating", [(_halved(networks.oberrhein(4, seed)), 20) for seed in SEEDS]
    yield f"`ieee906`, 10 units{_BY_PHASE}", [(networks.ieee906(10, seed), 100) for seed in SEEDS]
    for feeder, lines in (("ieee13", 3), ("ieee37", 5), ("ieee123", 15)):
        try:
            master = opendss_master(feeder)
        except MissingData as reason:
            print(f"{feeder} is left out: it {reason}", file=sys.stderr)
        else:
            runs = [(with_units(read_net(master), seed=seed), lines) for seed in SEEDS]
            yield f"`{feeder}`, 3 units{_BY_PHASE}", runs


def _halved(net: Any) -> Any:
    net.gen[["max_p_mw", "min_q_mvar", "max_q_mvar"]] /= 2
    return net


def summarise(results: list[Validation]) -> dict[str, str]:
    errors = pd.concat([result.errors for result in results])
    costs = pd.Series([100 * result.repair_cost for result in results])
    ignored = max(
        (
            result.errors.groupby("period").ignored_losses_mw.sum() / result.plan.periods.set_index("period").served_mw
        ).max()
        for result in results
    )

    def spread(column: str, scale: float = 1.0) -> str:
        largest, mean = errors[column.format("max")].max(), errors[column.format("mean")].mean()
        return f"{_short(scale * largest)} ({_short(scale * mean)})"

    def failing(plans: Iterable[Any]) -> str:
        return f"{sum(not plan.ac_feasible for plan in plans)} of {len(results)}"

    return {
        "Voltage error, % of nominal": spread("vm_error_{}_pu", 100),
        "Flow error, kVA": spread("flow_error_{}_mva", 1000),
        "Loading error, points": spread("loading_error_{}_percent"),
        "Unit error, kVA": spread("unit_error_{}_mva", 1000),
        "Ignored losses, % of load": _short(100 * ignored),
        "Fail unrepaired": failing(result.plan for result in results),
        "Fail repaired": failing(result.repaired_plan for result in results),
        "Repair cost, %": f"{_short(costs.max())} ({_short(costs.mean())})",
    }


def _short(value: float) -> str:
    return f"{round(float(f'{value:.2g}'), 4) + 0.0:g}"


def main() -> None:
    for number, (name, runs) in enumerate(families()):
        options = {"unbalanced": name.endswith(_BY_PHASE), "progress": False}
        results = [validate_linearisation(net, lines_per_period=lines, **options) for net, lines in runs]
        row = {"Networks": name, **summarise(results)}
        if number == 0:
            print(f"| {' | '.join(row)} |\n|{'---|' * len(row)}")
        print(f"| {' | '.join(row.values())} |", flush=True)


if __name__ == "__main__":
    main()
