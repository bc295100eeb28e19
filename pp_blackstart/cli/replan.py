"""The command `pp-blackstart replan`, which plans again from a period of a saved plan."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import Fault, InputError
from .command import ExitCode
from .inputs import Events
from .options import Rules, Solving
from .output import Output


def replan(
    saved: Annotated[Path, Argument(metavar="PLAN", help="The plan.json of an earlier run.")],
    period: Annotated[int, Option(metavar="T", help="The period that has been reached. It becomes period 0.")],
    output: Output,
    events: Events,
    rules: Rules,
    solving: Solving,
) -> ExitCode:
    """Plan again from a period of PLAN, with newly found damage.

    What is live and still fed stays on. Options that are not given stay as they were in PLAN.
    """
    folder = output.prepare([saved, *events.files()], has_crews=True)  # the saved plan may have some
    options = {**rules.keywords(), **solving.keywords()}

    from ..plan import load_plan

    earlier = load_plan(saved)
    faults: list[Fault] = []
    damage, from_tables = events.read_events(earlier._record.net, faults)
    if faults:
        raise InputError(faults)
    return output.deliver(earlier.replan(period, damage, **options, **from_tables), folder)
