import json

import networkx as nx
import numpy as np
import pytest
from helpers.builders import buses
from helpers.report_cases import place
from scipy.spatial.distance import pdist

from pp_blackstart.report.layout import lay_out
from pp_blackstart.report.style import COLOURS, island_styles


def laid_out(n_buses, ends, points=None, routes=None):
    net = buses(n_buses)
    place(net, points or {})
    return lay_out(net, [list(pair) for pair in ends], routes or [None] * len(ends))


def test_a_line_follows_its_route_even_if_that_is_stored_backwards():
    route = json.dumps({"type": "LineString", "coordinates": [[4, 0], [3, 1], [1, 1], [0, 0]]})
    _, (path,) = laid_out(2, [(0, 1)], {0: (0, 0), 1: (4, 0)}, [route])
    assert path.tolist() == [[0, 0], [1, 1], [3, 1], [4, 0]]


def test_a_route_in_other_coordinates_is_ignored():
    route = json.dumps({"type": "LineString", "coordinates": [[900, 0], [901, 1], [904, 0]]})
    _, (path,) = laid_out(2, [(0, 1)], {0: (0, 0), 1: (4, 0)}, [route])
    assert path.tolist() == [[0, 0], [4, 0]]


def test_a_degree_of_longitude_is_half_as_long_at_60_degrees_north():
    xy, _ = laid_out(2, [(0, 1)], {0: (10.0, 59.9), 1: (10.2, 60.1)})
    assert xy[1] - xy[0] == pytest.approx([0.1, 0.2])


def test_missing_geodata_is_filled_in_around_what_is_given():
    ends = [(0, 1), (1, 2), (2, 3), (2, 4), (5, 6)]
    xy, _ = laid_out(7, ends, {0: (100, 100), 2: (110, 100)})
    assert xy[[0, 2]].tolist() == [[100, 100], [110, 100]]
    assert xy[1] == pytest.approx([105, 100])
    assert 0.5 < pdist(xy).min() < pdist(xy).max() < 20


@pytest.mark.parametrize("cell", ["nonsense", "{}", "null", '{"coordinates": [NaN, 1]}', '{"coordinates": []}', np.nan])
def test_unreadable_geodata_counts_as_missing(cell):
    net = buses(3)
    place(net, {0: (0, 0), 2: (2, 0)})
    net.bus.at[1, "geo"] = cell
    assert lay_out(net, [[0, 1], [1, 2]], [None, None])[0][1] == pytest.approx([1, 0])


def test_a_generated_tree_has_no_crossing_and_no_two_buses_in_one_place():
    random = np.random.default_rng(0)
    ends = [(int(random.integers(max(0, bus - 8), bus)), bus) for bus in range(1, 200)]
    xy, paths = laid_out(200, ends, dict.fromkeys(range(200), (0, 0)))
    a, b = np.array(paths).transpose(1, 0, 2) @ [1, 1j]
    straddles = ((a - a[:, None]) / (b - a)[:, None]).imag * ((b - a[:, None]) / (b - a)[:, None]).imag < -1e-9
    assert not (straddles & straddles.T).any()
    assert pdist(xy).min() > 0.1


def test_ties_and_parallel_lines_do_not_hide_behind_a_feeder():
    _, paths = laid_out(4, [(0, 1), (1, 2), (2, 3), (1, 0), (0, 3)])
    assert [bool(np.ptp(path[:, 1]) > 0.1) for path in paths] == [False, False, False, True, True]


def test_neighbouring_islands_never_look_alike():
    borders = list(nx.convert_node_labels_to_integers(nx.triangular_lattice_graph(6, 14)).edges)
    styles = island_styles(range(50), borders)
    assert all(styles[a] != styles[b] for a, b in borders)
    assert set(styles.values()) == set(range(len(COLOURS)))
