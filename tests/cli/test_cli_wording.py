"""Errors name the flags that a command really has."""

import re
from dataclasses import fields
from pathlib import Path

import pytest
from typer.main import get_command

import pp_blackstart
from pp_blackstart.cli import app
from pp_blackstart.cli.wording import PLANNING, with_flags
from pp_blackstart.errors import option_fault
from pp_blackstart.options import Options

COMMANDS = get_command(app).commands
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
SOURCE = "\n".join(path.read_text("utf-8") for path in Path(pp_blackstart.__file__).parent.rglob("*.py"))
OPTIONS = {field.name for field in fields(Options)}


def flags_of(command):
    return {flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)}


@pytest.mark.parametrize("name", COMMANDS)
def test_no_keyword_becomes_a_flag_that_the_command_lacks(name):
    parameters = [parameter.name for parameter in COMMANDS[name].params]
    keywords = OPTIONS | set(re.findall(r'option_fault\(\s*"(\w+)"', SOURCE))
    messages = [str(option_fault(keyword, f"{keyword} is wrong", f"Give {keyword}=True")) for keyword in keywords]
    named = set(FLAG.findall(with_flags("\n".join(messages), parameters)))
    assert {"--travel-table", "--profile-table", "--lines-per-period"} <= named <= flags_of(COMMANDS[name])


def test_every_option_that_the_command_line_can_give_is_named_by_its_flag():
    as_keywords = {name for name in OPTIONS if with_flags(f"options.{name}: wrong.", PLANNING).startswith("options")}
    assert as_keywords == {"write_to_net", "extra_constraints"}


def test_every_flag_that_a_message_spells_out_exists():
    assert set(FLAG.findall(SOURCE)) <= {"--help", "--version"}.union(*map(flags_of, COMMANDS.values()))


@pytest.mark.parametrize(
    ("message", "worded"),
    [
        (
            "options.travel_minutes: it is given with crew_speed_kmh.",
            "--travel-table: it is given with --crew-speed-kmh.",
        ),
        ('x: which outage="local" needs. Try unbalanced=True.', "x: which --outage local needs. Try --unbalanced."),
        ("time_limit.csv: the column 'use_der' is unknown.", None),
        ("a.csv: 'x' under repair_minutes is not a number of periods.", None),
        ("plan.json: it is not JSON.", None),
    ],
)
def test_keywords_are_reworded_but_not_files_columns_and_ordinary_words(message, worded):
    assert with_flags(message, {*PLANNING, "repair_minutes"}) == (worded or message)
