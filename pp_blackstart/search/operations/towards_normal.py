"""Moves that bring switches back to their saved state. After repairs, that is where the room for all load is."""

from collections.abc import Callable, Iterator

import numpy as np

from ...core.grid import MAY_MESH
from ...core.tracing import way_up
from .course import Course, Move
from .extensions import Extender
from .trials import Outcome, Trials


def moves_towards_normal(course: Course, trials: Trials) -> Iterator[Outcome | None]:
    """Closing what is saved closed, with an opening of what is saved open where that would make a loop."""
    links, gear, is_live = trials.grid.links, trials.gear, course.island_of >= 0
    to_open = course.closed & ~gear.saved & trials.can_operate
    for link in np.flatnonzero(to_open & ~is_live[links.from_node]).tolist():
        yield Outcome(Move(dark_openings=(link,)), ())
    for link in np.flatnonzero(trials.can_close(course) & gear.saved).tolist():
        ends = int(links.from_node[link]), int(links.to_node[link])
        if not is_live[list(ends)].any():
            yield Outcome(Move(closing=link), ())
        elif is_live[list(ends)].all():
            for opening in sorted(links_feeding(course, ends[0]) ^ links_feeding(course, ends[1])):
                if to_open[opening]:
                    yield trials.outcome(course, ends, Move(live_opening=opening, closing=link))
            if gear.wiring.rank[link] == MAY_MESH:
                yield trials.outcome(course, ends, Move(closing=link))


def links_feeding(course: Course, node: int) -> set[int]:
    tree = course.islands[course.island_of[node]].island.tree
    return set(tree.edge[way_up(tree, node)].tolist())


def gains_on_the_way_to_normal(
    course: Course, extender: Extender, rounded: Callable[[float], float]
) -> Iterator[Course]:
    """It takes each move that serves more, or else one that loses nothing and is nearer to the saved state."""
    trials = extender.trials

    def standing(one: Course) -> tuple[float, int]:
        return rounded(one.value), -int((one.closed != trials.gear.saved).sum())

    while course.holds:
        outcomes = (*extender.of(course).outcomes, *moves_towards_normal(course, trials))
        courses = (trials.after(course, outcome) for outcome in outcomes if outcome and outcome.is_safe)
        best = max([course, *(one for one in courses if one and one.holds)], key=standing)
        if rounded(best.value) > rounded(course.value):
            yield best
        if best is course and course.period == trials.grid.n_periods:
            return
        course = course.one_period_on(trials.assessor) if best is course else best
