"""How tests and benchmarks find the data that is not part of the project."""

import pytest

from benchmarks.outside_data import MissingData, data_file


def test_the_variable_names_the_folder(tmp_path, monkeypatch):
    (tmp_path / "loads.csv").touch()
    monkeypatch.setenv("PP_BLACKSTART_DATA", str(tmp_path))
    with pytest.raises(MissingData, match=r"lines\.csv"):
        data_file("lines.csv")
    try:
        assert data_file("loads.csv").samefile(tmp_path / "loads.csv")
    except MissingData:  # which would skip this test
        pytest.fail("the file is not found")


def test_without_the_variable_the_reason_names_it(monkeypatch):
    monkeypatch.delenv("PP_BLACKSTART_DATA", raising=False)
    with pytest.raises(MissingData, match="PP_BLACKSTART_DATA is not set"):
        data_file("loads.csv")


def test_a_mistyped_folder_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setenv("PP_BLACKSTART_DATA", str(tmp_path / "typo"))
    with pytest.raises((NotADirectoryError, MissingData)) as raised:
        data_file("loads.csv")
    assert raised.type is NotADirectoryError
