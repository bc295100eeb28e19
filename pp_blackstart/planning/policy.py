"""What a run does, and for how long. The numbers that decide it stand here, each with its reason.

A default run searches, takes a quick bound, asks `after_search` what else is worth its time, and repairs the plan for
AC. It is meant to take a few tens of power flows' time, so once there is a plan, a solver gets only short work.

Work is limited by size, by rounds and by *branchings*, the nodes of a solver's branch-and-bound tree. It is not limited
by seconds, so a slower machine gives the same plan. The figures are trade-offs: judge a change to one by
`python -m benchmarks.performance all`. The search's tuning is in `search/forests.py` and `search/annealing.py`.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ..core.grid import Grid
from ..search.operations.beam import BeamEffort, Offer

# Gaps, as shares of the bound.

PAPER_GAP = 1e-4  # method="paper" with no gap given: the default of the usual solvers
SEARCH_GAP = 1e-3  # the search stops early this close to the bound: the AC repair costs more than is left to gain
SECOND_BOUND_GAP = 0.01  # above this, a radial grid is bounded island by island. Below, that has little to add
LAGRANGIAN_GAP = 0.02  # the same for the Lagrangian bound of a meshed grid, which takes about two power flows' time
LOOSE_GAP = 0.05  # good plans have gaps up to about this by then, so only a wider one is a sign of a poor plan
WIDE_GAP = 0.1  # a wider gap says next to nothing about a plan, so a small net spends some seconds narrowing it
SOLVER_GAP = 0.02  # where a solver stops if no gap was asked for: the last percents of a proof take most of its time
SEARCH_PART, KNAPSACK_PART = 1 / 2, 1 / 4  # the most that each may use of a requested `gap`: the bound needs the rest
OUTRIGHT_GAP = 1e-6  # as good as 0, given the solvers' tolerances

# Sizes, in links and periods of the reduced grid.

OUTRIGHT_LINKS, OUTRIGHT_SIZE = 12, 80  # links, and links times periods: so few forests that a solver soon finishes
OUTRIGHT_BRANCHINGS = 200  # a stop for the few such models that are hard all the same
SHORT_SOLVE_BRANCHINGS = 20  # the heuristics run in the first ones, and later ones mostly improve the bound
USER_SOLVE_SIZE = 260  # links times periods: up to here a solver finds what the user's constraints need in seconds
PHASES_OUTRIGHT_SIZE = 56  # links times periods: three phases and their voltages take a solver some ten times as long
PHASES_SOLVE_SIZE = 130  # links times periods: without the voltages, a short solve takes seconds from here on
LP_SIZE = 8_000  # links in all the periods' LPs together: beyond it they would take longer than the rest of the run
LP_LINKS_PER_LOOP = 15  # a link that closes a loop costs an LP solver about as much as this many that do not
PLANES_SIZE = 200  # links in all the periods' models together: up to here, the solver's cutting planes are cheap too
LAGRANGIAN_SIZE = 400_000  # paths to a section, times periods: the Lagrangian bound then takes about a second
BY_PERIOD_SIZE = 600  # links times periods: a proof above this goes period by period, and below it is quicker whole

# The path model, which improves on the search where that only approximates a rule. `benchmarks.quality` judges these.

GOOD_GAP = 0.01  # with such rules even a small gap can hide a real loss, so only this much is accepted
NEAR_GAP = 0.02  # up to here, searching near the LP's solution is enough. Above it, the whole model is searched
MISLED_GAP = 0.05  # if a plan is this far below the model with divisible loads, that is solved again with all whole
PATH_GAP = 0.008  # where its solver stops: just inside GOOD_GAP
PATH_BRANCHINGS = 150  # about a second's work, in which the best plan is mostly found, if not yet proven
PATH_ROUNDS = 3  # of adding the limits that a solution violates. The LP has found most of them before
PATHS_SIZE = 1_000  # its binaries for switching. Half as many again find no more, and take twice as long
PATHS_WHOLE_LOADS = 350  # its binaries for loads. More make it slow, so the smallest loads count as divisible
PATHS_CHOICES = 1_300  # switchable links times periods: beyond it, the plan's own paths would fill the model
FREE_PATHS_CHOICES = 700  # beyond this, searching all of the model takes ten seconds and more
WIDE_GAP_PATHS_SIZE = 3_000  # up to here, the LP with all the paths takes a few seconds
WIDE_GAP_BRANCHING_SIZE = 1_000  # copies times periods: beyond it, with tight voltages, branching can take minutes
WIDE_GAP_BRANCHINGS = 50  # most of what the solver takes off a bound comes this early
PROOF_PATHS_SIZE = 6_000  # a proof needs all the paths. Where they are more than this, the directed model is smaller

# How long the search runs, against the first search of a run.

PROOF_SEARCH_LENGTH = 3.0  # a better plan closes a gap far more cheaply than a better bound does
STUDY_SEARCH_LENGTH = 0.2  # storms lose about 0.2 % by this, far less than they differ by
SHORT_SEARCH_NODES = 100  # a smaller net gets the whole search in a study too: that is quick, and it needs it more
SHORT_SEARCH_GAP = 0.045  # a net whose plan is further than this from its bound also gets the whole search
DETOUR_SEARCH_LENGTH = 0.5  # there may be several detours, and each is also dispatched and repaired

# The shares of a time limit that must be left for the dispatch, the repair and the check, at the most.

KEPT_FOR_THE_CHECK = 0.6  # a check that needs more passes the limit anyway, and a poor plan would save little of that
KEPT_FROM_FIRST_SEARCH = 0.75  # the first rounds gain the most, so the search gets some time even where that is short
KEPT_FOR_DISPATCH = 0.2  # on top of the check's: a dispatch can fall back on a priority list, which needs no time

WORTH_A_SECOND_GO = 0.2  # of a time limit: with this much left after a plan and a further check, the planning goes on

# A second plan, in which marked units may stay off.

MUCH_SMALLER = 0.9  # of the largest source: only a unit below this can be in its way, as else it would do as well
NEARLY_AS_GOOD = 0.95  # of the first plan's value: what the search must estimate, given that it approximates the rules
WORTH_A_UNIT_OFF = 5e-3  # of the value: for less, the units that the user has marked all run

# The last pass, which spends spare budget on dark loads.

NEARLY_FULL = 0.98  # of its units' power: an island that gives more has no room but by shedding, as the search knew
WORTH_A_PICKUP = 1e-6  # of the value: any load is, but the solver's rounding is not
SINGLE_PICKUPS, SINGLE_PICKUPS_SIZE = 3, 600  # tries, up to this many links times periods. Each takes a dispatch

# A dispatch with whole loads is a knapsack problem.

FEW_CHOICES = 40  # yes-or-no decisions: up to here it is solved in full
KNAPSACK_GAP = 5e-3  # for a larger one: well inside the usual gap of the plan as a whole
KNAPSACK_BRANCHINGS = 50  # good packings come in the first ones, while proving the best could take minutes
KNAPSACK_WORK = 50_000  # branchings times decisions: a small one gets more, as they are cheap and each load counts

# Rounds of tangents to the circles of (4) and (7), each of which solves the whole model again.

TANGENT_ROUNDS = 60  # only a guard: a proof goes on until its solution keeps every circle
SHORT_TANGENT_ROUNDS = 2  # a short solve only has to propose switching, which is then dispatched exactly

# The AC repair of one island. To *push* a margin is to widen it beyond the linear model's measured error.

FREE_ROUNDS = 6  # margins follow the measured errors for this long. Most islands hold by then, and the rest are pushed
PUSH_GROWTH = 1.5  # per round of pushing, so that an island that creeps towards its limit gets past it
REPAIR_ROUNDS = 30  # pushes have grown ten-thousandfold by then, so more rounds would not help
FULL_TRUST_ROUNDS = 2  # the first measurements replace the margins outright, as there is little to weigh them against
TRUST = 0.7  # the weight of a new measurement against earlier ones: with heavy losses, 1 makes the rounds swing
TRUE_OUTPUT_ROUNDS = 12  # for which the user's constraints wait for the model's output to meet the true one exactly
SETTLED = 1e-3  # of the island's value: a round that changes it by less is the last, as little is left to gain
PATIENCE = 3  # rounds for which a limit must stay violated before branches are cut: first margins are often too wide
RETREAT = 0.8  # the share of load that an island with no AC solution keeps: it may be only just past collapse
CANDIDATES = 5  # plans that wait for a repair, in case the best loses much in it. Each holds its models in memory
WORTH_A_REPAIR = 2e-3  # of the value: a plan that cannot gain more than this is not repaired or checked as well
COSTLY = 0.1  # of the island's value: losses explain a few percent, so past this a dispatch by priority is tried too

# A *detour* is a new search for switching, with tighter limits, after an AC repair that has cost much.

DETOUR_LOSS = 0.035  # of the linear value. Ordinary losses cost up to about 3 %, and no switching avoids those
DETOURS = 3  # each takes about as long as the first plan, and they end anyway once one brings nothing
MOST_DERATING = 0.5  # of a limit: otherwise the errors of a very poor plan would leave a detour nothing to work with

# pandapower's verdict, where it differs from the sweep's. Each check is a power flow for every stage that has changed.

PLAIN_CHECKS = 3  # the two mostly differ by little, which a correction or two take up. Then margins are pushed
CHECKS = 10  # after these, an island that still fails is cut back, which always ends
ROOM_ROUNDS, ROOM_LOSS = 6, 0.02  # tries at making room for a blocked step, and the share of value that each may cost
ORDERS = 25  # the same for ordering the steps. Each try is cheaper, but finds only a period's first blocked operations


# Counted operations.

FEW_SWITCHES = 20  # up to here, every way to cut a dark part is tried, in a beam that is wide enough for nearly all
SOME_SWITCHES = 100  # up to here, such a search follows the quick one if that leaves a gap. It takes about a second
# But not if the quick one, or all of the run's searches, have taken this many moves and power flows: some 3 and 10 s.
SLOW_SEARCH, MOST_SEARCH_WORK = 6_000, 20_000
PHASES_WORK = 4  # a power flow of three phases counts as this many
FEW_SWITCHES_SIZE = 160  # links times periods: up to here, a solver also finishes the exact model in about a second
USER_OPERATIONS_SIZE = 600  # links times periods: up to here a solver finds what the user's constraints need in seconds
BEAM_WIDTH = 3  # enough for every line fault of mv_oberrhein to match a search of all short sequences
BEAM_WORK = 2_400  # moves to try, which take about as long as 40 power flows of pandapower on a net of any size
OPTIMISM = (0.9, 0.5)  # the worth of spare power against served load: high if there is time to use it, else far lower
GUESS_ERROR = 0.03  # of an offer's value: what the search's guess of a dispatch may be off by, for the losses
CLOSE_GUESS_ERROR = 0.005  # the same up to SOME_SWITCHES, where a dispatch is quick
DISPATCHES = 4  # of offers, where each turns out to be worth less than the search had guessed

# Joined islands.

JOINS_OUTRIGHT_LINKS, JOINS_OUTRIGHT_SIZE = 14, 130  # as for islands apart, with the periods that joining adds
JOIN_BRANCHINGS = 400  # its model is the paper's, whose bounds are weaker than those of the directed model
WITH_SHARED_STEPS = 0.5  # the share of value that counts if governors must share a load step, which nothing checks
PRUNED_JOINS = 6  # with up to this many joins, the plan is tried without each, at one dispatch apiece
WORTH_A_JOIN = 1e-5  # of the value: a smaller gain may be due to a dispatch's tie-breaks and tolerances


class NextStep(Enum):
    """What a default run does after its search."""

    NOTHING = auto()
    FIND_ANY_PLAN = auto()  # solve the whole model, however long that takes
    SOLVE_OUTRIGHT = auto()  # solve the whole model, as a rule to its optimum
    SHORT_SOLVE = auto()  # a short branch and bound on the whole model, which knows the user's constraints
    SHORT_SOLVE_OF_PHASES = auto()  # the same without voltages, in place of the path model, which knows no phases
    IMPROVE_BY_PATHS = auto()  # solve the path model, for a better plan


@dataclass(frozen=True)
class Size:
    """The size of the models that a solver would get."""

    periods: int
    distinct_periods: int  # periods that differ only in their budget share a model, and count once
    links: int  # with chains merged
    loops: int
    exact_links: int  # with chains kept
    choices: int  # links that can be switched, times periods


def after_search(
    gap: float | None, size: Size, has_user_constraints: bool, is_approximated: bool, has_phases: bool
) -> NextStep:
    """Choose the next step. `gap` is None if the search's switching cannot meet the user's own constraints."""
    if gap is None:
        return NextStep.FIND_ANY_PLAN
    tiny, whole_size = is_tiny(size.exact_links, size.periods), size.exact_links * size.periods
    if tiny and not (has_phases and whole_size > PHASES_OUTRIGHT_SIZE):
        return NextStep.SOLVE_OUTRIGHT
    if has_user_constraints:
        is_worth_it = gap > SOLVER_GAP and size.links * size.periods <= USER_SOLVE_SIZE
        return NextStep.SHORT_SOLVE if is_worth_it else NextStep.NOTHING
    if has_phases:
        is_worth_it = (tiny or is_approximated) and gap > SOLVER_GAP and whole_size <= PHASES_SOLVE_SIZE
        return NextStep.SHORT_SOLVE_OF_PHASES if is_worth_it else NextStep.NOTHING
    if gap > (GOOD_GAP if is_approximated else LOOSE_GAP) and size.choices <= PATHS_CHOICES:
        return NextStep.IMPROVE_BY_PATHS
    return NextStep.NOTHING


def lp_bounds_are_cheap(size: Size) -> bool:
    return (size.links + LP_LINKS_PER_LOOP * size.loops) * size.distinct_periods <= LP_SIZE


def planes_are_cheap(size: Size) -> bool:
    return size.links * size.distinct_periods <= PLANES_SIZE


def is_tiny(n_links: int, n_periods: int) -> bool:
    return n_links <= OUTRIGHT_LINKS and n_links * n_periods <= OUTRIGHT_SIZE


def solves_joins_outright(grid: Grid) -> bool:
    most = PHASES_OUTRIGHT_SIZE if grid.phases else JOINS_OUTRIGHT_SIZE
    return len(grid.links) <= JOINS_OUTRIGHT_LINKS and len(grid.links) * grid.n_periods <= most


def first_periods_of_joins(n_periods: int, grid_is_back: int) -> list[int]:
    """List the periods from which to try joining. Early joins pool power for longer, but delay important loads."""
    return sorted({1, n_periods // 4 + 1, n_periods // 2 + 1, grid_is_back if grid_is_back <= n_periods else 1})


def has_few_operations(grid: Grid, n_switches: int) -> bool:
    most = PHASES_OUTRIGHT_SIZE if grid.phases else FEW_SWITCHES_SIZE
    return n_switches <= FEW_SWITCHES and len(grid.links) * grid.n_periods <= most


def beam_efforts(grid: Grid, n_switches: int, has_work_left: bool = True) -> list[BeamEffort]:
    """List the searches to run, in turn, until one reaches the bound."""
    optimisms = OPTIMISM if grid.n_periods > 1 else OPTIMISM[:1]
    quick = [BeamEffort(BEAM_WIDTH, 1, optimism, BEAM_WORK / len(optimisms)) for optimism in optimisms]
    thorough = [effort._replace(width=4 * BEAM_WIDTH, tries=8) for effort in quick]
    if n_switches <= FEW_SWITCHES:
        efforts = thorough
    elif n_switches <= SOME_SWITCHES and has_work_left:
        efforts = [quick[0], thorough[-1]._replace(work=BEAM_WORK)]
    else:
        efforts = quick
    # Load that is on stays on, so an island has to get through the peak. But by then some of its load may have moved.
    if grid.has_profiles:
        return [*(effort._replace(looks_ahead=True) for effort in efforts), efforts[-1]]
    return efforts


def first_effort_in_a_hurry(grid: Grid, n_switches: int) -> BeamEffort:
    """Under a time limit, a greedy search through all periods comes first, so that there is a whole plan early."""
    return beam_efforts(grid, n_switches)[0]._replace(width=1, tries=1, optimism=OPTIMISM[-1], insists=True)


def worth_a_dispatch(offers: list[Offer]) -> list[Offer]:
    """Pick the first offers and then ever sparser ones, since neighbours in the list mostly share their faults."""
    places = np.unique(np.geomspace(1, max(len(offers), 1), DISPATCHES).astype(int) - 1)
    return [offers[place] for place in places[: len(offers)]]


def worth_comparing(offers: list[Offer]) -> list[Offer]:
    """Pick the best offers that differ in value. Where the search has guessed their dispatch, any may be the best."""
    by_value = {f"{offer.value:.6g}": offer for offer in reversed(offers)}
    return sorted(by_value.values(), key=lambda offer: offer.rank, reverse=True)[:DISPATCHES]


def proves_by_period(grid: Grid) -> bool:
    return len(grid.links) * grid.n_periods > BY_PERIOD_SIZE
