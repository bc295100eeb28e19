"""The notes that tell the user which defaults were taken for a net's buses and branches, and what is left out."""

import numpy as np

from ..options import Options
from .circuit import Circuit
from .columns import ColumnReader
from .elements import KEPT_OFF_TABLES, UNIT_TABLES
from .merging import Merging


def note_network(reader: ColumnReader, circuit: Circuit, merging: Merging, options: Options) -> None:
    pieces = circuit.pieces
    if not options.real_switches:
        template = (
            "The net has {}, but the plan switches whole branches, as if each had a switch of its own. "
            "Give operations_per_period to plan with the real switches."
        )
        reader.note_count(reader.size("switch"), "switch", "switches", template)
    for table in UNIT_TABLES:
        is_left_out = reader.flag(table, "black_start", False) & ~reader.in_service(table)
        reader.note(table, is_left_out, "{} [is|are] marked black_start, but out of service, and [stays|stay] off.")
    low, high = reader.number("bus", "min_vm_pu", 0.0), reader.number("bus", "max_vm_pu", 2.0)
    no_limit = ((low == 0) | (high == 2)).sum()
    reader.note_count(no_limit, "bus", "buses", "{} [lacks|lack] a voltage limit, and [takes|take] 0.9 or 1.1 pu.")
    reader.note("bus", ~reader.in_service("bus"), "{} [is|are] out of service, and [stays|stay] out.")
    no_loading = sum(np.isnan(reader.number(t, "max_loading_percent")).sum() for t in ("line", "trafo", "trafo3w"))
    reader.note_count(no_loading, "branch", "branches", "{} [has|have] no max_loading_percent, and may carry 100 %.")

    if "effort" in reader.net.switch:
        template = "{} [has|have] no effort, and [counts|count] 1. (to_json loses infinity: a million means stuck too.)"
        reader.note_count(np.isnan(reader.number("switch", "effort")).sum(), "switch", "switches", template)
    unrated = np.isinf(pieces.rating_from) & np.isinf(pieces.rating_to)
    for which, template in (
        (unrated, "{} [has|have] no rating, and [is|are] not limited."),
        (pieces.z == 0, "{} [has|have] no impedance, so a bus-bus switch stands in for [it|each]."),
        (merging.closes_live_loop, "{} [is on a loop|are on loops] that may stay closed as saved, and run meshed."),
        (
            merging.closes_loop & ~merging.closes_live_loop,
            "{} [closes a loop|close loops] that no switch can open, which must run meshed.",
        ),
    ):
        branches = which & (pieces.table != "switch")
        rows = pieces.rows_of(branches)
        reader.note_of([(table, reader.net[table].index[row]) for table, row in rows], template)
    reader.note(
        "xward", reader.in_service("xward"), "{} [keeps its|keep their] demand, but an xward's source stays off."
    )
    for table in KEPT_OFF_TABLES:
        reader.note(
            table, reader.in_service(table), f"{{}} [is|are] kept off, since the {table} table is not modelled."
        )
