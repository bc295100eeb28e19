"""A greedy pass that makes a plan's moves in the same order, but each as early as it is feasible and pays.

The beam search keeps partial plans for what they may yet gain, so its best plan may have idled for a period.
"""

from collections.abc import Iterator, Sequence

from .partial_plan import MadeMove, PartialPlan
from .trials import Trials


def with_moves_advanced(start: PartialPlan, moves: Sequence[MadeMove], trials: Trials) -> PartialPlan | None:
    """Replay the moves from `start`. Return None if one fails even in its own period, as when a battery is empty."""
    plan, n_made = start, 0
    while True:
        n_due = sum(made.period <= plan.period for made in moves)
        after_each_move = enumerate(_one_by_one(plan, moves[n_made:], trials), start=n_made)
        ends = [(count, end) for count, end in after_each_move if count >= n_due and end.holds]
        if not ends:
            return None
        n_made, plan = max(ends, key=lambda entry: entry[1].value)
        if n_made == len(moves):
            return plan
        plan = plan.one_period_on(trials.assessor)


def _one_by_one(plan: PartialPlan, moves: Sequence[MadeMove], trials: Trials) -> Iterator[PartialPlan]:
    """Yield `plan`, and then the plan after each move, for as long as the moves can be made in its period."""
    yield plan
    for made in moves:
        if made.move.source >= 0 and trials.source_ready[made.move.source] > plan.period:
            return
        outcome = trials.outcome(plan, made.old_sources, made.move)
        if outcome is None or not outcome.is_safe:
            return
        links = [link for one in outcome.islands for link in one.island.tree.edge.tolist() if link >= 0]
        if (trials.grid.links.available_from[links] > plan.period).any():
            return
        if (after := trials.after(plan, outcome)) is None:
            return
        yield (plan := after)
