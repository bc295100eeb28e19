"""Several files are replaced together, or not at all."""

import os
import signal
from pathlib import Path

import pytest

from pp_blackstart import InputError
from pp_blackstart.files.atomic import replacing
from pp_blackstart.files.folder import replace_together

OLD = {"a.csv": "old", "c.csv": "old", "stale.csv": "old", "mine.txt": "mine"}
NEW = {"a.csv": "new", "b.csv": "new", "c.csv": "new", "mine.txt": "mine"}
N_MOVES = 6  # three old files go aside, and three new ones come


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in OLD.items():
        Path(name).write_text(text)


@pytest.fixture(autouse=True)
def ctrl_c_interrupts():
    """A shell that runs the tests in the background has them ignore Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def content(pattern="*"):
    return {path.name: path.read_text() for path in Path().glob(pattern)}


def write_new(path):
    path.write_text("new")


def replace_all(last=write_new):
    replace_together({Path("a.csv"): write_new, Path("b.csv"): write_new, Path("c.csv"): last}, [Path("stale.csv")])


def before_move(monkeypatch, number, event):
    moves = iter(range(100))

    def watched(move):
        def run(source, target):
            if next(moves) == number:
                event()
            move(source, target)

        return run

    monkeypatch.setattr(Path, "rename", watched(os.rename))
    monkeypatch.setattr(os, "replace", watched(os.replace))


def refuse(*_):
    raise PermissionError(13, "it is open in another program")


def test_the_new_files_take_the_place_of_the_old():
    replace_all()
    assert content() == NEW


def test_ctrl_c_while_the_last_file_is_written_leaves_the_old_ones():
    with pytest.raises(KeyboardInterrupt):
        replace_all(lambda path: (write_new(path), signal.raise_signal(signal.SIGINT)))
    assert content() == OLD


def test_a_writers_error_names_the_file_and_not_its_draft():
    def write(path):
        with replacing(path):
            refuse()

    with pytest.raises(InputError, match=r"^c\.csv: the file cannot be written"):
        replace_all(write)
    assert content() == OLD


@pytest.mark.parametrize("number", range(N_MOVES))
def test_a_file_that_cannot_be_moved_brings_all_old_ones_back(monkeypatch, number):
    before_move(monkeypatch, number, refuse)
    with pytest.raises(InputError, match="open in another program"):
        replace_all()
    assert content() == OLD


@pytest.mark.parametrize("number", range(N_MOVES))
def test_no_moment_has_files_of_both_runs_and_ctrl_c_waits_for_the_last_move(monkeypatch, number):
    def interrupt():
        assert not {"old", "new"} <= set(content("[!.]*").values())
        signal.raise_signal(signal.SIGINT)

    before_move(monkeypatch, number, interrupt)
    with pytest.raises(KeyboardInterrupt):
        replace_all()
    assert content() == NEW


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions, and links need a privilege")
def test_a_link_stays_a_link_and_a_file_keeps_its_permissions():
    Path("b.csv").symlink_to("mine.txt")
    Path("a.csv").chmod(0o600)
    replace_all()
    assert Path("b.csv").is_symlink() and Path("mine.txt").read_text() == "new"
    assert Path("a.csv").stat().st_mode & 0o777 == 0o600
