"""Limits on the size of files, so that a wrong or damaged one is refused before it can use up the memory."""

import io
import os
import re
import struct
import zipfile
import zlib

from ..errors import Fault, InputError

# Ten times MATPOWER's largest case, which has 82,000 buses.
MAX_BYTES = 250_000_000
# A saved plan holds every stage. This leaves room for the most buses and periods that can be planned.
MAX_PLAN_BYTES = 1_000_000_000
# A workbook's reader makes an object of each merged cell. This allows one whole column, and no table needs as much.
MAX_MERGED_CELLS = 2_000_000
# A table's short rows are filled up with empty cells, so a small file can make a vast table. A year of hourly profiles
# for 5,000 loads still fits.
MAX_CELLS = 50_000_000

_CHUNK = 1 << 20
_MERGED_RANGE = re.compile(rb"mergeCell\s+ref=.([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})")
_MAT_HEADER, _MAT_TAG, _MAT_COMPRESSED = 128, 8, 15
_MOST_GROWTH = 1000  # deflate cannot pack much tighter than 1000 to 1


def too_large(path: str | os.PathLike[str], subject: str, limit: int) -> InputError:
    problem = f"{subject} is larger than the size limit of {limit / 1e6:,g} MB"
    return InputError([Fault(os.fspath(path), "", (), problem, "Check that it is the right file, or make it smaller")])


def ensure_table_fits(path: str | os.PathLike[str], n_rows: int, n_columns: int) -> None:
    if n_rows * n_columns > MAX_CELLS:
        problem = f"{n_rows:,} rows by {n_columns:,} columns is past the size limit of {MAX_CELLS:,} cells"
        raise InputError([Fault(os.fspath(path), "", (), problem, "Remove the rows and columns that are not needed")])


def ensure_workbook_fits(path: str | os.PathLike[str], data: bytes) -> None:
    """Refuse a workbook that unpacks too large. Its stated sizes may be wrong, so it is unpacked and measured."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > MAX_BYTES:
            raise too_large(path, "the unpacked workbook", MAX_BYTES)
        size, merged = 0, set()
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others cannot be read in chunks
                raise zipfile.BadZipFile("it is packed in a way that spreadsheets do not use")
            part.file_size = MAX_BYTES + _CHUNK  # zipfile would stop at the stated size
            with archive.open(part) as content:
                while chunk := content.read(_CHUNK):
                    size += len(chunk)
                    if size > MAX_BYTES:
                        raise too_large(path, "the unpacked workbook", MAX_BYTES)
                    merged |= {(part.filename, cells.decode()) for cells in _MERGED_RANGE.findall(chunk)}
    if sum(_cell_count(cells) for _, cells in merged) > MAX_MERGED_CELLS:
        problem = f"the workbook merges more cells than the size limit of {MAX_MERGED_CELLS:,}"
        raise InputError([Fault(os.fspath(path), "", (), problem, "Unmerge whole rows and columns")])


def _cell_count(cells: str) -> int:
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(cells)
    return abs((right - left + 1) * (bottom - top + 1))


def ensure_mat_file_fits(path: str | os.PathLike[str], data: bytes) -> None:
    """Refuse a .mat file that unpacks too large. Compressed variables do not state their size, so it is counted."""
    byte_order = {b"IM": "<", b"MI": ">"}.get(data[_MAT_HEADER - 2 : _MAT_HEADER])
    size, start = 0, _MAT_HEADER
    while byte_order and start + _MAT_TAG <= len(data):
        kind, length = struct.unpack_from(f"{byte_order}II", data, start)
        content = memoryview(data)[start + _MAT_TAG : start + _MAT_TAG + length]
        size += _unpacked_size(content, MAX_BYTES - size) if kind == _MAT_COMPRESSED else len(content)
        if size > MAX_BYTES:
            raise too_large(path, "the unpacked file", MAX_BYTES)
        start += _MAT_TAG + length


def _unpacked_size(content: memoryview, enough: int) -> int:
    unpacker, size, step = zlib.decompressobj(), 0, _CHUNK // _MOST_GROWTH
    for start in range(0, len(content), step):
        size += len(unpacker.decompress(content[start : start + step]))
        if size > enough or unpacker.eof:
            break
    return size
