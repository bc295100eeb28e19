"""A plan, with its net, as one JSON file."""

import json
from dataclasses import replace
from typing import Any

from .._version import __version__
from ..results.record import Record
from ..results.summary import summary
from ..runtime.quiet import quietly
from . import plan_format
from .atomic import replacing
from .exact_json import Encoder, decode
from .sheets import FilePath, file_error, read_bytes
from .size_limits import MAX_PLAN_BYTES
from .vetting import Untrusted


def save_record(record: Record, path: FilePath) -> None:
    encoder = Encoder()
    with quietly():
        content = encoder.encode(plan_format.content_of(record))
    document = {
        "format": plan_format.NAME,
        "format_version": plan_format.VERSION,
        "written_by": f"pp_blackstart {__version__}",
        "left_out": sorted(encoder.left_out),
        "plan": content,
    }
    with replacing(path) as draft:
        draft.write_text(json.dumps(document, allow_nan=False, separators=(",", ":")) + "\n", encoding="ascii")


def load_record(path: FilePath) -> Record:
    document = _document(path)
    try:
        with quietly():
            record = _record(document)
        summary(record)  # reads most of the record, so that missing data fails now and not in later work
    except Untrusted as error:
        raise file_error(path, f"it asks for {error}, which is not loaded", "Save the plan again") from error
    except Exception as error:  # the content is arbitrary, and so is the way in which NumPy or pandas refuse it
        problem = f"the saved plan is damaged ({type(error).__name__}: {error})"
        raise file_error(path, problem, "Use a copy that is as plan.save wrote it") from error
    return record


def _document(path: FilePath) -> dict[str, Any]:
    data = read_bytes(path, MAX_PLAN_BYTES)
    remedy = "Give a plan.json that plan.save or pp-blackstart plan wrote"
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        began_as_plan = plan_format.NAME.encode() in data[:100]
        problem = "the saved plan is cut short or damaged" if began_as_plan else "it is not JSON"
        raise file_error(path, problem, remedy) from error
    if not isinstance(document, dict) or document.get("format") != plan_format.NAME:
        raise file_error(path, "it is not a saved plan", remedy)
    if (version := document.get("format_version")) not in plan_format.READABLE_VERSIONS:
        problem = (
            f"its format version is {version!r}, and pp_blackstart {__version__} reads up to {plan_format.VERSION}"
        )
        raise file_error(path, problem, "Upgrade pp_blackstart")
    return document


def _record(document: dict[str, Any]) -> Record:
    content = decode(document["plan"])
    record = plan_format.record_of(plan_format.from_version_1(content) if document["format_version"] == 1 else content)
    if left_out := document["left_out"]:
        note = f"The net's objects of class {', '.join(left_out)} could not be saved, and are None."
        return replace(record, notes=(*record.notes, note))
    return record
