"""Starting from a network that is partly live, as when a plan is made again after new damage."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.grid import NEVER, Grid, Nodes
from .circuit import Circuit
from .crews import Crew
from .elements import ElementRows
from .merging import Merging


@dataclass(frozen=True)
class EarlierState:
    """The state that becomes period 0. Each dict is keyed by the net's tables, with an array over the table's rows."""

    live: dict[str, Array]  # bool, for buses and branches. For switches, it says whether they are closed
    shares: dict[str, Array]  # [period so far, load], 0 to 1
    periods_on: dict[str, Array]  # [unit]: for how many periods it has run
    slack: dict[str, Array]  # [unit]: nonzero if it holds a voltage
    output_mva: dict[str, Array]  # [unit], complex MVA, generation positive
    keeps_output: dict[str, Array]  # [unit], bool: a local outage has left it running, and the plan does not set it
    crews: tuple[Crew, ...] = ()
    ahead: tuple["EarlierState", ...] = ()  # the later periods of the earlier plan, if nothing has changed since
    notes: tuple[str, ...] = ()


def still_live(
    start: EarlierState, circuit: Circuit, nodes: Nodes, merging: Merging, units: ElementRows
) -> tuple[Array, Array]:
    """Mark the points and the pieces that were live, and that a slack still reaches after the new damage."""
    pieces = circuit.pieces
    sound = nodes.available_from[merging.node] <= 1
    sound[: circuit.n_buses] &= start.live["bus"]
    on = (pieces.available_from <= 1) & sound[pieces.from_point] & sound[pieces.to_point]
    for table in np.unique(pieces.table):
        on[pieces.of(table)] &= start.live[table][pieces.row[pieces.of(table)]]
    on[circuit.switch_piece[~start.live["switch"]]] = False
    live = sound & circuit.live_points(on, units.bus[of_rows(start.slack, units) > 0])
    return live, on & live[pieces.from_point]


def frozen(circuit: Circuit, live: Array, on: Array) -> Circuit:
    """Return the circuit in which all that is live costs nothing and cannot be switched off."""
    points, pieces = circuit.points, circuit.pieces
    tied = {name: getattr(pieces, name) | on for name in ("tied_from", "tied_to")}
    return replace(
        circuit,
        points=replace(points, cost=points.cost * ~live),
        pieces=replace(pieces, cost=pieces.cost * ~on, **tied),
    )


def keep_slacks(
    start: EarlierState, units: dict[str, Array], rows: ElementRows, live: Array, node: Array, section: Array
) -> None:
    """Keep the slack of each live island, by barring its other units from forming one. This changes `units`.

    A unit in the slack's own `section` may still start at set P and Q, as it could in the first plan.
    """
    is_slack = of_rows(start.slack, rows) > 0
    elsewhere = units["forms"] & live[rows.bus] & ~np.isin(node, node[is_slack])
    may_run = (of_rows(start.periods_on, rows) > 0) | np.isin(section, section[is_slack])
    units["available_from"][elsewhere & ~may_run] = NEVER
    units["forms"][elsewhere] = False


def resumed(
    grid: Grid,
    start: EarlierState,
    live: Array,
    on: Array,
    merging: Merging,
    loads: ElementRows,
    units: ElementRows,
    base_mva: float,
    keeps_loads: bool,
) -> Grid:
    node_live, link_on = np.zeros(len(grid.nodes), dtype=bool), np.zeros(len(grid.links) + 1, dtype=bool)
    node_live[merging.node[live]], link_on[merging.link[on]] = True, True
    node_live |= np.append(node_live, False)[grid.nodes.twin]
    history = of_rows(start.shares, loads) * live[loads.bus] * (grid.loads.demand != 0).any(axis=0)
    warm = np.ones(grid.loads.warm_share.shape)
    for period in range(min(int(grid.loads.cold_periods.max(initial=0)), grid.n_periods) + 1):
        in_window = np.arange(len(history))[::-1, None] <= grid.loads.cold_periods - period
        warm[period] = np.where(in_window, history, 1).min(axis=0)
    running = live[units.bus] & (grid.units.available_from <= 1)
    must_run = np.where(node_live, np.isfinite(grid.nodes.setpoint), grid.nodes.must_run)
    return replace(
        grid,
        nodes=replace(grid.nodes, live_at_start=node_live, must_run=must_run),
        links=replace(grid.links, on_at_start=link_on[:-1]),
        loads=replace(grid.loads, share_at_start=history[-1], share_held=history[-1] * keeps_loads, warm_share=warm),
        units=replace(
            grid.units,
            periods_on_at_start=(of_rows(start.periods_on, units) * running).astype(np.int64),
            output_at_start=of_rows(start.output_mva, units) * running / base_mva,
        ),
    )


def of_rows(by_table: dict[str, Array], rows: ElementRows) -> Array:
    some = next(iter(by_table.values()))
    values = np.zeros((*some.shape[:-1], len(rows)), dtype=np.result_type(some, float))
    for table, of_table in by_table.items():
        values[..., rows.of(table)] = of_table[..., rows.row[rows.of(table)]]
    return values
