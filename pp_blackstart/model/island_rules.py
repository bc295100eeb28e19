"""Rules about an island as a whole, where the switching is free: joining, and the inrush of transformers.

They use label propagation: big-M constraints make a variable equal at both ends of each link that is on.
"""

import math
from collections.abc import Callable

from ..core.inrush import energised_with
from .algebra import Expression, Terms
from .formulation import NetworkFormulation


def joining(m: NetworkFormulation) -> None:
    """feeding <= committed, and a grid connection that runs is the slack.

    The rule that otherwise the largest unit is the slack is left out, which only relaxes the model.
    """
    if m.grid.joining is None:
        return
    for key, feeding in m.feeding.items():
        m.require("joining", feeding <= m.committed[key])
    for (row, t), started in m.started.items():
        if m.units[row].is_grid:
            m.require("joining", m.feeding[m.units[row].node, t] >= started)
    if m.grid.joining.is_marked:
        synchronising_points(m)


def synchronising_points(m: NetworkFormulation) -> None:
    """Each slack of t - 1 that still runs has its own label, and only a new synchronising link may join two labels."""
    assert m.grid.joining is not None
    can_synchronise, sources = m.grid.joining.can_synchronise, m.grid.sources.tolist()
    M = len(sources)

    def passes_the_label(link: int, t: int) -> Expression:
        was_on = m.corridor_on(link, t - 1) if t > 1 else int(m.grid.links.on_at_start[link])
        return m.corridor_on(link, t) + (was_on - 1 if can_synchronise[link] else 0)

    label = _same_within_islands(m, "label", M, passes_the_label)
    for (row, t), started in m.started.items():
        if (unit := m.units[row]).forms:
            has_fed = m.feeding[unit.node, t - 1] if t > 1 else _feeds_at_start(m, unit.node)
            off_its_own = label[unit.node, t] - sources.index(unit.node)
            m.require("synchronising_points", off_its_own <= M * (2 - has_fed - started))
            m.require("synchronising_points", off_its_own >= -M * (2 - has_fed - started))


def _feeds_at_start(m: NetworkFormulation, node: int) -> int:
    assert m.grid.joining is not None
    return int(m.grid.joining.apart.nodes.must_run[node] and m.grid.nodes.live_at_start[node])


def inrush(m: NetworkFormulation) -> None:
    """The transformers that come on with a link <= the max_energise of its island's source.

    The order of the steps holds the whole rule. Left out here is what joined units add to each other, and what a
    closing energises beyond its own section.
    """
    if m.grid.joining or not m.grid.limits_inrush:
        return
    rating = energised_with(m.grid)
    M = float(rating.max())
    allowed = _same_within_islands(m, "inrush", M, m.corridor_on)
    for (node, t), feeding in m.feeding.items():
        at_source = sum(unit.max_energise for unit in m.units if unit.node == node)
        is_alone = not any(unit.max_energise and not unit.forms for unit in m.units)
        if math.isfinite(at_source) and is_alone:
            m.require("inrush_limits", allowed[node, t] <= at_source + M * (1 - feeding))
    for link, t in m.z:
        if rating[link] and m.links[link].is_first and not m.grid.links.on_at_start[link]:
            comes_on = m.corridor_on(link, t) - m.corridor_on(link, t - 1)
            m.require("inrush_limits", float(rating[link]) * comes_on <= allowed[m.links[link].from_node, t])


def _same_within_islands(m: NetworkFormulation, name: str, M: float, joins: Callable[[int, int], Expression]) -> Terms:
    """Add a variable from 0 to M at each node, whose difference over a link is at most M (1 - joins) in size."""
    level = Terms({(node, t): m.variable(name, (node, t), 0, M) for node in range(len(m.nodes)) for t in m.periods})
    for row, t in m.z:
        if (link := m.links[row]).is_first:
            difference = level[link.from_node, t] - level[link.to_node, t]
            m.require(f"same_{name}", difference <= M * (1 - joins(row, t)))
            m.require(f"same_{name}", difference >= -M * (1 - joins(row, t)))
    return level
