"""The plans that an engineer would draw up by hand, with counted operations. No plan may be worth less than these."""

from collections.abc import Callable, Iterator

import numpy as np

from ...core.graphs import components
from .extensions import Extender
from .partial_plan import Move, PartialPlan
from .reliefs import Reliever
from .trials import Trials


def with_no_switching(start: PartialPlan, trials: Trials) -> PartialPlan:
    """Start each unit that can carry all that is closed onto it."""
    return _with_units_started(start, trials, lambda plan, source: Move(source=source))


def with_own_sections(start: PartialPlan, trials: Trials) -> PartialPlan:
    """Open the switches around each unit that has load at its own section, and start it."""
    links, is_fixed = trials.grid.links, trials.gear.closed & ~trials.can_operate
    section = components(len(trials.grid.nodes), links.from_node[is_fixed], links.to_node[is_fixed])

    def move(plan: PartialPlan, source: int) -> Move:
        is_inside = section == section[source]
        borders = plan.closed & (is_inside[links.from_node] != is_inside[links.to_node])
        return Move(dark_openings=tuple(np.flatnonzero(borders).tolist()), source=source)

    return _with_units_started(start, trials, move)


def _with_units_started(plan: PartialPlan, trials: Trials, move_for: Callable[[PartialPlan, int], Move]) -> PartialPlan:
    """In each period, start the unit that brings the most, for as long as the budget lasts."""

    def after(source: int) -> PartialPlan | None:
        outcome = trials.outcome(plan, [], move_for(plan, source))
        if outcome is None or not outcome.is_safe:
            return None
        edges = outcome.islands[0].island.tree.edge[1:]
        return None if (trials.grid.links.available_from[edges] > plan.period).any() else trials.after(plan, outcome)

    while True:
        dark = np.flatnonzero((trials.source_ready <= plan.period) & (plan.island_of < 0)).tolist()
        gains = [one for one in map(after, dark) if one and one.holds and one.value > plan.value]
        if gains:
            plan = max(gains, key=lambda one: one.value)
        elif plan.period < trials.grid.n_periods and plan.holds:
            plan = plan.one_period_on(trials.assessor)
        else:
            return plan


def with_one_transfer(start: PartialPlan, extender: Extender, reliever: Reliever) -> Iterator[PartialPlan]:
    """Yield the plans in which a single transfer makes room for a whole dark part.

    The beam tries only the largest transfer through each tie. That one may fill the very feeder that the part needs.
    """
    trials, wholes = extender.trials, list(extender.whole_parts(start))
    blocked = {int(start.island_of[live_node]) for live_node, _ in wholes}
    for transfer in reliever.every_transfer(start, blocked):
        if (relieved := trials.after(start, transfer)) is None:
            continue
        for live_node, move in wholes:
            outcome = trials.outcome(relieved, [live_node], move)
            if outcome and outcome.is_safe and (plan := trials.after(relieved, outcome)):
                yield plan
