"""Generators, PV systems and storage. Each gives what it does in the saved state, whichever control has set that."""

from typing import Any

from .feeder import GENERATION_CLASSES, PHASE_NODES, DssElement, Feeder
from .tables import NetTables

_CONSTANT_POWER = 1  # OpenDSS's number of that model, in all three classes


def add_generation(tables: NetTables) -> None:
    feeder = tables.feeder
    for kind in GENERATION_CLASSES:
        for element in feeder.each(kind):
            nodes, given = element.nodes[0], feeder.given()
            n_wires = len(set(nodes) & set(PHASE_NODES))
            is_delta = n_wires == 2 if element.n_phases == 1 else feeder.text("conn") == "delta"
            if n_wires != element.n_phases + (is_delta and element.n_phases == 1):
                tables.remark(element.full_name, "The output of {} is spread evenly over the phases that it is on.")
            row = {"sn_mva": feeder.number("kva") / 1000, **tables.connection(element, nodes, is_delta)}
            _name_the_rest(tables, element)
            if kind != "generator" and feeder.text("controlmode") == "gfm":
                row["black_start"] = True
                template = "{} [forms|form] a grid, and [is|are] marked black_start. In a blackout, mark the grid too."
                tables.remark(element.full_name, template)
            if kind == "storage":
                tables.add_for(element, "storage", **row, **_storage_columns(feeder, element, given))
                continue
            output = -element.power_mva
            limits = _generator_limits(feeder, given) if kind == "generator" else _pv_limits(feeder, element, given)
            if "max_p_mw" in limits:  # the saved output keeps within it, whatever multiplier or voltage has raised that
                limits["max_p_mw"] = max(limits["max_p_mw"], output.real)
            tables.add_for(element, "sgen", p_mw=output.real + 0.0, q_mvar=output.imag + 0.0, **row, **limits)


def _generator_limits(feeder: Feeder, given: set[str]) -> dict[str, float]:
    """Read only the limits that the script gives. OpenDSS's defaults are mere multiples of kW and kvar."""
    limits = {
        f"{side}_q_mvar": feeder.number(f"{side}kvar") / 1000 for side in ("min", "max") if f"{side}kvar" in given
    }
    return limits if "kva" in given else limits | {"max_p_mw": feeder.number("kw") / 1000}


def _pv_limits(feeder: Feeder, element: DssElement, given: set[str]) -> dict[str, float]:
    """OpenDSS works out what the sun gives, with the temperature, the efficiency, %Pmpp and the cut-in power."""
    feeder.dss.PVsystems.Name(element.name)
    limits = {"max_p_mw": feeder.dss.PVsystems.kW() / 1000}
    if given & {"kvarmax", "kvarmaxabs"}:
        limits |= {"min_q_mvar": -feeder.number("kvarmaxabs") / 1000, "max_q_mvar": feeder.number("kvarmax") / 1000}
    return limits


def _storage_columns(feeder: Feeder, element: DssElement, given: set[str]) -> dict[str, Any]:
    """They have pandapower's signs, in which a storage takes power."""
    full_mwh, most_mw = feeder.number("kwhrated") / 1000, feeder.number("kwrated") * feeder.number("%kwrated") / 1e5
    columns = {
        "p_mw": element.power_mva.real,
        "q_mvar": element.power_mva.imag,
        "min_p_mw": -most_mw,
        "max_p_mw": most_mw,
        "soc_percent": feeder.number("%stored"),
        "min_e_mwh": full_mwh * feeder.number("%reserve") / 100,
        "max_e_mwh": full_mwh,
    }
    if given & {"kvarmax", "kvarmaxabs"}:
        columns |= {"min_q_mvar": -feeder.number("kvarmax") / 1000, "max_q_mvar": feeder.number("kvarmaxabs") / 1000}
    return columns


def _name_the_rest(tables: NetTables, element: DssElement) -> None:
    feeder, name = tables.feeder, element.full_name
    if feeder.number("model") != _CONSTANT_POWER:
        tables.remark(name, "{} [runs|run] at set P and Q, and not by [its|their] model, which follows the voltage.")
    if element.kind == "generator":
        if feeder.text("usefuel") == "yes":
            tables.remark(name, "The fuel of {} is not counted.")
        return
    if feeder.number("%pminnovars") > 0 or feeder.number("%pminkvarmax") > 0:
        tables.remark(name, "The Q of {} is not limited at low output, as %PminNoVars and %PminkvarMax ask.")
    if feeder.text("limitcurrent") == "yes" or feeder.number("amplimit") > 0:
        tables.remark(name, "{} [is|are] limited by kVA, and not by current.")
    has_losses = element.kind == "storage" and (
        min(feeder.number("%effcharge"), feeder.number("%effdischarge")) < 100 or feeder.number("%idlingkw") > 0
    )
    if has_losses:
        tables.remark(name, "The losses of {} are not taken off the stored energy.")
