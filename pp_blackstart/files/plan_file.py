"""A plan, with its net, as one JSON file."""

import json
from dataclasses import fields
from typing import Any

import pandapower as pp

from .._version import __version__
from ..options import Options, unsaved_constraints
from ..plan import Plan
from ..quiet import quietly
from ..results.record import Record, Search
from ..results.summary import summary
from ..states import States
from .atomic import replacing
from .exact_json import Encoder, decode
from .sheets import FilePath, file_error, read_bytes
from .vetting import Untrusted

FORMAT = "pp_blackstart plan"
FORMAT_VERSION = 1


def save_plan(record: Record, path: FilePath) -> None:
    net = {name: value for name, value in record.net.items() if not name.startswith("_")}
    content = {
        **_fields(record),
        "states": {**_fields(record.states), "original": net},
        "options": {**_fields(record.options), "extra_constraints": record.options.extra_constraints is not None},
        "search": _fields(record.search),
    }
    encoder = Encoder()
    with quietly():
        plan = encoder.encode(content)
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": f"pp_blackstart {__version__}"}
    document = {**header, "left_out": sorted(encoder.left_out), "plan": plan}
    with replacing(path) as draft:
        draft.write_text(json.dumps(document, allow_nan=False, separators=(",", ":")) + "\n", encoding="ascii")


def load_plan(path: FilePath) -> Plan:
    """Read a plan that `Plan.save` wrote.

    A function given as `extra_constraints` is not in the file. To `replan` such a plan, pass it again, or pass None.

    Raises:
        InputError: If the file is missing, damaged, no plan, or of a newer format.
    """
    document = _document(path)
    try:
        with quietly():
            record = _record(decode(document["plan"]), document["left_out"])
        summary(record)  # reads most of the record, so that a gap shows now and not in the middle of later work
    except Untrusted as error:
        raise file_error(path, f"it asks for {error}, which is not loaded", "Save the plan again") from error
    except Exception as error:  # the content is arbitrary, and so is the way in which NumPy or pandas refuse it
        problem = f"the saved plan is damaged ({type(error).__name__}: {error})"
        raise file_error(path, problem, "Use a copy that is as plan.save wrote it") from error
    return Plan(record)


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def _document(path: FilePath) -> dict[str, Any]:
    data = read_bytes(path)
    remedy = "Give a plan.json that plan.save or pp-blackstart plan wrote"
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        problem = "the saved plan is cut short or damaged" if FORMAT.encode() in data[:100] else "it is not JSON"
        raise file_error(path, problem, remedy) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise file_error(path, "it is not a saved plan", remedy)
    if (version := document.get("format_version")) != FORMAT_VERSION:
        problem = f"its format version is {version!r}, and pp_blackstart {__version__} reads version {FORMAT_VERSION}"
        raise file_error(path, problem, "Upgrade pp_blackstart")
    return document


def _record(content: dict[str, Any], left_out: list[str]) -> Record:
    states, options = content["states"], content["options"]
    states["original"] = _net(states["original"])
    options["extra_constraints"] = unsaved_constraints if options["extra_constraints"] else None
    if left_out:
        content["notes"] += (f"The net's objects of class {', '.join(left_out)} could not be saved, and are None.",)
    parts = {"states": States(**states), "options": Options(**options), "search": Search(**content["search"])}
    return Record(**{**content, **parts})


def _net(saved: dict[str, Any]) -> Any:
    """pandapower's private entries, and the tables of a later release, come from an empty net."""
    net = pp.create_empty_network(add_stdtypes=False)
    net.update(saved)
    return net
