"""The time limit of a run, and its progress bar."""

import math
import sys
import time
from typing import Any

from tqdm import tqdm

from ..text import number

_QUIET_SECONDS = 1.0


def is_watched() -> bool:
    """Whether a person is likely to see a bar: in a terminal, or in a notebook."""
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", lambda: False)())


class Clock:
    """Each part of the work asks how long it may take, given the seconds that it must `keep` for later parts."""

    def __init__(self, is_silent: bool = False) -> None:
        self.began, self.time_limit = time.perf_counter(), math.inf
        self.cut_short = False
        self.search_work = 0  # of all the run's searches over operations. Unlike time, it is the same on any machine
        self._bar: Any = None
        self._status, self._is_silent = "", is_silent

    def start(self, time_limit: float | None, progress: bool | None) -> None:
        self.time_limit, self._is_silent = math.inf if time_limit is None else time_limit, progress is False
        if is_watched() if progress is None else progress:
            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            delay = 0 if progress else _QUIET_SECONDS
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, delay=delay, miniters=0)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    def left(self, keep: float = 0.0) -> float:
        return max(self.time_limit - self.elapsed - keep, 0.0)

    def is_up(self, keep: float = 0.0) -> bool:
        """Return whether time is up. Ask only if there is work to skip: a yes is recorded as why the run stopped."""
        self.cut_short |= self.left(keep) <= 0
        return self.left(keep) <= 0

    def excuse(self, seconds: float) -> None:
        """Extend the limit by time that is not to count against it."""
        self.time_limit += seconds

    def announce(self, text: str) -> None:
        """Print a message even where no bar is shown, as in piped output. Only `progress=False` silences it."""
        if not self._is_silent and sys.stderr is not None:
            tqdm.write(text, file=sys.stderr)

    def note(self, value: float, bound: float, estimated: bool = False) -> None:
        """Set the bar's best value and gap. `estimated` marks a value that comes from the search alone."""
        self._status = f"best {'about ' * estimated}{number(value, 6)}" if math.isfinite(value) else ""
        if self._status and 0 < bound < math.inf:
            self._status += f", gap {max(1 - value / bound, 0):.2%}"

    def show(self, activity: str, done: float = 0.0) -> None:
        if self._bar is not None:
            self._bar.set_description_str(activity, refresh=False)
            self._bar.set_postfix_str(self._status, refresh=False)
            self._bar.update(min(max(done, 0.0), 1.0) - self._bar.n)
