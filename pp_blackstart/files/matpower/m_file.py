"""The fields of a .m file. Nothing is run: a statement is one of a few known kinds, or the file is refused."""

import re

from ..sheets import FilePath, decoded, file_error
from .fields import Fields, Matrix
from .tokens import NotUnderstood, Tokens
from .values import PRODUCT_SIGNS, ValueReader

# What MATPOWER's functions return, in their order, which is not always that of the columns.
_COLUMN_NUMBERS = {
    "idx_bus": (1, 2, 3, 4, *range(1, 18)),
    "idx_gen": (*range(1, 11), *range(22, 26), *range(11, 22)),
    "idx_brch": (*range(1, 12), *range(14, 20), 12, 13, 20, 21),
}
_VERSION_1_RESULTS = ("baseMVA", "bus", "gen", "branch")
_ENDINGS = ("end", "endfunction", "return")
_SEPARATORS = (";", ",", "newline")
_CODE = "it is MATLAB code, which is not run"
_QUOTED = 60  # characters of a line, which are enough to find it


def read_m_file(path: FilePath, data: bytes) -> Fields:
    lines = re.split(r"\r\n|\r|\n", decoded(path, data, None))
    try:
        return _Script(Tokens(lines)).fields()
    except NotUnderstood as error:
        line, cause = error.args
        quoted = lines[line - 1].strip()[:_QUOTED]
        remedy = "Correct the line, or write the finished case in MATPOWER with savecase(name, loadcase(case))"
        raise file_error(path, f"line {line}, {quoted!r}, cannot be read: {cause}", remedy) from None


class _Script:
    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.variables: Fields = {}  # a field is a variable with a dot in its name
        self.values = ValueReader(tokens, self.variables)
        self.results = ["mpc"]
        self.has_begun = self.has_ended = False

    def fields(self) -> Fields:
        tokens = self.tokens
        while tokens.next.kind != "end of file":
            if tokens.skip(*_SEPARATORS):
                continue
            line = tokens.next.line
            try:
                self._statement(line)
            except RecursionError:
                raise NotUnderstood(line, "its parentheses are nested too deeply") from None
            if tokens.next.kind not in (*_SEPARATORS, "end of file"):
                raise tokens.surprise()
            self.has_begun = True
        return self._returned()

    def _returned(self) -> Fields:
        """Version 2 returns one struct. Version 1 returns its matrices one by one."""
        if len(self.results) > 1:
            renamed = dict(zip(self.results, _VERSION_1_RESULTS, strict=False))
            returned = (name for name in self.results if name in self.variables)
            return {renamed.get(name, name): self.variables[name] for name in returned}
        prefix = f"{self.results[0]}."
        fields = {name.removeprefix(prefix): value for name, value in self.variables.items() if name.startswith(prefix)}
        loose = {name: value for name, value in self.variables.items() if "." not in name and isinstance(value, Matrix)}
        return {**fields, **{f"{name} (outside the case)": value for name, value in loose.items()}}

    def _statement(self, line: int) -> None:
        tokens = self.tokens
        word = tokens.next.value if tokens.next.kind == "name" else ""
        if word in _ENDINGS:
            self.has_ended = bool(tokens.take())
        elif self.has_ended:
            raise NotUnderstood(line, "it comes after the end of the case")
        elif word == "function" and not self.has_begun:
            self._heading()
        elif word == "define_constants":  # the names of the columns are known anyway
            tokens.take()
        elif tokens.next.kind == "[":
            self._column_numbers(line)
        elif word and tokens.second.kind == "=":
            self._assignment(line)
        elif isinstance(matrix := self.variables.get(word), Matrix):
            self._scaling(word, matrix, line)
        else:
            raise NotUnderstood(line, _CODE)

    def _heading(self) -> None:
        """function mpc = case9"""
        tokens = self.tokens
        tokens.take()
        self.results = self._names() if tokens.next.kind == "[" else [tokens.expect("name").value]
        tokens.expect("=")
        # MATLAB goes by the name of the file, and published cases have dashes and the like in this one.
        while tokens.next.kind not in (";", "newline", "end of file"):
            tokens.take()

    def _column_numbers(self, line: int) -> None:
        """[F_BUS, T_BUS, BR_R] = idx_brch"""
        names = self._names()
        self.tokens.expect("=")
        numbers = _COLUMN_NUMBERS.get(self.tokens.expect("name").value, ())
        if len(names) > len(numbers):
            raise NotUnderstood(line, _CODE)
        if self.tokens.skip("("):
            self.tokens.expect(")")
        self.variables.update(zip(names, map(float, numbers), strict=False))

    def _names(self) -> list[str]:
        self.tokens.expect("[")
        names = [self.tokens.expect("name").value]
        while not self.tokens.skip("]"):
            self.tokens.skip(",")
            names.append(self.tokens.expect("name").value)
        return names

    def _assignment(self, line: int) -> None:
        """mpc.bus = [...], or Sbase = mpc.baseMVA * 1e6"""
        name = self.tokens.take().value
        self.tokens.expect("=")
        struct, dot, _ = name.partition(".")
        if self.results == [name] and self.tokens.next.kind == "[":
            raise NotUnderstood(line, "the file gives one matrix, and not a case")
        if bool(dot) != (self.results == [struct]):  # it replaces the whole case, or fills another struct
            raise NotUnderstood(line, _CODE)
        value = self.variables[name] = self.values.value()
        if isinstance(value, Matrix):
            value.column_names = self.tokens.column_names.get(line, ())

    def _scaling(self, name: str, matrix: Matrix, line: int) -> None:
        """mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3"""
        tokens = self.tokens
        targets = self._whole_columns(name, matrix, line)
        tokens.expect("=")
        sources = self._whole_columns(name, matrix, line)
        if len(targets) != len(sources) or tokens.next.kind not in PRODUCT_SIGNS:
            raise NotUnderstood(line, _CODE)
        steps = []
        while tokens.next.kind in PRODUCT_SIGNS:
            steps.append((tokens.take().kind, self.values.factor()))
        for row in matrix.rows:
            cells = [row[source] for source in sources]
            if any(isinstance(cell, str) for cell in cells):
                raise NotUnderstood(line, "it scales text")
            for target, cell in zip(targets, cells, strict=True):
                for sign, factor in steps:
                    cell = self.values.operate(cell, sign, factor)
                row[target] = cell

    def _whole_columns(self, name: str, matrix: Matrix, line: int) -> list[int]:
        tokens, width = self.tokens, min(map(len, matrix.rows), default=0)
        if [tokens.take().value for _ in range(4)] != [name, "(", ":", ","]:
            raise NotUnderstood(line, _CODE)
        if tokens.next.kind == "[":
            columns = [self.values.position(cell, width) for row in self.values.matrix().rows for cell in row]
        else:
            first = self.values.position(self.values.number(), width)
            last = self.values.position(self.values.number(), width) if tokens.skip(":") else first
            columns = list(range(first, last + 1))
        tokens.expect(")")
        return columns
