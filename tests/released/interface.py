"""The public interface of the installed version: names, parameters, result columns and flags."""

import inspect

import typer.main
from helpers.storms import Inline

import pp_blackstart
from pp_blackstart import networks, plots, study
from pp_blackstart.cli import app

from . import examples


def public_objects():
    for module in (pp_blackstart, networks, plots, study):
        for name in module.__all__:
            member = getattr(module, name)
            yield f"{module.__name__}.{name}", member
            if inspect.isclass(member):
                for own in {*vars(member), *getattr(member, "__annotations__", ())}:
                    if not own.startswith("_"):
                        yield f"{module.__name__}.{name}.{own}", getattr(member, own, None)


def parameters():
    """By callable: the name, kind and default of each parameter. Only the package makes a Plan or a Validation."""
    built_by_users = (pp_blackstart.Fault, pp_blackstart.InputError, study.Scenario)
    return {
        name: [
            [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
            for one in inspect.signature(member).parameters.values()
        ]
        for name, member in public_objects()
        if inspect.isfunction(member) or member in built_by_users
    }


def columns():
    """By result table: the dtype of each column."""
    plan, net = examples.plan_with_rules(), examples.feeder()
    results = study.run_study(net, examples.STORMS[:2], Inline())
    by_phase, with_crews = examples.plan_with_an_order("phases"), examples.plan_with_an_order("crews")
    tables = {
        **plan.tables,
        **{f"{name} by phase": table for name, table in by_phase.tables.items()},
        **{name: getattr(plan, name) for name in ("periods", "actions", "violations", "dark_loads", "preparation")},
        "repairs": with_crews.repairs,
        "screen_islands": pp_blackstart.screen_islands(plan),
        "n_minus_1": study.n_minus_1(examples.ring_on_the_grid(), executor=Inline()),
        "Validation.errors": pp_blackstart.validate_linearisation(plan).errors,
        "run_study": results,
        "risk": study.risk(results),
        "restoration_chance": study.restoration_chance(net, results),
        "rank_sites": study.rank_sites(net, [{}], [2], 1.0, Inline()),
    }
    return {name: table.dtypes.astype(str).to_dict() for name, table in tables.items()}


def flags():
    """By command: its arguments in their order, and its flags."""
    root = typer.main.get_command(app)
    return {
        name: {
            "arguments": [one.name for one in command.params if one.param_type_name == "argument"],
            "flags": sorted(
                flag for one in command.params for flag in (*one.opts, *one.secondary_opts) if flag.startswith("-")
            ),
        }
        for name, command in {"": root, **root.commands}.items()
    }


def names():
    return sorted(name for name, _ in public_objects())
