"""What happens around compiling, and around the garbage collector."""

import gc

import numba
import pytest
from helpers.builders import chain

from pp_blackstart import run_blackstart
from pp_blackstart.adapter.reading import read_case
from pp_blackstart.network.balanced import add_charging, read_results
from pp_blackstart.network.network import sum_demand
from pp_blackstart.options import Options
from pp_blackstart.runtime.clock import Clock
from pp_blackstart.runtime.jit import announcing_compilation, excusing_compilation, is_waiting_to_be_cached
from pp_blackstart.search.filling import fill
from pp_blackstart.search.head_start import _compile, empty_grid
from pp_blackstart.search.packing import pack


@pytest.mark.parametrize(("progress", "times"), [(None, 1), (False, 0)])
def test_compiling_is_announced_once_also_into_a_pipe_and_counts_against_no_limit(progress, times, capsys):
    clock = Clock()
    clock.start(1.0, progress)
    with announcing_compilation(clock), excusing_compilation(clock):
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    assert capsys.readouterr().err.count("Compiling") == times and clock.time_limit > 1.0


def test_the_second_process_compiles_for_the_types_of_a_real_grid():
    assert numba.typeof(empty_grid()) == numba.typeof(pack(read_case(chain([1, 1]), Options()).grid))


def test_the_second_process_compiles_the_power_flow_that_a_run_uses():
    run_blackstart(chain([1, 1]))
    kernels = sum_demand, add_charging, read_results
    of_the_run = [kernel.signatures for kernel in kernels]
    _compile()
    assert all(of_the_run) and [kernel.signatures for kernel in kernels] == of_the_run


def test_no_second_process_is_needed_after_a_run():
    run_blackstart(chain([1, 1]), ac="off")
    assert not is_waiting_to_be_cached(fill)


def test_a_run_leaves_the_garbage_collector_as_it_was():
    before = gc.get_threshold()
    gc.set_threshold(900, 11, 12)
    try:
        run_blackstart(chain([1]), ac="off")
        assert gc.get_threshold() == (900, 11, 12)
    finally:
        gc.set_threshold(*before)
