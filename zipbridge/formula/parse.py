"""Reads pscl's two-part formulas. formulaic expands the term algebra; the variables are R expressions."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from zipbridge.columns import find_column
from zipbridge.errors import DataError

_TOKEN = re.compile(
    r"""\s*(?:`(?P<quoted>(?:[^`\\]|\\.)+)`
    |(?P<text>"[^"\\]*"|'[^'\\]*')
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
    |(?P<name>(?:[^\W\d]|\.)[\w.]*)
    |(?P<operator>%in%|\*\*|[<>=!]=|[-+*/^:()~|&!<>=,]))""",
    re.VERBOSE,
)
_R_RESERVED = re.compile(
    r"if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA(_\w+_)?|\.\.(\.|\d+)"
)
_SPACED = {"+", "-", "*", "<", ">", "<=", ">=", "==", "!=", "=", "&", "|"}


class Token(NamedTuple):
    kind: str  # column, function, keyword, constant, text, number or operator
    value: str


def r_name(name: str) -> str:
    """A column name as R writes it in a formula."""
    if re.fullmatch(r"(?:[^\W\d_]|\.(?=[^\d]))[\w.]*", name) and not _R_RESERVED.fullmatch(name):
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


Spelling = Callable[[Token], str]


def as_printed(token: Token) -> str:
    if token.kind == "text":
        return f"'{token.value}'" if '"' in token.value else f'"{token.value}"'
    return r_name(token.value) if token.kind == "column" else token.value


@dataclass(frozen=True)
class Variable:
    """A column, or an expression in columns such as ``log(area)``."""

    tokens: tuple[Token, ...]

    @property
    def columns(self) -> list[str]:
        return [token.value for token in self.tokens if token.kind == "column"]

    @property
    def is_offset(self) -> bool:
        return self.tokens[0] == ("function", "offset")

    def text(self, spell: Spelling = as_printed) -> str:
        """Spaced as R prints it, which makes the coefficient names match."""
        pieces, after_value = [], False
        for token in self.tokens:
            spaced = token.kind == "operator" and token.value in _SPACED and after_value
            pieces.append(f" {token.value} " if spaced else ", " if token == ("operator", ",") else spell(token))
            after_value = token.kind != "operator" or token.value == ")"
        return "".join(pieces)


@dataclass(frozen=True)
class Part:
    """One side of the bar."""

    intercept: bool
    terms: tuple[tuple[Variable, ...], ...]
    offsets: tuple[Variable, ...]
    written: tuple[Variable | str, ...]

    @property
    def is_empty(self) -> bool:
        """True of the zero part in ``y ~ x | 0``."""
        return not (self.intercept or self.terms)

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys([*(variable for term in self.terms for variable in term), *self.offsets]))

    def text(self, spell: Spelling = as_printed) -> str:
        """As the user wrote it, with ``.`` written out."""
        pieces = [
            piece.text(spell)
            if isinstance(piece, Variable)
            else f" {piece} "
            if piece in ("+", "-", "*", "%in%")
            else piece
            for piece in self.written
        ]
        return "".join(pieces).strip()


@dataclass(frozen=True)
class Formula:
    response: str
    count: Part
    zero: Part

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(self.count.variables + self.zero.variables))

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(column for variable in self.variables for column in variable.columns))

    def text(self, spell: Spelling = as_printed) -> str:
        return f"{spell(Token('column', self.response))} ~ {self.count.text(spell)} | {self.zero.text(spell)}"


def parse(formula: str, columns: Iterable[Any], reserved: Iterable[str | None] = ()) -> Formula:
    """Read a formula against a table's columns. ``.`` stands for all but the response and `reserved`."""
    return _parse(_checked(formula), tuple(columns), tuple(reserved))


def names_in(formula: str) -> list[str]:
    """The columns that a formula names, as typed, the response first; "." among them if it is used."""
    response, right = _sides(_checked(formula))
    return [response, *(token.value for token in right if token.kind == "column" or token == ("operator", "."))]


def _checked(formula: object) -> str:
    if not isinstance(formula, str):
        raise DataError(f"The formula must be text such as 'count ~ treatment', not {type(formula).__name__}.")
    return formula


def _unreadable(formula: str, cause: str) -> DataError:
    return DataError(f"The formula {formula!r} cannot be read: {cause}.")


@lru_cache(maxsize=256)
def _parse(formula: str, columns: tuple[Any, ...], reserved: tuple[str | None, ...]) -> Formula:
    typed_response, right = _sides(formula)
    response = find_column(typed_response, columns)
    others = [name for name in columns if isinstance(name, str) and name != response and name not in reserved]
    resolved = [Token(kind, find_column(value, columns) if kind == "column" else value) for kind, value in right]
    if ("column", response) in resolved:
        raise _unreadable(formula, f"the response {response!r} is also on its right side")
    sides = _split_at_bar(formula, resolved)
    count, zero = _part(formula, sides[0], others), _part(formula, sides[-1], others)
    if count.is_empty or (zero.is_empty and zero.offsets):
        raise _unreadable(formula, "each part needs an intercept or a term; only '| 0' leaves the zero part out")
    return Formula(response, count, zero)


def _sides(formula: str) -> tuple[str, list[Token]]:
    tokens = _tokens(formula)
    if len(tokens) < 3 or tokens[0].kind != "column" or tokens[1] != ("operator", "~"):
        shape = "write it as 'response ~ count terms | zero terms', with one column on the left"
        raise _unreadable(formula, f"{shape} and `backticks` around a name that holds spaces")
    return tokens[0].value, tokens[2:]


def _tokens(formula: str) -> list[Token]:
    tokens, position, source = [], 0, formula.strip()
    while position < len(source):
        match = _TOKEN.match(source, position)
        if match is None:
            character = source[position:].lstrip()[0]
            raise _unreadable(formula, f"{character!r} is out of place; put `backticks` around unusual names")
        kind, position = str(match.lastgroup), match.end()
        value, rest = match[kind], source[position:].lstrip()
        if kind == "quoted":
            kind, value = "column", re.sub(r"\\([\\`])", r"\1", value)
        elif kind == "text":
            value = value[1:-1]
        elif value == "**":
            value = "^"
        elif value == ".":
            kind = "operator"
        elif value in ("TRUE", "FALSE"):
            kind = "constant"
        elif kind == "name":
            kind = "function" if rest.startswith("(") else "keyword" if re.match("=(?!=)", rest) else "column"
        tokens.append(Token(kind, value))
    return tokens


def _nesting(token: Token) -> int:
    return int(token == ("operator", "(")) - int(token == ("operator", ")"))


def _split_at_bar(formula: str, tokens: list[Token]) -> list[list[Token]]:
    sides: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += _nesting(token)
        if token == ("operator", "|") and depth == 0:
            sides.append([])
        else:
            sides[-1].append(token)
    if depth:
        raise _unreadable(formula, "its parentheses do not match")
    if len(sides) > 2 or not all(sides):
        raise _unreadable(formula, "it may have one '|', with terms on each side (use 1 for none)")
    return sides


def _pieces(formula: str, tokens: list[Token], others: list[str]) -> list[Variable | str]:
    """The side as variables and the operators between them."""
    pieces: list[Variable | str] = []
    remaining = iter(tokens)
    for token in remaining:
        if token.kind == "function":
            call, depth = [token], 0
            for inner in remaining:
                call.append(inner)
                if (depth := depth + _nesting(inner)) == 0:
                    break
            pieces.append(Variable(tuple(call)))
        elif token.kind == "column":
            pieces.append(Variable((token,)))
        elif token == ("operator", "."):
            every: list[Any] = [piece for name in others for piece in ("+", Variable((Token("column", name),)))][
                1:
            ] or ["1"]
            pieces += every if len(tokens) == 1 else ["(", *every, ")"]
        elif token == ("operator", "|"):
            raise _unreadable(formula, "for a random intercept use random='column' (--random), not (1 | column)")
        elif token.kind == "number" or (token.kind == "operator" and token.value in (*"+-*/^:()", "%in%")):
            pieces.append(token.value)
        else:
            raise _unreadable(formula, f"{token.value!r} is out of place; wrap arithmetic in I(...)")
    return pieces


def _part(formula: str, tokens: list[Token], others: list[str]) -> Part:
    from formulaic import Formula as TermAlgebra
    from formulaic.errors import FormulaicError

    written = _pieces(formula, tokens, others)
    variables = list(dict.fromkeys(piece for piece in written if isinstance(piece, Variable)))
    algebra = " ".join(piece if isinstance(piece, str) else f"v{variables.index(piece)}" for piece in written)
    try:
        expanded: Any = TermAlgebra(algebra)
        factors = [[factor.expr for factor in term.factors] for term in expanded]
        places = [sorted(int(name.removeprefix("v")) for name in term) for term in factors if term != ["1"]]
    except (FormulaicError, ValueError):
        raise _unreadable(formula, "an operator or a term is missing or out of place") from None
    if any(name[0] != "v" for term in factors if term != ["1"] for name in term):
        raise _unreadable(formula, "a number cannot be a term; wrap arithmetic in I(...)")
    terms = [tuple(variables[place] for place in term) for term in places]
    terms = [term for term in terms if not any(variable.is_offset for variable in term)]
    offsets = tuple(variable for variable in variables if variable.is_offset)
    return Part(["1"] in factors, tuple(terms), offsets, tuple(written))
