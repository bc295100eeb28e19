"""Files that are too large. Sparse and packed files reach the real limits at little cost."""

import struct
import zipfile

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from pp_blackstart import InputError, load_plan, read_net
from pp_blackstart.files import size_limits
from pp_blackstart.files.tables import read_table


def table(path):
    return read_table(path, {"name": "text"})


def workbook(path, merged=None):
    book = openpyxl.Workbook()
    book.active.append(["name"])
    book.active.append(["Mill"])
    if merged:
        book.active.merged_cells.add(merged)
    book.save(path)
    return path


def state_size_of_last_part(path, size):
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, size)
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("name", "read", "megabytes"),
    [
        ("a.csv", table, 250),
        *((f"a.{suffix}", read_net, 250) for suffix in ("json", "xlsx", "m", "mat")),
        ("a.json", load_plan, 1000),
    ],
)
def test_a_file_past_the_limit(tmp_path, name, read, megabytes):
    with open(tmp_path / name, "wb") as file:
        file.truncate(megabytes * 10**6 + 1)
    with pytest.raises(InputError, match=f"the file is larger than the size limit of {megabytes:,} MB"):
        read(tmp_path / name)
    (tmp_path / name).unlink()


@pytest.mark.parametrize("read", [table, read_net])
def test_a_workbook_that_states_too_large_a_size(tmp_path, read):
    state_size_of_last_part(workbook(tmp_path / "a.xlsx"), 250_000_001)
    with pytest.raises(InputError, match="the unpacked workbook is larger than the size limit of 250 MB"):
        read(tmp_path / "a.xlsx")


def test_a_workbook_that_states_too_small_a_size(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_BYTES", 1_000_000)
    path = workbook(tmp_path / "a.xlsx")
    assert table(path).name.tolist() == ["Mill"]
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(5_000_000))
    state_size_of_last_part(path, 10)
    with pytest.raises(InputError, match="the unpacked workbook is larger"):
        table(path)


def test_a_workbook_that_merges_a_whole_sheet(tmp_path):
    with pytest.raises(InputError, match="merges more cells than the size limit"):
        table(workbook(tmp_path / "a.xlsx", "B1:XFD1048576"))


def test_the_variables_of_a_mat_file_count_unpacked_and_together(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_BYTES", 1_000_000)
    savemat(tmp_path / "a.mat", {"bus": np.zeros(80_000), "gen": np.zeros(80_000)}, do_compression=True)
    with pytest.raises(InputError, match="the unpacked file is larger than the size limit of 1 MB"):
        read_net(tmp_path / "a.mat")


def test_short_rows_are_not_filled_up_to_a_vast_table(tmp_path):
    (tmp_path / "wide.csv").write_text("name" + "," * 8000 + "\n" + "Mill\n" * 8000)
    with pytest.raises(InputError, match="8,001 rows by 8,001 columns is past the size limit"):
        table(tmp_path / "wide.csv")


def test_scattered_cells_are_not_filled_up_to_a_vast_table(tmp_path):
    book = openpyxl.Workbook()
    for place in range(1, 8001):
        book.active.cell(place, place, "name")
    book.save(tmp_path / "scattered.xlsx")
    with pytest.raises(InputError, match="8,000 rows by 8,000 columns is past the size limit"):
        table(tmp_path / "scattered.xlsx")
