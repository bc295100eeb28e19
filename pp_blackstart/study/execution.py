"""Hands scenarios to a pool of workers, so that one that kills its worker costs no other scenario its row."""

import warnings
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass, replace
from typing import Any

from loky import cpu_count

from .pools import OwnPool, WorkerPool
from .rows import StudyRow
from .scenario import Scenario

_POLL_SECONDS = 0.25  # an endless wait hears neither Ctrl-C on Windows nor futures that a shutdown cancels


@dataclass(frozen=True)
class _Task:
    position: int
    scenario: Scenario
    with_parcel: bool = False  # send the study's basis along, since a worker has asked for it
    suspect: bool = False  # it was under way when a worker died, and must run alone


class Execution:
    """Runs the scenarios. A dying worker fails all that its pool has under way, and does not say which was the cause.

    So each of them is tried again with nothing else running, and only one that fails then too loses its row.
    """

    def __init__(
        self, pool: WorkerPool, scenarios: Mapping[int, Scenario], deliver: Callable[[int, StudyRow], None]
    ) -> None:
        self.pool, self.deliver = pool, deliver
        self.waiting = deque(_Task(*entry) for entry in scenarios.items())
        self.running: dict[Future[Any], _Task] = {}

    def run(self) -> None:
        try:
            while self.waiting or self.running:
                self._hand_out()
                wait(self.running, _POLL_SECONDS, FIRST_COMPLETED)
                for future in [future for future in self.running if future.done()]:
                    self._take_in(future, self.running.pop(future))
        finally:
            if not isinstance(self.pool, OwnPool):  # closing our own pool fails its futures, so they are not cancelled
                for future in self.running:
                    future.cancel()
            self.pool.close()

    def _hand_out(self) -> None:
        try:
            capacity = self.pool.capacity()
            while self.waiting and len(self.running) < capacity:
                task = self.waiting[0]
                if self.running and any(other.suspect for other in (task, *self.running.values())):
                    return
                self.running[self.pool.submit(task.scenario, task.with_parcel)] = task
                self.waiting.popleft()
        except Exception as error:
            if self.waiting and not self.running:
                self._replace_pool(error)

    def _take_in(self, future: Future[Any], task: _Task) -> None:
        error = CancelledError() if future.cancelled() else future.exception()
        if error is None and future.result() is None:
            self.waiting.appendleft(replace(task, with_parcel=True))
        elif error is None:
            self.deliver(task.position, future.result())
        elif not task.suspect:
            self.waiting.appendleft(replace(task, suspect=True))
        else:
            reason = f"{type(error).__name__}: {' '.join(str(error).split())}"
            self.deliver(task.position, {"error": f"The worker died, also when this scenario ran alone ({reason})"})

    def _replace_pool(self, error: Exception) -> None:
        broken = self.pool
        broken.close()
        if not isinstance(broken, OwnPool):
            message = f"The executor takes no more work ({type(error).__name__}), so the study goes on in a local pool."
            warnings.warn(message, RuntimeWarning, stacklevel=6)
        self.pool = fresh = OwnPool(broken.parcel, min(broken.size or len(self.waiting), cpu_count()))
        fresh.ensure_it_starts()
