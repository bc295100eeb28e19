"""Finds the violations of the stages that no step is to blame for: those of a profile, or of the outage itself."""

from collections.abc import Sequence

from ..network.limits import Violation, check
from ..network.power_flow import solve_all
from ..network.topology import trace
from ..stages.states import Stages

_BY_THE_PROFILE = "The profile causes it, and no step."
_FROM_THE_START = "It is broken before the first step."


def with_causes_before_any_step(stages: Stages, violations: Sequence[Violation]) -> list[Violation]:
    """Give a `detail` to each violation that is there when its period begins, and that no earlier step has caused."""
    by_period: dict[int, dict[object, str]] = {}  # for each limit that a stage breaks: its detail, or ""
    for one in violations:
        by_period.setdefault(one.period, {})[one.key] = ""
    for period, details in sorted(by_period.items()):
        earlier, cause = by_period.get(period - 1, {}) if period > 1 else {}, _what_has_moved(stages, period)
        if cause or any(earlier.values()):
            for key in _broken_as_it_begins(stages, period) & details.keys():
                details[key] = earlier.get(key, cause)
    return [one._replace(detail=by_period[one.period][one.key]) for one in violations]


def _what_has_moved(stages: Stages, period: int) -> str:
    grid = stages.case.grid
    if period == 1:
        return _FROM_THE_START if stages.case.resumed else ""
    has_moved = any((values[period] != values[period - 1]).any() for values in (grid.loads.demand, grid.units.p_max))
    return _BY_THE_PROFILE if period and has_moved else ""


def _broken_as_it_begins(stages: Stages, period: int) -> set[object]:
    """Solve the state that the period before has left, with this period's demand and limits."""
    case, before = stages.case, stages.states[period - 1]
    state = before._replace(period=period, warm_share=stages.states[period].warm_share)
    is_producing = case.grid.units.running(stages.dispatch.started)[period - 1]
    flow = solve_all(case.network, state, trace(case.network, state))
    return {one.key for one in check(case.limits.in_period(period)._replace(is_limited=is_producing), flow)}
