"""The values in a .m file: numbers with their arithmetic, text, and matrices of both."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .fields import BUS_TYPES, COLUMNS, Fields, Matrix
from .tokens import NotUnderstood, Tokens

PRODUCT_SIGNS = ("*", "/", ".*", "./")
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_FUNCTIONS = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
_CONSTANTS = {
    **{"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "true": 1, "false": 0},
    **BUS_TYPES,
    **{name: number for names in COLUMNS.values() for number, name in enumerate(names, start=1)},
}


class ValueReader:
    """Takes one value from `tokens`. Arithmetic is on single numbers only, with MATLAB's order of operations."""

    def __init__(self, tokens: Tokens, variables: Fields) -> None:
        self.tokens, self.variables = tokens, variables

    def value(self) -> Matrix | float | str:
        if self.tokens.next.kind in ("[", "{"):
            return self.matrix()
        return self.tokens.take().value if self.tokens.next.kind == "text" else self.number()

    def matrix(self) -> Matrix:
        tokens, rows, lines = self.tokens, [], []
        opening = tokens.take()
        closing = "]" if opening.kind == "[" else "}"
        while not tokens.skip(closing):
            if tokens.next.kind == "end of file":
                raise NotUnderstood(opening.line, f"the {opening.kind} is never closed")
            if not tokens.skip(";", "newline"):
                lines.append(tokens.next.line)
                rows.append(tokens.take().value if tokens.next.kind == "row" else self._row(closing))
        if not tokens.skip("'", ".'"):
            return Matrix(rows, lines)
        if len({len(row) for row in rows}) > 1:
            raise NotUnderstood(opening.line, "the rows differ in length")
        return Matrix([list(column) for column in zip(*rows, strict=True)])

    def number(self, in_matrix: bool = False) -> float:
        tokens, total = self.tokens, self._product()
        while tokens.next.kind in ("+", "-"):
            if in_matrix and tokens.next.after_gap and not tokens.second.after_gap:
                break  # [1 -2] has two cells, but [1 - 2] and [1-2] have one
            total = self.operate(total, self.tokens.take().kind, self._product())
        return total

    def factor(self) -> float:
        """A sign binds less than a power, so that -2^2 is -4. Powers go from left to right."""
        sign, value = self._sign(), self._operand()
        while self.tokens.skip("^", ".^"):
            value = self.operate(value, "^", self._sign() * self._operand())
        return sign * value

    def operate(self, left: float, sign: str, right: float) -> float:
        return self._calculate(_OPERATIONS[sign.removeprefix(".")], left, right)

    def position(self, number: Any, size: int) -> int:
        """From a row or column as MATLAB counts it."""
        if isinstance(number, str) or not (1 <= number <= size and number == int(number)):
            raise NotUnderstood(self.tokens.next.line, f"the matrix has no row or column {number}")
        return int(number) - 1

    def _row(self, closing: str) -> list[Any]:
        tokens, cells = self.tokens, []
        ends = (";", "newline", "end of file", closing)
        while tokens.next.kind not in ends:
            cells.append(tokens.take().value if tokens.next.kind == "text" else self.number(in_matrix=True))
            if not (tokens.skip(",") or tokens.next.after_gap or tokens.next.kind in ends):
                raise tokens.surprise()
        return cells

    def _product(self) -> float:
        product = self.factor()
        while self.tokens.next.kind in PRODUCT_SIGNS:
            product = self.operate(product, self.tokens.take().kind, self.factor())
        return product

    def _sign(self) -> int:
        sign = 1
        while self.tokens.next.kind in ("+", "-"):
            sign *= -1 if self.tokens.take().kind == "-" else 1
        return sign

    def _operand(self) -> float:
        tokens = self.tokens
        if tokens.next.kind == "number":
            return tokens.take().value
        if tokens.next.kind == "(":
            return self._in_parentheses()
        token = tokens.expect("name")
        known = self.variables.get(token.value, _CONSTANTS.get(token.value))
        if isinstance(known, int | float):
            return float(known)
        if isinstance(known, Matrix) and tokens.skip("("):
            return self._cell_of(known)
        if known is None and token.value in _FUNCTIONS:
            return self._calculate(_FUNCTIONS[token.value], self._in_parentheses())
        raise NotUnderstood(token.line, f"{token.value} is not a known number")

    def _in_parentheses(self) -> float:
        self.tokens.expect("(")
        value = self.number()
        self.tokens.expect(")")
        return value

    def _cell_of(self, matrix: Matrix) -> float:
        row = matrix.rows[self.position(self.number(), len(matrix.rows))]
        self.tokens.expect(",")
        cell = row[self.position(self.number(), len(row))]
        closing = self.tokens.expect(")")
        if isinstance(cell, str):
            raise NotUnderstood(closing.line, f"{cell!r} is not a number")
        return cell

    def _calculate(self, function: Callable[..., Any], *numbers: float) -> float:
        try:
            with np.errstate(all="ignore", invalid="raise"):
                return float(function(*numbers))
        except FloatingPointError:
            raise NotUnderstood(self.tokens.next.line, "the result is not a real number") from None
