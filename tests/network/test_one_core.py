"""The state, the operations, the topology, the power flow and the check, against networkx, runpp and hand values."""

import networkx as nx
import numpy as np
import pandapower as pp
import pytest
from helpers.builders import buses, chain, line, load, unit

from pp_blackstart.adapter.reading import read_case
from pp_blackstart.network.limits import check
from pp_blackstart.network.operations import BlackStart, Close, Open, PickUp, Set, Stop
from pp_blackstart.network.power_flow import fingerprint, solve, solve_all
from pp_blackstart.network.topology import retrace, trace
from pp_blackstart.options import Options


def start(number):
    return BlackStart(table="gen", row=number, unit=number)


def close(piece, point=-1):
    return Close(verb="energise", table="line", row=piece, point=point, pieces=(piece,))


def pick_up(number, share=1.0):
    return PickUp(table="load", row=number, load=number, share=share)


def after(case, *operations):
    state = case.start_state._replace(period=1)
    for operation in operations:
        state = operation.apply(state)
    return state


def random_mesh(seed):
    random, net = np.random.default_rng(seed), buses(9)
    ends = [(int(random.integers(bus)), bus) for bus in range(1, 9)]
    for a, b in ends + [random.choice(9, 2, replace=False).tolist() for _ in range(3)]:
        line(net, a, b, r=random.uniform(0.1, 1), x=random.uniform(0.1, 1), c=random.uniform(0, 500), mva=5.0)
    for bus in range(9):
        load(net, bus, random.uniform(0.1, 0.6), random.uniform(0, 0.2))
    unit(net, 0, 9), unit(net, 8, 9)
    return net, random


def test_an_operation_leaves_the_state_before_it_as_it_was():
    case = read_case(chain([1, 2]), Options())
    before = after(case, start(0))
    state = pick_up(1, 0.5).apply(close(0).apply(before))
    assert state.closed.tolist() == [True, False] and state.share.tolist() == [0, 0.5]
    assert not before.closed.any() and not before.share.any()


def test_a_closing_needs_a_live_bus_and_a_black_start_does_not():
    case = read_case(chain([1, 2]), Options())
    dark, started = (trace(case.network, state) for state in (after(case), after(case, start(0))))
    assert start(0).is_ready(dark) and not close(0, point=0).is_ready(dark)
    assert close(0, point=0).is_ready(started) and not close(1, point=1).is_ready(started)


def test_a_slack_that_is_set_or_stopped_leaves_its_island_dead():
    case = read_case(chain([1]), Options())
    for operation in (Set(table="gen", row=0, unit=0, output=1), Stop(table="gen", row=0, unit=0)):
        assert not trace(case.network, after(case, start(0), close(0), operation)).live.any()


def test_a_damaged_piece_conducts_only_from_its_repair_on():
    case = read_case(chain([1, 2]), Options(damaged={"line": {1: 2}}, periods=2))
    state = after(case, start(0), close(0), close(1))
    assert [trace(case.network, state._replace(period=period)).live.sum() for period in (1, 2)] == [2, 3]


@pytest.mark.parametrize("seed", range(5))
def test_tracing_step_by_step_finds_what_networkx_finds(seed):
    net, random = random_mesh(seed)
    case, ends = read_case(net, Options()), net.line[["from_bus", "to_bus"]].to_numpy().tolist()
    state = after(case, start(0), start(1))
    topology = trace(case.network, state)
    for piece in random.integers(len(ends), size=60).tolist():
        operation = Open(table="line", row=piece, pieces=(piece,)) if state.closed[piece] else close(piece)
        state, was_live = operation.apply(state), set(np.flatnonzero(topology.live))
        topology, change = retrace(case.network, state, topology, ends[piece])
        graph = nx.Graph([ends[one] for one in np.flatnonzero(state.closed)])
        graph.add_nodes_from([0, 8])
        expected = {frozenset(nx.node_connected_component(graph, source)) for source in (0, 8)}
        assert {frozenset(island.points.tolist()) for island in topology.islands.values()} == expected
        is_live = set().union(*expected)
        assert (set(change.came_on), set(change.went_off)) == (is_live - was_live, was_live - is_live)


@pytest.mark.parametrize("seed", range(5))
def test_the_flow_of_any_state_is_that_of_runpp(seed):
    net, random = random_mesh(seed)
    case, shares, closed = read_case(net, Options()), random.random(9), random.random(len(net.line)) < 0.8
    state = after(case, start(0), start(1), *map(close, np.flatnonzero(closed)), *map(pick_up, range(9), shares))
    flow = solve_all(case.network, state, trace(case.network, state))
    net.gen["slack"], net.line["in_service"], net.load["scaling"] = True, closed, shares
    pp.runpp(net, numba=False)
    assert flow.phase_voltage.shape == (9, 1)
    assert flow.voltage == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7, nan_ok=True)
    assert np.nan_to_num(100 * flow.loading) == pytest.approx(net.res_line.loading_percent.fillna(0), abs=1e-4)
    given = net.res_gen.p_mw + 1j * net.res_gen.q_mvar
    assert flow.output * case.base_mva == pytest.approx(given.to_numpy(), abs=1e-6)


def test_the_check_names_each_limit_that_is_broken():
    net = chain([2.0], unit_mw=1.5, r=0.08 * buses(1).bus.vn_kv[0] ** 2, x=1e-6, mva=2.0)
    case = read_case(net, Options())
    state = after(case, start(0), close(0), pick_up(0))
    flow = solve(case.network, state, trace(case.network, state).island_of(0))
    # V (1 - V) = R P = 0.16 gives 0.8 pu, so the unit feeds 2.5 MW into a line of 2 MVA.
    assert [one[:5] for one in check(case.limits.in_period(1), flow)] == [
        ("point", "voltage", 1, pytest.approx(0.8), 0.9),
        ("piece", "loading", 0, pytest.approx(1.25), 1.0),
        ("unit", "p", 0, pytest.approx(2.5), 1.5),
    ]
    lighter = pick_up(0, 0.5).apply(state)
    assert not check(case.limits.in_period(1), solve(case.network, lighter, trace(case.network, lighter).island_of(0)))


def test_a_fingerprint_changes_with_its_own_island_only():
    case = read_case(random_mesh(0)[0], Options())

    def of_first_island(*operations):
        state = after(case, start(0), start(1), *operations)
        return fingerprint(case.network, state, trace(case.network, state).island_of(0))

    assert of_first_island() == of_first_island(pick_up(8))
    assert len({of_first_island(*more) for more in ([], [pick_up(0)], [pick_up(0, 0.5)], [close(0)])}) == 4


def test_a_tap_that_has_moved_is_never_passed_over():
    case = read_case(chain([1]), Options())
    state = after(case, start(0))._replace(tap_positions=((0, 2),))
    with pytest.raises(NotImplementedError, match="tap"):
        solve(case.network, state, trace(case.network, state).island_of(0))
