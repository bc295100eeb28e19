"""Moves that bring switches back to their saved state, in which the repaired network has room for all its load."""

from collections.abc import Callable, Iterator

import numpy as np

from ...core.grid import MAY_MESH
from ...network.tracing import way_up
from .extensions import Extender
from .partial_plan import Move, PartialPlan
from .trials import Outcome, Trials


def moves_towards_normal(plan: PartialPlan, trials: Trials) -> Iterator[Outcome | None]:
    """Try to close each normally closed link, and to open a normally open one that is dead or would make a loop."""
    links, gear, is_live = trials.grid.links, trials.gear, plan.island_of >= 0
    to_open = plan.closed & ~gear.saved & trials.can_operate
    for link in np.flatnonzero(to_open & ~is_live[links.from_node]).tolist():
        yield Outcome(Move(dark_openings=(link,)), ())
    for link in np.flatnonzero(trials.can_close(plan) & gear.saved).tolist():
        ends = int(links.from_node[link]), int(links.to_node[link])
        if not is_live[list(ends)].any():
            yield Outcome(Move(closing=link), ())
        elif is_live[list(ends)].all():
            for opening in sorted(links_feeding(plan, ends[0]) ^ links_feeding(plan, ends[1])):
                if to_open[opening]:
                    yield trials.outcome(plan, ends, Move(live_opening=opening, closing=link))
            if gear.wiring.rank[link] == MAY_MESH:
                yield trials.outcome(plan, ends, Move(closing=link))


def links_feeding(plan: PartialPlan, node: int) -> set[int]:
    tree = plan.islands[plan.island_of[node]].island.tree
    return set(tree.edge[way_up(tree, node)].tolist())


def gains_towards_normal(
    plan: PartialPlan, extender: Extender, rounded: Callable[[float], float]
) -> Iterator[PartialPlan]:
    """Climb greedily by value, and then by nearness to the saved state. Yield each plan that serves more."""
    trials = extender.trials

    def score(one: PartialPlan) -> tuple[float, int]:
        return rounded(one.value), -int((one.closed != trials.gear.saved).sum())

    while plan.holds:
        outcomes = (*extender.of(plan).outcomes, *moves_towards_normal(plan, trials))
        plans = (trials.after(plan, outcome) for outcome in outcomes if outcome and outcome.is_safe)
        best = max([plan, *(one for one in plans if one and one.holds)], key=score)
        if rounded(best.value) > rounded(plan.value):
            yield best
        if best is plan and plan.period == trials.grid.n_periods:
            return
        plan = plan.one_period_on(trials.assessor) if best is plan else best
