"""run_blackstart: net -> Grid -> Schedule -> stages -> Plan."""

from collections.abc import Callable
from typing import Any

from .ac.delivery import check_seconds, deliver
from .adapter.case import read_case
from .adapter.elements import our_tables
from .adapter.resume import Start
from .clock import Clock
from .model.solvers import Solvers
from .naming import named_hook
from .options import Budget, Options, Profiles
from .plan import Plan
from .planning.dispatching import Context
from .planning.routes import fast_route, paper_route, why_it_stopped
from .results.record import Search, make_record
from .warmup import warm_up


def run_blackstart(
    net: Any,
    *,
    lines_per_period: Budget | None = None,
    switches_per_period: Budget | None = None,
    periods: int | None = None,
    keep_loads_on: bool = True,
    use_out_of_service: bool = False,
    ac: str = "repair",
    method: str = "auto",
    solver: str = "auto",
    gap: float | None = None,
    time_limit: float | None = None,
    write_to_net: bool = True,
    reserve: float = 0.0,
    use_der: bool = False,
    period_minutes: float = 15.0,
    profiles: Profiles | None = None,
    extra_constraints: Callable[[Any], None] | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> Plan:
    """Plan the restoration of `net` after a blackout, and check every stage with an AC power flow.

    Args:
        net: A pandapower net. Its input tables are never changed.
        lines_per_period: How many branches may be energised in a period: a number, or one per period. By default,
            enough for about ten periods.
        switches_per_period: In place of `lines_per_period`: only existing switches operate, and this many may close.
        periods: The horizon. By default, long enough to reach every bus.
        keep_loads_on: Whether a restored load must stay on. False is the paper's rule.
        use_out_of_service: Whether branches that are out of service may be energised.
        ac: "repair" gives a plan that holds in AC, "check" the linear plan with its violations, "off" no check.
        method: "auto" is the fast route, and "paper" solves equations (1)-(19) as one model.
        solver: "highs", "gurobi", "scip" or "auto".
        gap: Work on until the linear model's gap is proven this small. None stops when the search has settled.
        time_limit: Seconds for the whole call.
        write_to_net: Whether to add the result tables, `res_blackstart` and the like, to the net.
        reserve: The share of each island's capacity that stays free.
        use_der: Whether other generation may join live islands.
        period_minutes: The length of a period, for storage and for the energy not served.
        profiles: `{("load", "p_mw"): DataFrame, ...}`, with a row per period and a column per element.
        extra_constraints: A function that adds constraints to the Pyomo model that it is given.
        progress: Whether to show a progress bar. By default, in a terminal and in a notebook.

    Raises:
        InputError: With every fault in the net and the options.
        SolverError: If the chosen solver is missing or refuses the model.
    """
    given = {name: value for name, value in locals().items() if name not in ("net", "unknown")}
    plan = make_plan(net, Options.of({**given, **unknown}))
    if write_to_net:
        tables = plan.tables
        for stale in our_tables(net):
            del net[stale]
        net.update(tables)
    return plan


def make_plan(net: Any, options: Options, start: Start | None = None) -> Plan:
    clock = Clock()
    case = read_case(net, options, start)
    solvers = Solvers(options.solver)
    context = Context(solvers, clock, named_hook(case), options.gap, check_seconds(case))
    clock.start(options.time_limit, options.progress)
    try:
        warm_up(case.grid, clock)
        best = (paper_route if options.method == "paper" else fast_route)(case.grid, context)
        delivery = deliver(case, best)
        search = Search(best.value, best.bound, why_it_stopped(best, options.method), solvers.description)
        return Plan(make_record(delivery.written, delivery.flows, delivery.broken, search))
    finally:
        clock.close()
