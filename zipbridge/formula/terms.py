"""Expands a formula's operators into terms, in R's order (Wilkinson and Rogers 1973; R's ?formula).

A term is a set of variables, held as the bits of an integer. From the tightest operator to the loosest:

    A^n        A:A:...:A, n times
    -A, +A     nothing, and A
    A:B        each term of A joined with each term of B
    A %in% B   each term of A joined with all the variables of B
    A*B, A/B   A + B + A:B, and A + B %in% A
    A+B, A-B   union and difference

1 and 0 are no terms: they switch the intercept on and off, the other way round where they are subtracted.
"""

import operator
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from zipbridge.limits import MAX_DESIGN_COLUMNS

_LEVELS = (("+", "-"), ("*", "/"), ("%in%",), (":",))
_MOST_STEPS = 2_000_000
_MISPLACED = "an operator or a term is missing or out of place"
_TOO_MANY = f"it expands to too many terms; a model may have {MAX_DESIGN_COLUMNS} columns"


class AlgebraError(ValueError):
    """Why the operators cannot be expanded."""


class Expansion(NamedTuple):
    intercept: bool
    terms: list[list[int]]  # each term's variables; main effects first, then pairs, and so on


def expand(pieces: Sequence[int | str]) -> Expansion:
    """`pieces` are operators and numbers as text, and variables as their places in order of first mention."""
    expander = _Expander(pieces)
    terms = expander.binary(0)
    if expander.ahead:
        raise AlgebraError(_MISPLACED)
    if len(terms) > MAX_DESIGN_COLUMNS:
        raise AlgebraError(_TOO_MANY)
    ordered = sorted(terms, key=int.bit_count)
    return Expansion(expander.intercept, [[bit for bit in range(t.bit_length()) if t >> bit & 1] for t in ordered])


class _Expander:
    def __init__(self, pieces: Sequence[int | str]) -> None:
        self.ahead = list(reversed(pieces))
        self.intercept, self.adding, self.steps = True, True, 0

    def take(self, *signs: str) -> int | str | None:
        return self.ahead.pop() if self.ahead and self.ahead[-1] in signs else None

    def binary(self, level: int) -> list[int]:
        if level == len(_LEVELS):
            return self.unary()
        left = self.binary(level + 1)
        while sign := self.take(*_LEVELS[level]):
            self.adding ^= sign == "-"
            right = self.binary(level + 1)
            self.adding ^= sign == "-"
            left = self.combine(left, sign, right)
        return left

    def unary(self) -> list[int]:
        if (sign := self.take("+", "-")) is None:
            return self.power()
        self.adding ^= sign == "-"
        terms = self.unary()
        self.adding ^= sign == "-"
        return terms if sign == "+" else []

    def power(self) -> list[int]:
        terms = base = self.atom()
        if self.take("^"):
            exponent = self.ahead.pop() if self.ahead else ""
            if not (isinstance(exponent, str) and exponent[:1].isdigit() and float(exponent).is_integer()):
                raise AlgebraError("a power must be a whole number, as in (a + b)^2; wrap arithmetic in I(...)")
            if exponent == "0":
                raise AlgebraError("a power must be at least 1")
            for _ in range(min(int(float(exponent)), len(base) + 1) - 1):  # higher powers change nothing
                terms = self.joined(base, terms)
        return terms

    def atom(self) -> list[int]:
        piece = self.ahead.pop() if self.ahead else ""
        if isinstance(piece, int):
            return [1 << piece]
        if piece in ("0", "1"):
            self.intercept = (piece == "1") == self.adding
            return []
        if piece[:1].isdigit():
            raise AlgebraError("a number cannot be a term; wrap arithmetic in I(...)")
        if piece == "(":
            terms = self.binary(0)
            if self.take(")"):
                return terms
        raise AlgebraError(_MISPLACED)

    def combine(self, left: list[int], sign: int | str, right: list[int]) -> list[int]:
        self.spend(len(left) + len(right))
        if sign == "+":
            return _distinct(left + right)
        if sign == "-":
            removed = set(right)
            return [term for term in left if term not in removed]
        if sign == ":":
            return self.joined(left, right)
        if sign == "%in%":
            return self.joined(left, [reduce(operator.or_, right, 0)])
        if not left:  # as in R, 1*a and 1/a are empty
            return []
        if sign == "*":
            return _distinct(left + right + self.joined(left, right))
        return _distinct(left + self.joined(right, [reduce(operator.or_, left)]))

    def joined(self, left: list[int], right: list[int]) -> list[int]:
        self.spend(len(left) * len(right))
        return _distinct(one | other for one in left for other in right)

    def spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps > _MOST_STEPS:
            raise AlgebraError(_TOO_MANY)


def _distinct(terms: Iterable[int]) -> list[int]:
    return list(dict.fromkeys(terms))
