"""run_blackstart, the way in for most users. `pipeline` does its work."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from .adapter.elements import our_tables
from .options import Budget, Options, Profiles
from .pipeline import plan_restoration
from .plan import Plan


def run_blackstart(
    net: Any,
    *,
    lines_per_period: Budget | None = None,
    switches_per_period: Budget | None = None,
    operations_per_period: Budget | None = None,
    outage: str = "blackout",
    damaged: Mapping[str, Any] | None = None,
    join_islands: bool = False,
    max_sync_percent: float | None = None,
    unbalanced: bool = False,
    crews: int | Sequence[int] | None = None,
    crew_speed_kmh: float | None = None,
    travel_minutes: pd.DataFrame | None = None,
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
    """Plan the restoration of `net` after a blackout or a fault, and check every step with an AC power flow.

    Black-start units energise the net a few branches per period, in radial islands, so that the most valuable loads are
    served for as long as possible. Any net can be planned as it is. These columns, all optional, say more:

    ====================================  =======================  ==================================================
    column                                on                       meaning
    ====================================  =======================  ==================================================
    black_start                           gen, sgen, storage,      The unit starts by itself. If no row is marked,
                                          ext_grid                 every gen and ext_grid may
    min_p_mw, max_p_mw, sn_mva            units                    Its limits on active and apparent power
    min_q_mvar, max_q_mvar                units                    Its limits on reactive power
    vm_pu                                 black-start units        Its voltage setpoint; 1 by default
    max_step_mw                           black-start units        The most load to pick up in one period
    cranking_p_mw, cranking_periods       other generation         What it draws before it gives, and for how long
    soc_percent, min_e_mwh, max_e_mwh     storage                  Its energy
    weight                                load, asymmetric_load,   Its value per MW and period; 1 by default
                                          motor
    min_share                             loads                    The part that comes on with its bus; 0 by default,
                                                                   and 1 where operations are counted
    discrete                              loads                    It is served whole or not at all
    cold_load_factor, cold_load_periods   loads                    What it draws after its pickup, and for how long
    in_service                            branches                 False means damaged
    available_from                        branches, units          The first period in which it can be used
    repair_minutes                        branches                 The work that it takes a crew, if it is damaged
    effort                                switch                   How many operations it counts as; 1 by default.
                                                                   Infinity means that it is stuck
    normally_closed                       switch                   Its normal state, if that is not the saved one
    synchronising                         switch, branches         Once any is marked, islands are joined only there
    max_energise_mva                      units                    The transformer rating that it may energise in a step
    max_phase_mva                         units                    Per phase. By default, a third of each of its limits
    max_unbalance_percent                 bus                      Negative against positive sequence; 2 by default
    max_loading_percent                   line, trafo, trafo3w     100 by default
    min_vm_pu, max_vm_pu                  bus                      0.9 and 1.1 by default
    ====================================  =======================  ==================================================

    Example:
        >>> from pp_blackstart import networks, run_blackstart
        >>> net = networks.ieee33()  # its gens are marked black_start
        >>> net.load.loc[22, "weight"] = 100.0  # a hospital
        >>> plan = run_blackstart(net, lines_per_period=5)
        >>> plan.n_periods, plan.ac_feasible
        (6, True)
        >>> plan.actions.query("element_type == 'load' and element == 22").period.tolist()
        [1]

    Args:
        net: A pandapower net. Its input tables are never changed.
        lines_per_period: How many branches may be energised in a period: a number, or one per period. By default,
            enough for about ten periods, or more if a unit could otherwise not reach its least load.
        switches_per_period: In place of `lines_per_period`: only existing switches operate, and this many may close.
        operations_per_period: In place of those two: the switches start as they are saved, and this many openings and
            closings fit in a period. Loads come on with their buses. This is the one for a net with real switches.
        outage: "blackout", or "local": only what `damaged` trips is dark, and the grid feeds the rest. With no budget,
            a local outage has one period with any number of operations.
        damaged: Indices by table, as in `{"line": [5], "switch": [3]}`, or each with the period from which it is
            repaired, as in `{"line": {5: 4}}`. A damaged switch is stuck as it is saved.
        join_islands: Whether islands may be synchronised, so that their units pool their power. Once the grid is back,
            the units are stopped, and with counted operations the switches return to how they are saved.
        max_sync_percent: The most by which the voltages across an open point may differ when it is synchronised. By
            default 10, 5 or 3, for a smaller side of up to 0.5 MVA, up to 1.5 MVA, or more.
        unbalanced: Whether to plan phase by phase, and have OpenDSS check every stage and step. That needs the extra
            `opendss`.
        crews: How many crews repair the damaged branches that have `repair_minutes`, or a list of the buses where they
            start. The plan chooses who repairs what and when, and has that in `plan.repairs`.
        crew_speed_kmh: Their speed in a straight line, by the net's geodata. Without it, travel takes no time.
        travel_minutes: In place of the speed: a table with the columns `from_bus`, `to_bus` and `minutes`, or with a
            row and a column for each bus.
        periods: The horizon. By default, long enough to do all repairs and reach every bus. A list of budgets sets
            it too.
        keep_loads_on: Whether a restored load must stay on. False is the paper's rule, under which a weightier load
            may displace it.
        use_out_of_service: Whether branches that are out of service may be energised.
        ac: "repair" gives a plan that holds in AC, "check" the linear plan with its violations, "off" no check.
        method: "auto" searches and bounds. "paper" solves equations (1)-(19) as one model, which suits small nets only.
        solver: "highs", "gurobi", "scip" or "auto". Auto gives the switching models to Gurobi if it is installed and
            its licence fits them, and all else to HiGHS.
        gap: Once the default plan is made, work on until the linear model's gap is proven this small, such as 0.01.
            None stops with the default plan, or at 0.0001 with `method="paper"`.
        time_limit: Seconds for the whole call. The best plan by then is still repaired and checked, so a limit below
            two to three times the stages' power flows is overrun.
        write_to_net: Whether to add the result tables, `res_blackstart` and the like, to the net.
        reserve: The share of each island's capacity that stays free.
        use_der: Whether other generation may join live islands.
        period_minutes: The length of a period, for storage and for the energy not served.
        profiles: `{("load", "p_mw"): DataFrame, ...}`, with a row per period and a column per element.
        extra_constraints: A function that adds constraints to the Pyomo model that it is given.
        progress: Whether to show a progress bar. By default, after a second of work in a terminal or a notebook.

    Returns:
        A `Plan`. Print it for the verdict and for every default that was assumed. `plan.actions` is the switching list,
        `plan.periods` the course of the restoration, `plan.dark_loads` what stays dark and why, and `plan.stage(t)`
        the net in period t, ready for `runpp`.

    Raises:
        InputError: With every fault in the net and the options.
        SolverError: If the chosen solver or OpenDSS is missing, or the solver refuses the model.
    """
    given = {name: value for name, value in locals().items() if name not in ("net", "unknown")}
    plan = Plan(plan_restoration(net, Options.of({**given, **unknown})))
    if write_to_net:
        tables = plan.tables
        for stale in our_tables(net):
            del net[stale]
        net.update(tables)
    return plan
