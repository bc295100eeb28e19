"""Keeping the libraries' warnings about our working copies away from the user."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_LOCK = threading.RLock()  # log levels and warning filters belong to the whole process


@contextmanager
def quietly() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            logger.setLevel(level)
