"""Filling numba's cache before the workers start, or each of them would compile the same code at the same time."""

from functools import cache

import pandapower as pp

from ..options import Options
from ..quiet import quietly
from ..run import make_plan


@cache
def warm_up() -> None:
    """Plans a net so small that it takes no time, and so short of power that it needs the AC repair too."""
    with quietly():
        net = pp.create_empty_network(add_stdtypes=False)
        pp.create_buses(net, 3, vn_kv=10.0)
        pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1.0, 1.0, 1.0, 0.0, 1.0)
        pp.create_loads(net, [1, 2], p_mw=1.0)
        pp.create_gen(net, 0, p_mw=1.5)
    make_plan(net, Options(solver="highs"))
