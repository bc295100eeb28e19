"""A net and scenarios for the tests of studies, with results that are worked out by hand."""

from concurrent.futures import Executor, Future

from helpers.builders import chain
from pp_blackstart import run_study

OPTIONS = {"lines_per_period": 1, "periods": 4, "period_minutes": 60, "solver": "highs"}
# One line comes on in each period, so the loads of 1, 2 and 3 MW are served for 4, 3 and 2 of the 4 hours.
STORMS = [{}, {"damaged": {"line": [2]}}, {"damaged": {"line": [1]}}, {"damaged": {"line": [0]}}]
OBJECTIVES = [16, 10, 4, 0]


def feeder():
    return chain([1.0, 2.0, 3.0])


class Inline(Executor):
    """Works in the calling thread, and so needs no time to start."""

    _max_workers = 1

    def __init__(self):
        self.planned = 0

    def submit(self, function, *args):
        self.planned += bool(args)
        future = Future()
        future.set_result(function(*args))
        return future


def study_of(scenarios, net=None, **options):
    return run_study(feeder() if net is None else net, scenarios, Inline(), **{**OPTIONS, **options})
