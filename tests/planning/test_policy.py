import pytest

from pp_blackstart.planning.policy import NextStep, Size, after_search

SMALL = Size(periods=4, distinct_periods=1, links=30, loops=2, exact_links=32)
FEEDER = Size(periods=9, distinct_periods=1, links=700, loops=10, exact_links=900)


@pytest.mark.parametrize(
    ("gap", "size", "has_user_constraints", "expected"),
    [
        (0.0, Size(5, 1, 8, 1, 12), False, NextStep.SOLVE_OUTRIGHT),
        (0.0, Size(7, 1, 8, 1, 12), False, NextStep.NOTHING),
        (0.05, SMALL, False, NextStep.NOTHING),
        (0.05, SMALL, True, NextStep.SHORT_SOLVE),
        (0.2, SMALL, False, NextStep.SHORT_SOLVE),
        (0.2, Size(6, 1, 30, 2, 32), False, NextStep.LP_BOUNDS_AND_PLANES),
        (0.2, Size(6, 1, 30, 2, 32), True, NextStep.SHORT_SOLVE),
        (0.2, FEEDER, False, NextStep.LP_BOUNDS),
        (0.2, Size(9, 9, 700, 100, 900), False, NextStep.NOTHING),
        (None, FEEDER, True, NextStep.FIND_ANY_PLAN),
    ],
)
def test_what_follows_the_search(gap, size, has_user_constraints, expected):
    assert after_search(gap, size, has_user_constraints) is expected
