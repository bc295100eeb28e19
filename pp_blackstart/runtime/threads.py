"""How many threads a run may use. The plan does not depend on it."""

import os

THREADS_VARIABLE = "PP_BLACKSTART_THREADS"


def thread_count() -> int:
    given = os.environ.get(THREADS_VARIABLE, "")
    return max(int(given), 1) if given.isdecimal() else min(os.cpu_count() or 1, 8)
