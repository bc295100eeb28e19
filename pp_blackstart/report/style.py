"""The look that the plots and the page share. Every colour comes with a shape, a pattern or a label."""

from collections import Counter
from collections.abc import Iterable

import networkx as nx

# Okabe and Ito's palette for colour-blind readers, with a deep violet in place of its yellow, which fades on white.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288")
MARKERS = ("o", "s", "^", "D", "v", "P", "p")
PLOTLY_MARKERS = ("circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "pentagon")
INK, DARK, GRID = "#1a1a1a", "#9a9a9a", "#e6e6e6"

FEW_BUSES = 60  # up to here, every bus has its name and every branch its period
MANY_BUSES = 400  # from here on, markers are thinned out

# From the highest weight to the lowest.
WEIGHT_COLOURS = ("#08306b", "#1f66ad", "#4f9bcb", "#8fc2de", "#c6dbef", "#e8f1fa")
WEIGHT_PATTERNS = ("", "/", ".", "\\", "x", "-")


def island_styles(islands: Iterable[int], borders: Iterable[tuple[int, int]]) -> dict[int, int]:
    """Give each island an index into `COLOURS` and `MARKERS`, by greedy graph colouring, so neighbours differ."""
    graph = nx.Graph(list(borders))
    graph.add_nodes_from(islands)
    crowded = len(graph) > len(COLOURS)
    styles: dict[int, int] = {}
    used: Counter[int] = Counter()
    for island in sorted(graph, key=lambda island: (-graph.degree[island] * crowded, island)):
        beside = Counter(styles.get(other) for other in graph[island])
        styles[island] = min((beside[style], used[style], style) for style in range(len(COLOURS)))[-1]
        used[styles[island]] += 1
    return dict(sorted(styles.items()))


def line_width(n_buses: int) -> float:
    """Return the line width in points: bold for a few dozen buses, fine for thousands."""
    return min(2.2, max(0.8, 6.5 / n_buses**0.28))
