"""Running the steps of a trial on one seed, and noting what goes wrong without stopping."""

import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pandas as pd
from numba.core import event

from pp_blackstart import BlackstartError, Plan, run_blackstart

from .random_nets import Case
from .tables import Net, Options

GIVE_UP_SECONDS = 30.0  # of CPU time, for one step. Compiling does not count
SLOW_SECONDS = 20.0
_TICK_SECONDS = 0.01  # the timer is no finer than this, and a time of 0 would switch it off

T = TypeVar("T")


class Finding(NamedTuple):
    kind: str
    step: str
    detail: str


class TooSlow(BaseException):
    """It is no Exception, so that the code under test cannot catch it by accident."""


class Trial:
    def __init__(self, seed: int, case: Case, give_up_seconds: float = GIVE_UP_SECONDS) -> None:
        self.give_up_seconds = give_up_seconds
        self.facts: dict[str, Any] = {"seed": seed, "buses": len(case.net.bus), "features": case.features}
        self.cpu_seconds: dict[str, float] = {}  # of each step that was run
        self.found: list[Finding] = []

    def as_row(self) -> dict[str, Any]:
        return {**self.facts, "cpu": self.cpu_seconds, "found": self.found}

    def note(self, kind: str, step: str, detail: object = "") -> None:
        self.found.append(Finding(kind, step, str(detail)[:400]))

    def run(self, step: str, work: Callable[..., T], /, *arguments: Any, **options: Any) -> T | None:
        """Call `work`. If it is refused, crashes or takes too long, note that and return None."""
        watch = _Stopwatch()
        try:
            with event.install_listener("numba:compile", watch), _cpu_limit(watch, self.give_up_seconds):
                return work(*arguments, **options)
        except BlackstartError as error:
            self.note("refused", step, error)
        except TooSlow as error:
            self.note("gave up", step, f"after {self.give_up_seconds:g} s of CPU time, in {_place_of(error)}")
        except Exception as error:
            self.note("crash", step, f"{_place_of(error)} {error!r}")
        finally:
            self.cpu_seconds[step] = seconds = round(watch.seconds, 2)
            if SLOW_SECONDS < seconds < self.give_up_seconds:
                self.note("slow", step, f"took {seconds:g} s of CPU time")
        return None

    def plan(self, step: str, net: Net, options: Options) -> Plan | None:
        """Make a plan, and check it for consistency."""
        plan = self.run(step, run_blackstart, net, write_to_net=False, **options)
        if plan is not None:
            self.check_consistency(step, plan)
        return plan

    def check_consistency(self, step: str, plan: Plan) -> None:
        """A plan must hold by its own verdict, serve only live loads, and stay below its bound."""
        if not plan.ac_feasible:
            self.note("does not hold", step, first_rows(plan.violations))
        loads = plan.tables["res_load_blackstart"]
        if len(dark := loads[(loads.share > 0) & loads.island.isna()]):
            self.note("serves a dark load", step, first_rows(dark[["period", "load", "share"]]))
        if plan.bound < max(plan.linear_objective, plan.objective) * (1 - 1e-4) - 1e-9:
            self.note("bound", step, (plan.bound, plan.linear_objective, plan.objective))


def first_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.head(2).dropna(axis=1, how="all").to_dict("records")


def _place_of(error: BaseException) -> str:
    """The innermost lines of the planner that an error has passed."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "pp_blackstart" in frame.filename]
    return " < ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames[::-1][:5])


class _Stopwatch(event.Listener):
    """Counts CPU time, and stands still while numba compiles. Else the first seed in a new clone would be too slow."""

    def __init__(self) -> None:
        self._counted, self._since, self._n_compiling = 0.0, time.process_time(), 0

    @property
    def seconds(self) -> float:
        return self._counted + (0.0 if self._n_compiling else time.process_time() - self._since)

    def on_start(self, _: object) -> None:
        self._counted, self._n_compiling = self.seconds, self._n_compiling + 1

    def on_end(self, _: object) -> None:
        self._since, self._n_compiling = time.process_time(), self._n_compiling - 1


@contextmanager
def _cpu_limit(watch: _Stopwatch, seconds: float) -> Iterator[None]:
    """Raise TooSlow after so much CPU time. That takes a signal, so there is no limit on Windows or in a thread."""
    if sys.platform == "win32" or threading.current_thread() is not threading.main_thread():
        yield
        return

    def give_up(*_: object) -> None:
        if (left := seconds - watch.seconds) <= 0:
            raise TooSlow
        signal.setitimer(signal.ITIMER_PROF, left + _TICK_SECONDS)

    handler_before = signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler_before)
