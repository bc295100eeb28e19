"""Transformers. A bank of single-phase ones is one row of the net, and the table `winding` has what it is made of."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..sheets import file_error
from .feeder import PHASE_NODES, DssElement, Feeder
from .lines import LEAST_REACTANCE
from .switches import Devices, add_switches
from .tables import NetTables

# runpp starts at 1 pu everywhere, where a ratio that is off by d drives d^2 / x round a transformer. It diverges if
# that is much of the feeder's load, so the balanced equivalent of a regulator has enough x to keep it to this share.
_CIRCULATING_SHARE = 1 / 3


class DssWinding(NamedTuple):
    number: int  # in its transformer, from 1
    bus: str
    nodes: tuple[int, int]
    kv: float
    tap: float
    mva: float
    z_percent: complex  # its arm of the star equivalent, on the rating of the first winding
    y_percent: complex  # magnetising
    neutral_ohm: complex  # NaN if its star point is not earthed
    stray_ppm: float


@dataclass
class DssTransformer:
    element: DssElement
    bank: str
    max_loading_percent: float
    cores: list[list[DssWinding]]  # OpenDSS takes a three-phase transformer for three single-phase ones
    open_poles: str = ""  # those for which a core is left out, as `DssElement.single_open_poles` gives them


def add_transformers(tables: NetTables, devices: Devices, earthing_ohm: dict[tuple[str, int], complex]) -> None:
    """`earthing_ohm` is by bus and node, for neutrals that something else earths."""
    feeder, banks = tables.feeder, defaultdict[frozenset[str], list[list[DssTransformer]]](list)
    for element in feeder.each("transformer"):
        transformer = _read(feeder, element, earthing_ohm)
        if not _fits_one_row([transformer]):
            problem = (
                f"{element.full_name} has more windings, or more on one bus, than a pandapower transformer can hold"
            )
            raise file_error(feeder.path, problem, "Give it as transformers of two or three windings")
        _open_single_poles(tables, transformer)
        beside = banks[frozenset(element.buses)]
        if bank := next((bank for bank in beside if _fits_one_row([*bank, transformer])), None):
            bank.append(transformer)
        else:
            beside.append([transformer])
    for bank in (bank for beside in banks.values() for bank in beside):
        _add_bank(tables, bank, devices)


def _read(feeder: Feeder, element: DssElement, earthing_ohm: dict[tuple[str, int], complex]) -> DssTransformer:
    own = feeder.dss.Transformers
    own.Name(element.name)
    n_phases, numbers, given = element.n_phases, range(1, len(element.buses) + 1), []
    for number in numbers:
        own.Wdg(number)
        given.append((own.kV(), own.Tap(), own.kVA() / 1000, own.R(), own.IsDelta(), complex(own.Rneut(), own.Xneut())))
    kv, tap, mva, r, is_delta, neutral = zip(*given, strict=True)
    # XHL and its like keep their old values where the script gives XscArray. All reactances are at the base frequency.
    faster = feeder.dss.Solution.Frequency() / feeder.number("basefreq")
    between = [faster * x for x in feeder.numbers("xscarray")]
    x = [between[0] / 2] * len(kv) if len(kv) != 3 else [sum(between) / 2 - other for other in reversed(between)]
    magnetising = complex(feeder.number("%noloadloss"), -feeder.number("%imag") / faster)
    stray_ppm = feeder.number("ppm_antifloat")
    turn = _delta_direction(is_delta, kv, feeder.text("leadlag") in ("lead", "euro")) if n_phases > 1 else 0

    def winding(at: int, phase: int) -> DssWinding:
        bus, nodes = element.buses[at], element.nodes[at]
        is_triangle = is_delta[at] and n_phases > 1
        ends = nodes[phase], nodes[(phase + turn) % 3 if is_triangle else -1]
        star_point = next((node for node in ends if node not in PHASE_NODES), 0)
        earthings = [complex(neutral[at].real, faster * neutral[at].imag)] * (
            neutral[at].real >= 0 and not is_delta[at]
        )
        earthings += [earthing_ohm[bus, star_point]] if (bus, star_point) in earthing_ohm else []
        return DssWinding(
            number=at + 1,
            bus=bus,
            nodes=ends,
            kv=kv[at] / (3**0.5 if n_phases > 1 and not is_triangle else 1),
            tap=tap[at],
            mva=mva[at] / n_phases,
            z_percent=complex(r[at], x[at]),
            y_percent=magnetising if at == 1 else 0j,
            neutral_ohm=_in_parallel(earthings) if star_point else 0j,
            stray_ppm=stray_ppm,
        )

    cores = [[winding(at, phase) for at in range(len(kv))] for phase in range(n_phases)]
    return DssTransformer(element, feeder.text("bank"), feeder.number("normhkva") / mva[0] / 10, cores)


def _in_parallel(ohms: list[complex]) -> complex:
    """It is NaN if there is none."""
    if not ohms:
        return complex(np.nan, np.nan)
    return 1 / sum(1 / ohm for ohm in ohms) if all(ohms) else 0j


def _open_single_poles(tables: NetTables, transformer: DssTransformer) -> None:
    """Leave out each core that has an open pole in series with a star winding, as no current passes through it."""
    element = transformer.element
    if not element.is_partly_open:
        return
    cut = [
        (phase, core[terminal])
        for terminal, poles in enumerate(element.open_poles)
        for phase, core in enumerate(transformer.cores)
        if poles[phase] and not all(poles)
    ]
    left = [core for phase, core in enumerate(transformer.cores) if phase not in dict(cut)]
    is_in_a_delta = any(set(winding.nodes) <= set(PHASE_NODES) for _, winding in cut)
    if element.has_open_neutral or is_in_a_delta or len(element.buses) > 2 or not left:
        tables.name_open_poles(element)
    else:
        transformer.cores, transformer.open_poles = left, element.single_open_poles
        tables.remark(element.full_name, "{} [is|are] without the phases whose poles are open by themselves.")


def _delta_direction(is_delta: tuple[bool, ...], kv: tuple[float, ...], low_side_leads: bool) -> int:
    """Whether a delta winding runs from its phase to the next or to the one before. By ANSI, the low side lags."""
    if is_delta[0] == is_delta[1]:
        return 1
    return -1 if is_delta[0 if kv[0] >= kv[1] else 1] != low_side_leads else 1


def _fits_one_row(bank: list[DssTransformer]) -> bool:
    """A branch has at most three currents of its own. Transformers on the same phases are in parallel, and no bank."""
    cores = [core for transformer in bank for core in transformer.cores]
    n_buses = len({winding.bus for winding in cores[0]})
    if n_buses == 3:
        has_room = len(cores) <= 3 and all(len(core) == 3 for core in cores)
    else:
        has_room = n_buses == 2 and sum(len(core) - 1 for core in cores) <= 3 and max(map(len, cores)) <= 3
    places = [(winding.bus, frozenset(winding.nodes)) for core in cores for winding in core[:1]]
    states = {(one.element.is_enabled, frozenset(one.element.open_buses)) for one in bank}
    return has_room and len(set(places)) == len(places) and len(states) == 1


def _add_bank(tables: NetTables, bank: list[DssTransformer], devices: Devices) -> None:
    feeder, first = tables.feeder, bank[0].element
    cores = [core for transformer in bank for core in transformer.cores]
    buses = sorted(dict.fromkeys(first.buses), key=lambda bus: -round(feeder.buses[bus].kv, 6))
    table, sides = ("trafo", ("hv", "lv")) if len(buses) == 2 else ("trafo3w", ("hv", "mv", "lv"))
    side_of = dict(zip(buses, sides, strict=True))
    is_fed = all(_is_at_its_bus(feeder, winding) for core in cores for winding in core)
    if not is_fed:
        tables.remark(first.full_name, "{} [is|are] on a phase that is dead, and so out of service.")
    index = tables.add(
        table,
        name=first.name if len(bank) == 1 else bank[0].bank or "+".join(one.element.name for one in bank),
        **{f"{side}_bus": tables.bus_index[bus] for bus, side in side_of.items()},
        **_balanced_equivalent(tables, cores, side_of),
        max_loading_percent=min(transformer.max_loading_percent for transformer in bank),
        in_service=first.is_enabled and is_fed,
    )
    owners = [transformer for transformer in bank for _ in transformer.cores]
    for number, (owner, core) in enumerate(zip(owners, cores, strict=True)):
        for winding in core:
            place = {"element_type": table, "element": index, "core": number, "side": side_of[winding.bus]}
            columns = {**_winding_columns(winding, core[0].mva), "opendss_open_poles": owner.open_poles or None}
            tables.add("winding", name=owner.element.name, **place, **columns)
    add_switches(tables, [one.element for one in bank], "t" if table == "trafo" else "t3", index, devices)


def _is_at_its_bus(feeder: Feeder, winding: DssWinding) -> bool:
    return all(node in feeder.buses[winding.bus].phases for node in winding.nodes if node in PHASE_NODES)


def _winding_columns(winding: DssWinding, base_mva: float) -> dict[str, Any]:
    """Each percentage is on the winding's own rating."""
    z, y = winding.z_percent * winding.mva / base_mva, winding.y_percent * base_mva / winding.mva
    return {
        "number": winding.number,
        "terminals": "".join("abc"[node - 1] if node in PHASE_NODES else "n" for node in winding.nodes),
        "vn_kv": winding.kv,
        "tap": winding.tap,
        "sn_mva": winding.mva,
        "r_percent": z.real,
        "x_percent": z.imag,
        "g_percent": y.real,
        "b_percent": -y.imag + 0.0,
        "neutral_r_ohm": winding.neutral_ohm.real,
        "neutral_x_ohm": winding.neutral_ohm.imag,
        "stray_ppm": winding.stray_ppm,
    }


def _balanced_equivalent(tables: NetTables, cores: list[list[DssWinding]], side_of: dict[str, str]) -> dict[str, Any]:
    """It has the mean ratio of the cores, and their impedances in parallel."""
    feeder, base = tables.feeder, sum(core[0].mva for core in cores)
    columns: dict[str, Any] = {}
    arm, rating = {}, {}  # by side: its arm of the star in percent on `base`, and its MVA
    for bus, side in side_of.items():
        own = [(winding, core[0].mva) for core in cores for winding in core if winding.bus == bus]
        across = [abs(np.subtract(*feeder.buses[bus].phasors(list(winding.nodes)))) or 1.0 for winding, _ in own]
        columns[f"vn_{side}_kv"] = 3**0.5 * np.mean(np.array([one.kv * one.tap for one, _ in own]) / across)
        arm[side] = base / sum(mva / (winding.z_percent or LEAST_REACTANCE) for winding, mva in own)
        rating[side] = sum(winding.mva for winding, _ in own)
    magnetising = sum(winding.y_percent * core[0].mva for core in cores for winding in core)
    columns |= {"pfe_kw": magnetising.real * 10, "i0_percent": abs(magnetising) / base}
    columns["vector_group"] = _vector_group(cores, side_of)
    high, *lower = side_of
    shifts = {side_of[bus]: _shift(feeder, cores, high, bus) for bus in lower}

    ratios = [columns[f"vn_{side}_kv"] / feeder.buses[bus].kv for bus, side in side_of.items()]
    least_x = max(
        LEAST_REACTANCE, (max(ratios) / min(ratios) - 1) ** 2 / (_CIRCULATING_SHARE * max(tables.load_mva, base / 10))
    )

    def short_circuit(one: str, other: str, mva: float) -> tuple[float, float]:
        z = (arm[one] + arm[other]) * mva / base
        return float(np.hypot(z.real, max(z.imag, 100 * least_x * mva))), z.real

    if len(side_of) == 2:
        vk, vkr = short_circuit("hv", "lv", base)
        return {**columns, "sn_mva": base, "vk_percent": vk, "vkr_percent": vkr, "shift_degree": shifts["lv"]}
    for side, other in (("hv", "mv"), ("mv", "lv"), ("lv", "hv")):
        vk, vkr = short_circuit(side, other, min(rating[side], rating[other]))
        columns |= {f"sn_{side}_mva": rating[side], f"vk_{side}_percent": vk, f"vkr_{side}_percent": vkr}
    return {**columns, **{f"shift_{side}_degree": shift for side, shift in shifts.items()}}


def _shift(feeder: Feeder, cores: list[list[DssWinding]], high: str, low: str) -> float:
    """Return the degrees by which the low side lags, from the rule that the windings of a core are in phase.

    The solved angles would not do, as a closed loop pulls them together. Only between three-phase buses does a shift
    mean anything to a balanced power flow.
    """
    if not all(len(feeder.buses[bus].phases) == 3 for bus in (high, low)):
        return 0.0

    def across(core: list[DssWinding], bus: str) -> complex:
        return complex(sum(np.subtract(*feeder.buses[bus].phasors(list(one.nodes))) for one in core if one.bus == bus))

    lag = np.angle(sum(across(core, low) * across(core, high).conjugate() for core in cores), deg=True)
    return float(30 * round(lag / 30))


def _vector_group(cores: list[list[DssWinding]], side_of: dict[str, str]) -> str:
    def connection(bus: str) -> str:
        winding = next(winding for winding in cores[0] if winding.bus == bus)
        if all(node in PHASE_NODES for node in winding.nodes):
            return "d"
        return "y" if np.isnan(winding.neutral_ohm) else "yn"

    high, *lower = map(connection, side_of)
    return high.upper() + "".join(lower)
