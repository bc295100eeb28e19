"""Which buses and branches of a plan are damaged, and for how long."""

import numpy as np

from ..adapter.columns import ColumnReader
from ..adapter.elements import BRANCH_ENDS
from ..adapter.network_columns import branch_availability
from ..core.arrays import Array
from ..core.grid import NEVER
from .record import Record


def sound_from(record: Record) -> dict[str, Array]:
    """Return, by table, the first period in which each row is undamaged: 1 if it always is, NEVER if it never is.

    In a local outage the net is in normal operation, so an element can be out of service without being damaged.
    """
    options = record.options
    reader = ColumnReader(record.damaged_net)
    named_buses = record.net.bus.index.isin(list((options.damaged or {}).get("bus", ())))
    periods = {"bus": np.where(named_buses if options.is_local else ~reader.in_service("bus"), NEVER, 1)}
    for table in BRANCH_ENDS:
        usable, first = branch_availability(reader, table, options.use_out_of_service)
        periods[table] = np.where(usable | options.is_local, first, NEVER)
    return periods
