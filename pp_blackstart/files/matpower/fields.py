"""What a case file holds, before it is checked, and MATPOWER's names for the columns."""

from dataclasses import dataclass
from typing import Any

BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4}
COLUMNS = {
    "bus": (*("BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "BUS_AREA", "VM", "VA", "BASE_KV", "ZONE", "VMAX", "VMIN"),),
    "gen": ("GEN_BUS", "PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "GEN_STATUS", "PMAX", "PMIN"),
    "branch": ("F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "RATE_A", "RATE_B", "RATE_C", "TAP", "SHIFT", "BR_STATUS"),
}


@dataclass
class Matrix:
    """A matrix or cell array, whose cells are numbers or text."""

    rows: list[list[Any]]
    lines: list[int] | None = None  # of each row, in a .m file
    column_names: tuple[str, ...] = ()  # from the %column_names% comment of PowerModels

    def place(self, row: int) -> str:
        return f"row {row + 1}" + (f" (line {self.lines[row]})" if self.lines else "")


Fields = dict[str, Matrix | float | str]
