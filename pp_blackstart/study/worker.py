"""What runs in a worker: keeping a study's basis, and planning scenarios on one thread."""

import os
import pickle
import signal
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import cloudpickle
import psutil

from ..errors import InputError, option_fault
from ..runtime.threads import THREADS_VARIABLE
from .basis import Basis
from .rows import StudyRow, failed_row, row_of
from .scenario import Scenario

_KEPT = 4  # parcels kept per worker. A user's executor outlives its studies, and cannot tell workers when one is over

_lock = threading.Lock()
_parcels: dict[str, "Parcel"] = {}
_limiting = 0


@dataclass(frozen=True)
class Parcel:
    """A study's basis, pickled once for all workers."""

    key: str
    content: bytes
    unpacked: dict[int, Basis] = field(default_factory=dict)  # by thread

    def __reduce__(self) -> tuple[type["Parcel"], tuple[str, bytes]]:
        return Parcel, (self.key, self.content)

    @classmethod
    def of(cls, basis: Basis) -> "Parcel":
        try:
            # Unlike pickle, cloudpickle also takes extra_constraints that were defined in a notebook.
            return cls(uuid.uuid4().hex, cloudpickle.dumps(basis))
        except Exception as error:
            problem = f"it, or an object in the net, cannot be sent to a worker ({error})"
            remedy = "Refer to no open file, lock or connection"
            raise InputError([option_fault("extra_constraints", problem, remedy)]) from error


def keep(parcel: Parcel) -> Parcel:
    with _lock:
        _parcels[parcel.key] = parcel
        for stale in list(_parcels)[:-_KEPT]:
            del _parcels[stale]
    return parcel


def forget(key: str) -> None:
    with _lock:
        _parcels.pop(key, None)


def work(key: str, scenario: Scenario, parcel: Parcel | None) -> StudyRow | None:
    """Plan a scenario and return its row. Return None if this worker lacks the parcel, to ask for it."""
    parcel = keep(parcel) if parcel else _parcels.get(key)
    if parcel is None:
        return None
    try:
        basis = _unpacked(parcel)
    except Exception as error:
        return failed_row(error)
    with _one_thread():
        return row_of(basis, scenario)


def _unpacked(parcel: Parcel) -> Basis:
    """Unpickle the basis once for each thread, since pandas indexes are not thread-safe even for reading.

    With extra_constraints it is unpickled for each scenario, or their state could make a row depend on earlier ones.
    """
    thread = threading.get_ident()
    basis = parcel.unpacked.get(thread) or pickle.loads(parcel.content)
    if basis.options.extra_constraints is None:
        parcel.unpacked[thread] = basis
    return basis


def start_own_worker(parcel: Parcel, parent: int) -> None:
    """Set up a worker of our own pool: it leaves Ctrl-C to its parent, and exits if the parent is killed."""

    def follow_parent() -> None:
        # Windows keeps the number of a parent that is gone, so `os.getppid` would not tell.
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
    keep(parcel)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Limit the solvers to one thread, unless the user has set a number. The last worker thread undoes that."""
    global _limiting
    with _lock:
        ours = _limiting > 0 or THREADS_VARIABLE not in os.environ
        if ours:
            _limiting += 1
            os.environ[THREADS_VARIABLE] = "1"
    try:
        yield
    finally:
        with _lock:
            _limiting -= ours
            if ours and not _limiting:
                os.environ.pop(THREADS_VARIABLE, None)
