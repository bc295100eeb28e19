"""Whether this process can start a second Python."""

import sys
from pathlib import PurePath


def can_start_python() -> bool:
    """An embedded or frozen Python has no `sys.executable`, or has its host program there, which would open anew."""
    return not getattr(sys, "frozen", False) and PurePath(sys.executable or "").name.lower().startswith("python")
