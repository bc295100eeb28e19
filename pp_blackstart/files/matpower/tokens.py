"""The text of a .m file as MATLAB's words and signs, without its comments."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

_WORDS = re.compile(
    r"""(?P<gap>\s*)(?:
        (?P<comment>[%\#].*|$)
      | (?P<continuation>\.\.\..*)
      | (?P<number>(?:[0-9]+(?:\.(?!\.\.|[*/^])[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*(?:\.[A-Za-z][A-Za-z0-9_]*)*)
      | (?P<text>(?<![\w)\]}'.])'(?:[^']|'')*'|"(?:[^"]|"")*")  # right after a value, ' transposes it
      | (?P<sign>\.[*/^']|.)
    )""",
    re.VERBOSE,
)
_DIGITS_ONLY = re.compile(r"[-+.,0-9eE \t]+")
_COLUMN_NAMES = "%column_names%"


class NotUnderstood(Exception):
    """The arguments are the line, and what is wrong in it."""


class Token(NamedTuple):
    kind: str  # number, name, text, row, newline, end of file, or the sign itself
    value: Any
    line: int
    after_gap: bool = False  # in a matrix, a gap parts two cells


class Tokens:
    """A stream in which `next` and `second` can be looked at before they are taken."""

    def __init__(self, lines: list[str]) -> None:
        self.column_names: dict[int, tuple[str, ...]] = {}  # by the first line of code below their comment
        self._stream = self._read(lines)
        self.next, self.second = next(self._stream), next(self._stream)

    def take(self) -> Token:
        taken, self.next, self.second = self.next, self.second, next(self._stream)
        return taken

    def skip(self, *kinds: str) -> bool:
        """Take the next token if it is of one of these kinds."""
        return self.next.kind in kinds and bool(self.take())

    def expect(self, kind: str) -> Token:
        if self.next.kind != kind:
            raise self.surprise()
        return self.take()

    def surprise(self) -> NotUnderstood:
        token = self.next
        if token.kind in ("newline", "end of file"):
            return NotUnderstood(token.line, "the statement is cut short")
        return NotUnderstood(token.line, f"{token.value!r} is not expected here")

    def _read(self, lines: list[str]) -> Iterator[Token]:
        is_continued, column_names = False, None
        for number, line in _outside_block_comments(lines):
            if line.startswith(_COLUMN_NAMES):
                column_names = tuple(line.removeprefix(_COLUMN_NAMES).replace(",", " ").split())
            if line.startswith(("%", "#")):
                continue
            if line and column_names:
                self.column_names[number], column_names = column_names, None
            if not is_continued and (row := _plain_row(line)):
                yield Token("row", row, number)
                is_continued = False
            else:
                tokens, is_continued = _split(line, number)
                yield from tokens
            if not is_continued:
                yield Token("newline", "", number)
        while True:
            yield Token("end of file", "", len(lines))


def _outside_block_comments(lines: list[str]) -> Iterator[tuple[int, str]]:
    """%{ and %} count only on a line of their own, and they nest."""
    opened_at = []
    for number, line in enumerate(map(str.strip, lines), start=1):
        if line in ("%{", "#{"):
            opened_at.append(number)
        elif not opened_at:
            yield number, line
        elif line in ("%}", "#}"):
            opened_at.pop()
    if opened_at:
        raise NotUnderstood(opened_at[0], "the block comment is never closed")


def _plain_row(line: str) -> list[float] | None:
    """Nearly all lines are numbers alone. Taking them whole lets the largest cases be read in seconds."""
    code = line.partition("%")[0].rstrip().removesuffix(";")
    if not _DIGITS_ONLY.fullmatch(code):
        return None
    try:
        return [float(cell) for cell in code.split("," if "," in code else None)]
    except ValueError:
        return None


def _split(line: str, number: int) -> tuple[list[Token], bool]:
    """The tokens of a line, and whether it goes on in the next."""
    tokens: list[Token] = []
    for match in _WORDS.finditer(line):
        kind = str(match.lastgroup)
        if kind in ("comment", "continuation"):
            return tokens, kind == "continuation"
        value: Any = match[kind]
        if kind == "number":
            value = float(value.lower().replace("d", "e"))
        elif kind == "text":
            value = value[1:-1].replace(2 * value[0], value[0])
        tokens.append(Token(value if kind == "sign" else kind, value, number, bool(match["gap"]) or not tokens))
    return tokens, False
