"""The kinds of workers behind one interface: our own processes or thread, a user's executor, and a Dask cluster."""

import os
import sys
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import loky

from ..errors import BlackstartError, InputError, option_fault
from ..options import is_count
from ..runtime.threads import THREADS_VARIABLE
from . import worker
from .scenario import Scenario
from .worker import Parcel

_THREAD_VARIABLES = (
    *(THREADS_VARIABLE, "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "BLIS_NUM_THREADS", "NUMEXPR_NUM_THREADS"),
)


class WorkerPool:
    """Runs scenarios on a user's executor. Each worker first needs the parcel, which is the study's pickled basis.

    An executor cannot address a worker, so the parcel goes along with the first scenarios, one for each worker, and
    with any that a worker hands back for lack of it. No more scenarios are under way than there are workers, so an idle
    worker takes each.
    """

    def __init__(self, executor: Any, parcel: Parcel, size: int) -> None:
        self.executor, self.parcel, self.size = executor, parcel, size
        self.workers_to_supply = size

    def capacity(self) -> int:
        """Return how many scenarios to have under way at a time."""
        return self.size

    def submit(self, scenario: Scenario, with_parcel: bool) -> Future[Any]:
        parcel = self.parcel if with_parcel or self.workers_to_supply > 0 else None
        self.workers_to_supply -= 1
        return self.executor.submit(worker.work, self.parcel.key, scenario, parcel)

    def close(self) -> None:
        worker.forget(self.parcel.key)  # in case the workers are threads of this process


class OwnPool(WorkerPool):
    """Our own process pool. loky starts fresh interpreters, but unlike spawn does not rerun the user's script."""

    def __init__(self, parcel: Parcel, size: int) -> None:
        executor = loky.ProcessPoolExecutor(
            size,
            context=loky.backend.get_context("loky"),
            initializer=worker.start_own_worker,
            initargs=(parcel, os.getpid()),
            env=dict.fromkeys(_THREAD_VARIABLES, "1"),
        )
        super().__init__(executor, parcel, size)
        self.workers_to_supply = 0

    def ensure_it_starts(self) -> None:
        """Raise if the workers die as they start. They would otherwise be started again for every scenario."""
        try:
            self.executor.submit(int).result()
        except BrokenExecutor as error:
            remedy = "See their messages above, or pass a ThreadPoolExecutor as the executor"
            raise BlackstartError(f"The worker processes die as they start. {remedy}.") from error

    def close(self) -> None:
        self.executor.shutdown(kill_workers=True)


class ThreadPool(WorkerPool):
    """Plans one scenario after another in this process."""

    def __init__(self, parcel: Parcel) -> None:
        super().__init__(ThreadPoolExecutor(1), parcel, 1)

    def close(self) -> None:
        self.executor.shutdown(wait=False, cancel_futures=True)
        super().close()


class DaskPool(WorkerPool):
    """Runs scenarios on a Dask cluster. A plugin takes the parcel to each worker, also one that joins later."""

    def __init__(self, client: Any, parcel: Parcel, size: int | None) -> None:
        from distributed import WorkerPlugin

        class ParcelPlugin(WorkerPlugin):
            def setup(self, _: Any = None, **__: Any) -> None:  # type: ignore[override]
                worker.keep(parcel)

            def teardown(self, _: Any = None, **__: Any) -> None:  # type: ignore[override]
                worker.forget(parcel.key)

        super().__init__(client.get_executor(pure=False), parcel, size or 0)
        self.client, self.plugin_name, self.workers_to_supply = client, f"pp-blackstart-{parcel.key}", 0
        client.register_plugin(ParcelPlugin(), name=self.plugin_name)

    def capacity(self) -> int:
        """Allow two scenarios per thread by default, which hides network delay and lets an adaptive cluster grow."""
        return self.size or 2 * max(sum(self.client.nthreads().values()), 1)

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone
            self.client.unregister_worker_plugin(self.plugin_name)


def ensure_workers(executor: Any, workers: Any) -> None:
    faults = []
    if executor is not None and (isinstance(executor, type) or not callable(getattr(executor, "submit", None))):
        remedy = "Give a concurrent.futures.Executor, a Dask Client, or None for a local pool"
        faults.append(option_fault("executor", f"{executor!r} is not an executor", remedy))
    if workers is not None and not is_count(workers):
        faults.append(option_fault("workers", f"{workers!r} is not allowed", "Give a whole number of at least 1"))
    if faults:
        raise InputError(faults)


def open_pool(executor: Any, workers: int | None, parcel: Parcel, n_scenarios: int) -> WorkerPool:
    size = None if workers is None else int(workers)
    if executor is None and not sys.executable:  # an embedded Python, which can start no other
        return ThreadPool(parcel)
    if executor is None:
        return OwnPool(parcel, min(size or loky.cpu_count(), n_scenarios))
    try:
        if "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client):
            return DaskPool(executor, parcel, size)
        executor.submit(int).cancel()
    except Exception as error:
        problem = f"it takes no work ({type(error).__name__}: {error})"
        remedy = "Give one that is running, with pp-blackstart installed on its workers"
        raise InputError([option_fault("executor", problem, remedy)]) from error
    return WorkerPool(executor, parcel, size or getattr(executor, "_max_workers", None) or loky.cpu_count())
