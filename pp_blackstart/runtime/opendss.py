"""OpenDSS, in instances of our own, so that a user's OpenDSS session and working folder stay as they are."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import SolverError

# These hold for the whole process. Each would let a command reach beyond its circuit.
_PERMISSIONS = ("AllowChangeDir", "AllowEditor", "AllowForms", "AllowDOScmd")

_spare: list[Any] = []  # an instance takes as long to make as a small feeder takes to solve fifty times


def opendss() -> Any:
    try:
        import opendssdirect
    except ImportError as error:
        remedy = 'Install it with pip install "pp-blackstart[opendss]"'
        raise SolverError(f"OpenDSS files and three-phase power flows need opendssdirect.py. {remedy}.") from error
    return opendssdirect


@contextmanager
def confined() -> Iterator[None]:
    basic = opendss().Basic
    before = {name: getattr(basic, name)() for name in _PERMISSIONS}
    for name in _PERMISSIONS:
        getattr(basic, name)(False)
    try:
        yield
    finally:
        for name, allowed in before.items():
            getattr(basic, name)(allowed)


def new_instance() -> Any:
    with confined():
        return opendss().dss.NewContext()


def instance_for(owner: object) -> Any:
    """Lend `owner` an OpenDSS instance, which may have been used before. It is free again once `owner` is gone."""
    try:
        instance = _spare.pop()
    except IndexError:
        instance = new_instance()
    weakref.finalize(owner, _spare.append, instance)
    return instance
