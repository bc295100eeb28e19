"""The command `pp-blackstart check`, which audits a switching list."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from .command import ExitCode
from .inputs import NetInput
from .options import Rules
from .output import Output


def check(
    output: Output,
    rules: Rules,
    source: NetInput,
    actions: Annotated[Path, Argument(metavar="ACTIONS", help="A switching list like actions.csv, as CSV or xlsx.")],
) -> ExitCode:
    """Audit the switching list ACTIONS against the rules and in AC."""
    folder = output.prepare([actions, *source.files()], rules.has_crews)
    options = rules.keywords()
    net, from_tables = source.read(options)

    from ..audit.check_plan import check_plan

    audited = check_plan(net, actions, encoding=source.encoding, decimal=source.decimal, **options, **from_tables)
    return output.deliver(audited, folder)
