"""The format of a saved plan. Every name in the file is spelled out here, so that no rename elsewhere can change it.

A file is one JSON object:

    format          "pp_blackstart plan"
    format_version  2
    written_by      "pp_blackstart " and its version
    left_out        the classes of the objects in the net that could not be saved
    plan            the entries of `content_of`, encoded as `exact_json` describes

A new option joins `OPTIONS`: a file without it gets its default. Any other change takes a new `VERSION`, and a
migration from the older ones, such as `from_version_1`.
"""

from typing import Any

import pandapower as pp
import pandas as pd

from ..adapter.crews import Crew, Repair
from ..options import Options, unsaved_constraints
from ..results.record import AUDIT, LinearResult, Record
from ..results.step_sizes import StepSize
from ..stages.net_changes import NetChanges

NAME = "pp_blackstart plan"
VERSION = 2
READABLE_VERSIONS = (1, 2)

OPTIONS = (
    "lines_per_period",
    "switches_per_period",
    "periods",
    "keep_loads_on",
    "use_out_of_service",
    "ac",
    "method",
    "solver",
    "gap",
    "time_limit",
    "write_to_net",
    "reserve",
    "use_der",
    "period_minutes",
    "profiles",
    "extra_constraints",  # only whether there were any
    "progress",
    "operations_per_period",
    "outage",
    "damaged",
    "join_islands",
    "max_sync_percent",
    "unbalanced",
    "crews",
    "crew_speed_kmh",
    "travel_minutes",
)


def content_of(record: Record) -> dict[str, Any]:
    options = {name: getattr(record.options, name) for name in OPTIONS}
    return {
        "states": {
            # The net's tables and settings, without pandapower's private entries.
            "original": {name: value for name, value in record.net.items() if not name.startswith("_")},
            # By table: the stand-in rows that every stage appends.
            "added": record.changes.added,
            # By (table, column): its values in the stages, as a row per period 0..T or one row for all.
            "columns": record.changes.columns,
            # The stages' user_pf_options.
            "power_flow_options": record.changes.power_flow_options,
        },
        "options": {**options, "extra_constraints": record.options.extra_constraints is not None},
        # From here on, each entry is the member of `Plan` that has its name.
        "search": {
            "linear_objective": record.linear_result.linear_objective,
            "bound": record.linear_result.bound,
            "status": record.linear_result.status,
            "solver": record.linear_result.solver,
        },
        "objective": record.objective,
        "ac_feasible": record.ac_feasible,
        "notes": record.notes,  # the assumptions, without the one that lists default options
        "periods": record.periods,
        "actions": record.actions,
        "violations": record.violations,
        "dark_loads": record.dark_loads,
        "elements": record.elements,  # by the net's table name: its result table, with period 0 too
        "earlier_actions": record.earlier_actions,  # of a plan that was made again: those that it takes the place of
        # For some actions: [its position, the MVA that it energises, the MW that it adds, its island's units].
        "step_sizes": None if record.step_sizes is None else [list(size) for size in record.step_sizes],
        "shared_steps": record.shared_steps,  # the numbers of the load steps that joined units take together
        "of_phases": record.of_phases,  # the warnings of a balanced plan for a net whose phases are not alike
        # [its number, the table and index of where it starts or None, the minute from which it is free]
        "crews": [[crew.number, crew.place, crew.free_minute] for crew in record.crews],
        # [crew, element_type, element, start_minute, end_minute, available_from]
        "repairs": [list(repair) for repair in record.repairs],
    }


def from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """It has no steps in its violations, and does not say what an action restores. Only loads' rows did so then."""
    actions, violations = content["actions"], content["violations"]
    of_loads = actions[actions.share.notna()]
    restored = pd.Series(0.0, actions.index)
    for row in of_loads.itertuples():
        states = content["elements"][row.element_type]
        own = states[states[row.element_type] == row.element].set_index("period")
        restored[row.Index] = (row.share - own.share[max(row.period - 1, 0)]) * own.demand_mw[row.period]
    return {
        **content,
        "actions": actions.assign(restored_mw=restored),
        "violations": violations.assign(step=pd.array([None] * len(violations), "Int64"), detail="").astype(
            {"detail": object}
        ),
        "earlier_actions": None,
    }


def record_of(content: dict[str, Any]) -> Record:
    states, linear_result, sizes = content["states"], content["search"], content.get("step_sizes")
    constraints = unsaved_constraints if content["options"]["extra_constraints"] else None
    return Record(
        changes=NetChanges(
            original=_net(states["original"]),
            added=states["added"],
            columns=states["columns"],
            power_flow_options=states["power_flow_options"],
        ),
        options=Options(**{**content["options"], "extra_constraints": constraints}),
        linear_result=LinearResult(
            linear_objective=linear_result["linear_objective"],
            bound=linear_result["bound"],
            status=linear_result["status"],
            solver=linear_result["solver"],
            is_audit=linear_result["status"] == AUDIT.status,
        ),
        objective=content["objective"],
        ac_feasible=content["ac_feasible"],
        notes=content["notes"],
        periods=content["periods"],
        actions=content["actions"],
        violations=content["violations"],
        dark_loads=content["dark_loads"],
        elements=content["elements"],
        earlier_actions=content["earlier_actions"],
        step_sizes=None if sizes is None else tuple(StepSize(*size) for size in sizes),
        shared_steps=content.get("shared_steps", ()),
        of_phases=content.get("of_phases", ()),
        crews=tuple(Crew(*crew) for crew in content.get("crews", ())),
        repairs=tuple(Repair(*repair) for repair in content.get("repairs", ())),
    )


def _net(saved: dict[str, Any]) -> Any:
    """pandapower's private entries, and the tables of a later release, come from an empty net."""
    net = pp.create_empty_network(add_stdtypes=False)
    net.update(saved)
    return net
