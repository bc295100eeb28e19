"""Compiling a part of the search in a second process, while the first imports pandapower and compiles the rest.

The two meet only in numba's cache. Whatever is not there yet when the first needs it, it compiles itself.
"""

import atexit
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
import numpy as np

from ..core.grid import Wiring
from ..runtime.interpreter import can_start_python
from ..runtime.jit import is_waiting_to_be_cached
from ..runtime.threads import thread_count
from .arrays import ARC, LOAD, NODE, SOURCE, STATE, PackedGrid, workspace
from .filling import fill


@cache
def take_a_head_start() -> None:
    if thread_count() == 1 or not can_start_python() or not is_waiting_to_be_cached(fill):
        return
    with suppress(OSError):
        nowhere, above_the_package = subprocess.DEVNULL, Path(__file__).resolve().parents[2]
        command = [sys.executable, "-m", __name__]
        helper = subprocess.Popen(command, cwd=above_the_package, stdin=nowhere, stdout=nowhere, stderr=nowhere)
        atexit.register(helper.wait)
        atexit.register(helper.kill)


def empty_grid() -> PackedGrid:
    """With the types that `pack` gives."""
    arcs, sources, views = np.zeros(1, ARC), np.zeros(1, SOURCE), np.zeros((1, 1), dtype=complex)
    nodes, loads = np.zeros(1, NODE), np.zeros(1, LOAD)
    return PackedGrid(arcs, np.zeros(1, np.int64), nodes, loads, sources, views, views, arcs, sources, True, True, 1.0)


def _compile() -> None:
    """In the order in which the first process comes to them."""
    grid = empty_grid()
    arguments = grid, workspace(grid, 1), np.zeros(1, STATE), 0, grid.sources[0]
    fill.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined]

    from ..core.graphs import add_downwards, add_upwards
    from ..network.balanced import add_charging, read_results
    from ..network.network import sum_demand
    from ..network.sweep import settle
    from ..network.tracing import Tracer
    from .bounds.pooled import PeeledGraph, best_gain

    none, one, power = np.zeros(0, dtype=np.int64), np.ones(1), np.zeros((3, 1), dtype=complex)
    best_gain(0 * one, 1.0, PeeledGraph(one > 0, none.reshape(0, 3), one, none, one, none))
    tree = Tracer(Wiring.of(1, none, none, none)).trace(none > 0, 0, one > 0)
    add_upwards(tree.parent, power)
    add_downwards(tree.parent, power[0])
    settle(tree.parent, one, power[0], one, power, one + 0j, 0j * one, one < 0, None)
    of_phasors, of_sizes = np.zeros((1, 2), dtype=complex), np.zeros((1, 2))
    sum_demand(none, none, none, power, one, one, one, one, none, none, power[0], of_phasors, power)
    add_charging(none, none, of_phasors, power)
    read_results(none, none, one, of_phasors, of_sizes, power[0], power[0], of_sizes, of_sizes, of_phasors)


if __name__ == "__main__":
    _compile()
