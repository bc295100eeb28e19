"""The command `pp-blackstart plan`, which plans a restoration."""

from .command import ExitCode
from .inputs import NetInput
from .options import Rules, Solving
from .output import Output


def plan(output: Output, rules: Rules, solving: Solving, source: NetInput) -> ExitCode:
    """Plan the restoration of NET, and check every stage in AC."""
    folder = output.prepare(source.files(), rules.has_crews)
    options = {**rules.keywords(), **solving.keywords()}
    if options.get("outage") != "local" and "operations_per_period" not in options:  # those have a search of their own
        from ..search.head_start import take_a_head_start

        take_a_head_start()
    net, from_tables = source.read(options)

    from ..run import run_blackstart

    return output.deliver(run_blackstart(net, write_to_net=False, **options, **from_tables), folder)
