"""The path model allows the plans of the paper's model, and more effort never gives less."""

import numpy as np
import pandapower as pp
import pytest
from helpers.brute_force import optimum
from helpers.builders import chain, graph
from helpers.random_nets import random_case, random_rules
from helpers.stage_checks import assert_rules_hold

from checkers import random_nets
from pp_blackstart import run_blackstart
from pp_blackstart.adapter.reading import read_case
from pp_blackstart.core.grid import NEVER
from pp_blackstart.core.schedule import Switching
from pp_blackstart.options import Options
from pp_blackstart.planning import ac_repair, methods
from pp_blackstart.planning.improving import PathImprover
from pp_blackstart.planning.incumbent import Incumbent
from pp_blackstart.planning.planning_run import PlanningRun
from pp_blackstart.runtime.clock import Clock
from pp_blackstart.search.reduction import reduce
from pp_blackstart.solvers.choice import Solvers


def by_paths_alone(net, options, size=10_000):
    """From a plan with no line in it."""
    grid = read_case(net, Options.of(options)).grid
    incumbent = Incumbent(grid, PlanningRun(Solvers("highs"), Clock(), gap=1e-6))
    incumbent.offer(Switching(np.where(grid.nodes.must_run, 1, NEVER), np.full(len(grid.links), NEVER)))
    improver = PathImprover(incumbent, reduce(grid, merge_chains=False), size)
    improver.prove(1e-6, "highs")
    return incumbent, improver


@pytest.mark.parametrize("seed", range(20, 36))
def test_the_path_model_encloses_the_brute_force_optimum(seed):
    net, options = random_case(seed, random_rules(seed))
    (incumbent, improver), best = by_paths_alone(net, options), optimum(net, **options)
    assert improver.is_complete
    assert best * (1 - 3e-3) <= incumbent.value <= best * (1 + 2e-5) + 1e-6
    assert best * (1 - 2e-5) <= incumbent.bound <= best * (1 + 3e-3) + 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_with_real_switches_it_agrees_with_the_papers_model(seed):
    net, options = random_case(seed, ("min_share", "available_from", "min_p"), n_buses=8)
    options["switches_per_period"] = options.pop("lines_per_period")
    lines = net.line.sample(frac=0.75, random_state=seed)
    pp.create_switches(net, lines.to_bus, lines.index, "l")
    best = run_blackstart(net, method="paper", gap=1e-6, ac="off", solver="highs", **options).objective
    assert by_paths_alone(net, options)[0].value == pytest.approx(best, rel=3e-3)


def test_a_model_without_all_the_ways_gives_no_bound():
    incumbent, improver = by_paths_alone(chain([1.0] * 9), {"lines_per_period": 9, "periods": 1}, size=4)
    assert (incumbent.value, incumbent.bound, improver.is_complete) == (pytest.approx(3), np.inf, False)


@pytest.mark.parametrize("seed", [0, 2, 3, 4])
def test_the_default_plan_is_near_the_papers_optimum_under_the_rules_that_the_search_approximates(seed):
    net, options = random_case(seed, ("min_share", "step", "cold", "min_p"), n_buses=16)
    options["periods"] = 4
    best = run_blackstart(net, method="paper", gap=1e-3, ac="off", solver="highs", **options).objective
    plan = run_blackstart(net, **options)
    assert plan.linear_objective >= 0.98 * best and plan.bound >= best * (1 - 1e-6)
    assert_rules_hold(net, plan, **options)


def test_a_proof_that_takes_all_the_time_leaves_the_default_plan(monkeypatch):
    net, options = random_case(3, ("discrete",), n_buses=18)
    options["lines_per_period"] = 3
    default = run_blackstart(net, **options)

    def better_plan_too_late(self, target):
        self.incumbent.run.clock.time_limit = 0.0
        self.incumbent.offer(self.incumbent.switching).repairs = []  # as if its repair had left nothing
        self.incumbent.run.clock.is_up()

    monkeypatch.setattr(methods._AutoMethod, "prove", better_plan_too_late)
    monkeypatch.setattr(Incumbent, "within", lambda self, gap: gap > 1e-9 and self.gap <= gap)
    hurried = run_blackstart(net, gap=1e-9, time_limit=1000, **options)
    assert (hurried.status, hurried.objective, hurried.ac_feasible) == ("time limit", default.objective, True)


def test_pandapower_overrules_a_costly_repair(monkeypatch):
    def pessimistic(forest, dispatch, sweep=ac_repair.sweep):
        flows = sweep(forest, dispatch)
        flows.through[:] *= 1.5
        flows.phase_output[:] *= 1.5
        return flows

    monkeypatch.setattr(ac_repair, "sweep", pessimistic)
    net = chain([1.0, 1.0], unit_mw=2.1)
    net.load["discrete"] = True
    assert run_blackstart(net, lines_per_period=2).objective == pytest.approx(2)


def test_a_line_that_serves_nothing_goes_before_a_whole_load_does():
    # The idle line takes 0.1 MW in the linear model, which just fits. With the other line's losses it does not.
    net = graph([(0, 1), (0, 2)], {0: 1.105}, {1: 1.0, 2: (5.0, 0.01)}, r=1.0)
    net.line["g_us_per_km"], net.load["discrete"] = [0.0, 1000.0], True
    assert run_blackstart(net, lines_per_period=2).objective == pytest.approx(1)


@pytest.mark.parametrize("ohms", [(0.1, 3.0), (3.0, 0.1)])
def test_a_whole_load_comes_by_the_way_on_which_it_fits(ohms):
    # Two ways of two lines each. The unit has room for losses of 1 %, and they lose 0.2 % and 6 %.
    net = graph([(0, 1), (1, 3), (0, 2), (2, 3)], {0: 1.01}, {3: 1.0})
    net.line["r_ohm_per_km"], net.load["discrete"] = np.repeat(ohms, 2), True
    assert run_blackstart(net, lines_per_period=2, periods=1).objective == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("seed", "proven"), [(169, 103.28), (221, 77.26), (319, 51.01)])
def test_nets_that_the_search_and_the_repair_misjudge(seed, proven):
    net, options, _ = random_nets.make(seed)
    assert run_blackstart(net, **options).objective >= 0.99 * proven
