"""The net that is being made of a feeder."""

import json
import math
from collections import defaultdict
from functools import cached_property
from typing import Any

import pandapower as pp
import pandas as pd

from ...text import about, listing
from .feeder import PHASE_NODES, DssBus, DssElement, Feeder

_NAMED = 4


def letters(nodes: list[int]) -> str:
    return "".join("abc"[node - 1] for node in nodes)


class NetTables:
    """Rows are collected, and become tables at the end, which is far quicker than making each by itself."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, self.rows = feeder, defaultdict[str, list[dict[str, Any]]](list)
        self.bus_index = {name: index for index, name in enumerate(feeder.buses)}
        self._remarks = defaultdict[str, dict[str, None]](dict)

    def add(self, table: str, **row: Any) -> int:
        self.rows[table].append(row)
        return len(self.rows[table]) - 1

    def add_for(self, element: DssElement, table: str, **row: Any) -> int:
        return self.add(table, **{"name": element.name, "opendss_name": element.full_name, **row})

    def add_bus(self, bus: DssBus, name: str, opendss_name: str | None) -> int:
        return self.add(
            "bus",
            name=name,
            opendss_name=opendss_name,
            vn_kv=float(f"{bus.kv:.12g}"),
            geo=bus.xy and json.dumps({"coordinates": list(bus.xy), "type": "Point"}),
            phases=letters(bus.phases) or None,
            angles_degree=None if bus.has_usual_angles else " ".join(f"{angle:g}" for angle in bus.angles),
        )

    def connection(self, element: DssElement, nodes: list[int], is_delta: bool) -> dict[str, Any]:
        """Return the columns that connect a load, a generator or a shunt to these nodes of its bus."""
        phases = [node for node in dict.fromkeys(nodes) if node in PHASE_NODES]
        is_fed = bool(phases) and set(phases) <= set(self.feeder.buses[element.buses[0]].phases)
        if not is_fed and element.is_on:
            self.remark(element.full_name, "{} [is|are] on a phase that is dead, and so out of service.")
        self.name_open_poles(element)
        return {
            "bus": self.bus_index[element.buses[0]],
            "phases": letters(phases),
            "type": "delta" if is_delta else "wye",
            "in_service": element.is_on and is_fed,
        }

    def name_open_poles(self, element: DssElement) -> None:
        if element.is_partly_open:
            self.remark(
                element.full_name, "{} [has|have] a conductor that is open by itself, which is taken as closed."
            )

    @cached_property
    def load_mva(self) -> float:
        """Of the whole feeder, once its loads have been added."""
        return sum(math.hypot(load["p_mw"], load["q_mvar"]) * max(load["scaling"], 1) for load in self.rows["load"])

    def remark(self, name: str, template: str) -> None:
        """All that get the same `template` share one sentence."""
        self._remarks[template][name] = None

    def notes(self) -> list[str]:
        remarks = self._remarks.items()
        return [about(listing([*names][:_NAMED], len(names)), len(names), text) for text, names in remarks]

    def fill(self, net: Any) -> None:
        """`net` is empty."""
        empty = {name: table.copy() for name, table in net.items() if isinstance(table, pd.DataFrame)}
        _one_of_each(net)
        given = {name: pd.DataFrame(rows) for name, rows in self.rows.items() if rows}
        net.update(empty | {name: _like(net[name], rows) if name in net else rows for name, rows in given.items()})


def _one_of_each(net: Any) -> None:
    """For the columns, types and defaults that this version of pandapower gives each kind of element."""
    pp.create_buses(net, 3, 1.0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 1.0, 1.0, 0.0, 1.0)
    pp.create_switch(net, 0, 0, "l")
    pp.create_transformer_from_parameters(net, 0, 1, 1.0, 1.0, 1.0, 1.0, 1.0, 0.0, 0.0)
    pp.create_transformer3w_from_parameters(net, 0, 1, 2, *[1.0] * 12, 0.0, 0.0)
    pp.create_impedance(net, 0, 1, 1.0, 1.0, 1.0)
    pp.create_load(net, 0, 0.0)
    pp.create_sgen(net, 0, 0.0)
    pp.create_storage(net, 0, 0.0, 1.0)
    pp.create_shunt(net, 0, 0.0)
    pp.create_ext_grid(net, 0)


def _like(example: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    table = given.reindex(columns=example.columns.union(given.columns, sort=False))
    for column, default in example.iloc[0].items():
        filled = table[column].astype(object).where(table[column].notna(), default)
        table[column] = filled.astype(example[column].dtype)
    return table
