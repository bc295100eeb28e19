"""Parses the columns that hold phases and matrices. They are text, so that every file format keeps them."""

from functools import lru_cache

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ..columns import ColumnReader


def words(reader: ColumnReader, table: str, column: str) -> list[str]:
    """Read a text column in lower case. An empty cell gives an empty string."""
    if not reader.size(table) or column not in reader.net[table]:
        return [""] * reader.size(table)
    cells = reader.net[table][column]
    return ["" if is_empty else str(cell).strip().lower() for cell, is_empty in zip(cells, pd.isna(cells), strict=True)]


def phases_in(reader: ColumnReader, table: str, column: str = "phases") -> Array:
    """Read a column of phases as [element, 3], in the order given: 0, 1 and 2 for a, b and c, padded with -1."""
    given = words(reader, table, column)
    parsed = {text: _phases(text) for text in set(given)}
    is_wrong = np.array([parsed[text] is None for text in given], dtype=bool)
    reader.reject(table, column, is_wrong, "the value names no phases", 'Give letters such as "a", "cb" or "abc"')
    return np.array([parsed[text] or (-1, -1, -1) for text in given], dtype=np.int64).reshape(-1, 3)


def _phases(text: str) -> tuple[int, ...] | None:
    if len(set(text)) < len(text) or not set(text) <= set("abc"):
        return None
    return (*map("abc".index, text), -1, -1, -1)[:3]


def marks(phases: Array) -> Array:
    """Convert rows of phase numbers to masks over the phases a, b and c."""
    return (phases[..., None] == np.arange(3)).any(axis=-2)


def matrix_text(matrix: Array) -> str | None:
    """Write a symmetric matrix as OpenDSS does: its lower triangle, with a bar between the rows."""
    rows = (" ".join(f"{value + 0.0:.8g}" for value in row[: size + 1]) for size, row in enumerate(matrix.tolist()))
    return " | ".join(rows) or None


def matrices(reader: ColumnReader, table: str, column: str, sizes: Array) -> Array:
    """Read a column of matrices as [element, 3, 3], padded with zeros. An empty cell gives NaN."""
    cells = zip(words(reader, table, column), sizes.tolist(), strict=True)
    found = np.array([_matrix(text, size) for text, size in cells]).reshape(-1, 3, 3)
    remedy = 'Give its lower triangle, with a row for each phase, as in "0.35 | 0.16 0.34"'
    reader.reject(table, column, np.isinf(found).any(axis=(1, 2)), "the value is no matrix for these phases", remedy)
    return found


@lru_cache(maxsize=4096)
def _matrix(text: str, size: int) -> Array:
    """Parse a lower triangle. Empty text gives a matrix of NaN, and text that cannot be read a matrix of infinity."""
    if not text:
        return np.full((3, 3), np.nan)
    matrix = np.zeros((3, 3))
    try:
        matrix[np.tril_indices(size)] = values = [float(word) for word in text.replace("|", " ").split()]
    except ValueError:
        return np.full((3, 3), np.inf)
    if len(values) != size * (size + 1) // 2 or not np.isfinite(values).all():
        return np.full((3, 3), np.inf)
    return matrix + np.tril(matrix, -1).T
