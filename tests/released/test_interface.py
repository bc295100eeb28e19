"""A program that was written against a release keeps working."""

import json

import pytest

from . import RELEASES, interface


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def promised(request):
    return json.loads((request.param / "interface.json").read_text())


def test_every_name_is_still_there(promised):
    assert set(promised["names"]) - set(interface.names()) == set()


def test_every_call_still_means_the_same(promised):
    today = interface.parameters()
    for function, before in promised["parameters"].items():
        now = today[function]
        assert [one for one in before if one not in now] == [], function
        by_position = [one for one in before if one[1].startswith("POSITIONAL")]
        assert now[: len(by_position)] == by_position, function
        required = [name for name, kind, default in now if default is None and not kind.startswith("VAR")]
        assert set(required) <= {name for name, *_ in before}, function


def test_every_result_column_keeps_its_type(promised):
    today = interface.columns()
    for table, before in promised["columns"].items():
        assert {column: today[table].get(column) for column in before} == before, table


def test_every_command_keeps_its_arguments_and_flags(promised):
    today = interface.flags()
    for command, before in promised["flags"].items():
        assert today[command]["arguments"] == before["arguments"], command
        assert set(before["flags"]) <= set(today[command]["flags"]), command
