"""A plan's own moves, in their order, each as early as it holds and pays.

The beam keeps a course for what it may yet gain. So its best plan can come from one that has idled for a period.
"""

from collections.abc import Iterator, Sequence

from .course import Course, MadeMove
from .trials import Trials


def hastened(start: Course, moves: Sequence[MadeMove], trials: Trials) -> Course | None:
    """Up to the last of the moves. None if one no longer holds in its own period, as when a battery is empty."""
    course, n_made = start, 0
    while True:
        n_due = sum(made.period <= course.period for made in moves)
        along_the_way = enumerate(_one_by_one(course, moves[n_made:], trials), start=n_made)
        ends = [(count, end) for count, end in along_the_way if count >= n_due and end.holds]
        if not ends:
            return None
        n_made, course = max(ends, key=lambda entry: entry[1].value)
        if n_made == len(moves):
            return course
        course = course.one_period_on(trials.assessor)


def _one_by_one(course: Course, moves: Sequence[MadeMove], trials: Trials) -> Iterator[Course]:
    """`course`, and then the same after each move that can be made in its period."""
    yield course
    for made in moves:
        if made.move.source >= 0 and trials.source_ready[made.move.source] > course.period:
            return
        outcome = trials.outcome(course, made.old_sources, made.move)
        if outcome is None or not outcome.is_safe:
            return
        links = [link for one in outcome.islands for link in one.island.tree.edge.tolist() if link >= 0]
        if (trials.grid.links.available_from[links] > course.period).any():
            return
        if (after := trials.after(course, outcome)) is None:
            return
        yield (course := after)
