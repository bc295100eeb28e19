"""Derives a transformer's windings from its vector group and its sequence impedances."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.phase_circuit import STAR_POINT, USUAL_PHASORS
from ..columns import ColumnReader
from .columns import words

_SIDE = r"(yn|zn|y|z|d)(\d*)"
_MAGNETISING_PERCENT = 1000.0  # of the zero-sequence impedance: that of a three-limb core is about ten times as much


class Side(NamedTuple):
    connection: str  # "d", "y", "z", "yn" or "zn"
    clock: int  # how many times 30 degrees it lags the high side

    @property
    def is_earthed(self) -> bool:
        return self.connection.endswith("n")


class Arrangement(NamedTuple):
    """Three single-phase cores and an earthing at each end, which together are equivalent to a transformer."""

    terminals: list[list[tuple[int, int]]]  # [core][end], the two terminals of that winding
    star_z: tuple[complex, complex]  # [end], pu from the star point to the earth. Infinite if it is not earthed
    earthing_z: tuple[complex, complex]  # [end], pu: a zero-sequence shunt beside the cores. Infinite if there is none


def sides_of(reader: ColumnReader, table: str, usable: Array) -> list[list[Side]]:
    """Read each transformer's vector group as its sides, HV first. A missing group is assumed, with a note."""
    names = ("lv",) if table == "trafo" else ("mv", "lv")
    shifts = [
        reader.number(table, "shift_degree" if table == "trafo" else f"shift_{name}_degree", 0.0) for name in names
    ]
    is_low_voltage = [reader.number(table, f"vn_{name}_kv") < 1 for name in names]
    found, assumed, is_wrong = [], dict[str, list[int]](), np.zeros(len(usable), dtype=bool)
    for row, group in enumerate(_groups(reader, table)):
        clocks = [round(shift[row] / 30) % 12 for shift in shifts]
        if not (parts := re.fullmatch(_SIDE * (1 + len(names)), group)):
            is_wrong[row], usual = bool(group), _usual_group(clocks, is_low_voltage[0][row])
            assumed.setdefault(usual, []).append(row)
            parts = re.fullmatch(_SIDE * (1 + len(names)), usual.lower())
        assert parts is not None
        high, _, *lower = parts.groups()
        found.append([Side(high, 0), *(_side(high, *own) for own in zip(lower[::2], lower[1::2], clocks, strict=True))])
    reader.reject(table, "vector_group", is_wrong & usable, "the value is no vector group", 'Give one such as "Dyn5"')
    for usual, rows in assumed.items():
        template = f"{{}} [has|have] no vector_group, and [is|are] taken for {usual}."
        reader.note(table, usable & np.isin(np.arange(len(usable)), rows), template)
    return found


def _groups(reader: ColumnReader, table: str) -> Iterator[str]:
    types = reader.net.get("std_types", {}).get(table, {})
    std_types = reader.net[table].get("std_type", [None] * reader.size(table))
    for group, std_type in zip(words(reader, table, "vector_group"), std_types, strict=True):
        of_its_type = types.get(std_type, {}).get("vector_group") if isinstance(std_type, str) else None
        yield re.sub(r"[\s,]|^nan$|^none$", "", group) or str(of_its_type or "").lower()


def _usual_group(clocks: list[int], is_low_voltage: bool) -> str:
    if len(clocks) == 1:
        return "Dyn" if clocks[0] % 2 or is_low_voltage else "YNyn"
    return "YN" + "".join("d" if clock % 2 else "yn" for clock in clocks)


def _side(high: str, connection: str, digits: str, clock: int) -> Side:
    """Choose a clock number that fits: odd for a star against a delta or zigzag, else even. The fallback is 1 or 0."""
    is_odd = high.startswith("y") != connection.startswith("y")
    fitting = [number % 12 for number in (int(digits or clock), clock) if number % 2 == is_odd]
    return Side(connection, fitting[0] if fitting else int(is_odd))


def zero_sequence_of(reader: ColumnReader, table: str, usable: Array) -> tuple[Array, Array]:
    """Return each transformer's Z0 / Z1, and its zero-sequence magnetising impedance over Z0."""
    if table == "trafo3w":
        reader.note(table, usable, "The zero-sequence impedances of {} are taken to be the positive ones.")
        return np.ones(len(usable)), np.full(len(usable), _MAGNETISING_PERCENT / 100)

    def impedance(size: str, real: str) -> Array:
        vk, vkr = reader.number("trafo", size), reader.number("trafo", real)
        return vkr + 1j * np.sqrt(np.maximum(vk**2 - vkr**2, 0))

    with np.errstate(all="ignore"):
        ratio = impedance("vk0_percent", "vkr0_percent") / impedance("vk_percent", "vkr_percent")
    is_given = np.isfinite(ratio) & (ratio != 0)
    template = "{} [lacks|lack] vk0_percent or vkr0_percent, and [takes|take] vk_percent and vkr_percent for them."
    reader.note("trafo", usable & ~is_given, template)
    return np.where(is_given, ratio, 1), reader.number("trafo", "mag0_percent", _MAGNETISING_PERCENT) / 100


def neutral_ohms(reader: ColumnReader, table: str, sides: list[list[Side]], usable: Array) -> Array:
    """Return the impedance [transformer, end] between each star point and the earth.

    As in pandapower, only a trafo has one, and it belongs to the high side if that is earthed, else to the low side.
    """
    ohms = reader.at_least(table, "rn_ohm", 0, 0.0) + 1j * reader.at_least(table, "xn_ohm", 0, 0.0)
    is_earthed = np.array([[side.is_earthed for side in own[:2]] for own in sides], dtype=bool).reshape(-1, 2)
    has_it = is_earthed & (is_earthed.cumsum(axis=1) == 1) & (table == "trafo") & usable[:, None]
    is_given, is_used = reader.in_service(table) & (ohms != 0), has_it.any(axis=1)
    unused = "The rn_ohm and xn_ohm of {} are not used: only a trafo that is earthed by its vector_group has them."
    reader.note(table, is_given & ~is_used, unused)
    in_full = "The rn_ohm and xn_ohm of {} count in full, though pandapower 3.5's runpp_3ph takes only a third."
    reader.note(table, (ohms != 0) & is_used, in_full)
    return ohms[:, None] * has_it


def arrangement(near: Side, far: Side, z: complex, z_zero: complex, magnetising: float, neutral: Array) -> Arrangement:
    """Choose the cores and earthings that give a vector group its phase shift and its zero-sequence network.

    Zero-sequence current passes through between two earthed stars. It flows to earth in an earthed zigzag, and in an
    earthed star that faces a delta. In an earthed star that faces anything else, it meets the magnetising impedance.
    The impedance `neutral` [end] of a star point carries that current of all three phases, and so counts three times.
    """
    clock, beyond_positive = (far.clock - near.clock) % 12, (z_zero - z) / 3
    if near.connection == far.connection == "yn":
        star_zs = neutral[0], neutral[1] + beyond_positive
        return Arrangement(_terminals((False, False), clock), star_zs, (np.inf, np.inf))

    def to_earth(side: Side, other: Side, neutral_z: complex) -> complex:
        if not side.is_earthed:
            return np.inf
        takes_it = side.connection == "zn" or other.connection == "d"
        return 3 * neutral_z + (z_zero if takes_it else z_zero * (1 + magnetising))

    earthing = to_earth(near, far, neutral[0]), to_earth(far, near, neutral[1])
    if clock % 2 == 0:
        return Arrangement(_terminals((True, True), clock), (0j, 0j), earthing)
    if far.is_earthed or not near.is_earthed:
        star_z = np.inf if np.isinf(earthing[1]) else (earthing[1] - z) / 3
        return Arrangement(_terminals((True, False), clock), (0j, star_z), (earthing[0], np.inf))
    return Arrangement(_terminals((False, True), clock), ((earthing[0] - z) / 3, 0j), (np.inf, np.inf))


def _terminals(is_delta: tuple[bool, bool], clock: int) -> list[list[tuple[int, int]]]:
    """Find the terminals of each core's two windings, from the rule that their voltages are in phase."""
    phasors = np.append(USUAL_PHASORS, 0)
    ends = [(phase, (phase + 1) % 3) for phase in range(3)], [(phase, STAR_POINT) for phase in range(3)]
    near, one_way = (ends[0] if delta else ends[1] for delta in is_delta)
    far = [*one_way, *(pair[::-1] for pair in one_way)]
    across = np.array([phasors[plus] - phasors[minus] for plus, minus in far]) * np.exp(-1j * np.pi / 6 * clock)
    return [[pair, far[np.abs(np.angle(across / (phasors[pair[0]] - phasors[pair[1]]))).argmin()]] for pair in near]
