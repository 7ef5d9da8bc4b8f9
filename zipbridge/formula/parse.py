"""Reads pscl's two-part formulas, with lme4's random terms in either part.

The variables are R expressions; `terms` expands the operators between them.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import pandas as pd

from zipbridge.columns import composed, find_column, is_factor, r_number
from zipbridge.errors import DataError
from zipbridge.formula.terms import AlgebraError, expand
from zipbridge.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH

_TOKEN = re.compile(
    r"""\s*(?:`(?P<quoted>(?:[^`\\]|\\.)+)`
    |(?P<text>"[^"\\]*"|'[^'\\]*')
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>splines::[nb]s(?=\s*\()|(?:[^\W\d]|\.)[\w.\u0300-\u036f]*)
    |(?P<operator>%in%|\*\*|\|\||[<>=!]=|[-+*/^:()~|&!<>=,]))""",
    re.VERBOSE,
)
_R_RESERVED = re.compile(
    r"if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA(_\w+_)?|\.\.(\.|\d+)"
)
_MAKE_FACTORS = ("factor", "as.factor", "C", "relevel")
_RANDOM_SHAPE = "a random term stands in its own parentheses and is added to the rest, as in x + (1 | plot)"
_SPACED = {"+", "-", "*", "<", ">", "<=", ">=", "==", "!=", "=", "&", "|", "||"}
_BARS = (("operator", "|"), ("operator", "||"))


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


Term = tuple[Variable, ...]


def label_of_term(term: Term) -> str:
    return ":".join(variable.text() for variable in term)


def columns_of(term: Term) -> list[str]:
    return list(dict.fromkeys(column for variable in term for column in variable.columns))


@dataclass(frozen=True)
class RandomTerm:
    """Normal effects for each level of one grouping. ``(1 | farm/plot)`` makes two such terms."""

    effects: "Part"  # the intercept and slopes that vary between the groups
    groups: tuple[str, ...]  # the columns whose combinations are the groups
    correlated: bool  # False with ``||``

    @property
    def label(self) -> str:
        """The grouping's name, as in lme4: plots within farms are ``plot:farm``."""
        return ":".join(self.groups)

    def text(self, spell: Spelling = as_printed) -> str:
        groups = ":".join(spell(Token("column", name)) for name in self.groups)
        return f"({self.effects.text(spell)} {'|' if self.correlated else '||'} {groups})"


@dataclass(frozen=True)
class Part:
    """One side of the bar. All but the last two fields, and `variables`, are of its fixed terms."""

    intercept: bool
    terms: tuple[Term, ...]
    offsets: tuple[Variable, ...]
    written: tuple[Variable | str, ...]  # variables, and the operators between them
    random: tuple[RandomTerm, ...] = ()
    written_random: tuple[Variable, ...] = ()  # each with its parentheses

    @property
    def is_empty(self) -> bool:
        """True of the zero part in ``y ~ x | 0``."""
        return not (self.intercept or self.terms)

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys([*(variable for term in self.terms for variable in term), *self.offsets]))

    @property
    def fixed(self) -> "Part":
        return replace(self, random=(), written_random=())

    def text(self, spell: Spelling = as_printed) -> str:
        """As written, with ``.`` spelt out, the random terms last, and without the columns that were subtracted."""
        pieces = [
            piece.text(spell)
            if isinstance(piece, Variable)
            else f" {piece} "
            if piece in ("+", "-", "*", "%in%")
            else piece
            for piece in self.written
        ]
        return " + ".join(["".join(pieces).strip(), *(term.text(spell) for term in self.written_random)])


@dataclass(frozen=True)
class Formula:
    response: str
    count: Part
    zero: Part
    hidden: tuple[Variable, ...] = ()  # in no term, and yet the mean depends on them: a hurdle's number of trials

    @property
    def variables(self) -> list[Variable]:
        """Those of the fixed terms and of the random slopes."""
        slopes = [variable for term in self.random for variable in term.effects.variables]
        return list(dict.fromkeys(self.count.variables + self.zero.variables + slopes + list(self.hidden)))

    @property
    def covariates(self) -> list[str]:
        """The columns that the population's mean depends on. A column that only groups the rows is not one."""
        return columns_of(tuple(self.variables))

    @property
    def random(self) -> tuple[RandomTerm, ...]:
        """The count part's random terms, then the zero part's."""
        return self.count.random + self.zero.random

    @property
    def groupings(self) -> list[tuple[str, ...]]:
        """The columns of each distinct grouping of the random terms."""
        return list({frozenset(term.groups): term.groups for term in self.random}.values())

    @property
    def grouping_columns(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.random for name in term.groups))

    @property
    def columns(self) -> list[str]:
        """All that the right side needs."""
        return list(dict.fromkeys(self.covariates + self.grouping_columns))

    @property
    def fixed(self) -> "Formula":
        """The formula without its random terms."""
        return replace(self, count=self.count.fixed, zero=self.zero.fixed)

    @property
    def terms(self) -> dict[str, Term]:
        """Those of both parts, by their labels."""
        return {label_of_term(term): term for term in self.count.terms + self.zero.terms}

    @property
    def in_terms(self) -> list[str]:
        """The covariates that are not only in an offset."""
        return columns_of(
            tuple(variable for variable in self.variables if not (variable.is_offset or variable in self.hidden))
        )

    def reads_as_groups(self, column: pd.Series) -> bool:
        """Whether the column is a factor, or the formula makes it one."""
        wrappers = (variable.tokens[0] for variable in self.variables if variable.columns == [column.name])
        return is_factor(column) or any(kind == "function" and name in _MAKE_FACTORS for kind, name in wrappers)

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
    if len(formula) > MAX_FORMULA_LENGTH:
        raise DataError(f"The formula has {len(formula):,} characters; the limit is {MAX_FORMULA_LENGTH:,}.")
    return formula


def _unreadable(formula: str, cause: str) -> DataError:
    shown = formula if len(formula) <= 200 else formula[:200] + "..."
    return DataError(f"The formula {shown!r} cannot be read: {cause}.")


@lru_cache(maxsize=256)
def _parse(formula: str, columns: tuple[Any, ...], reserved: tuple[str | None, ...]) -> Formula:
    typed_response, right = _sides(formula)
    response = find_column(typed_response, columns)
    others = [name for name in columns if isinstance(name, str) and name != response and name not in reserved]
    found = {name: find_column(name, columns) for name in dict.fromkeys(v for kind, v in right if kind == "column")}
    resolved = [Token(kind, found[value] if kind == "column" else value) for kind, value in right]
    if ("column", response) in resolved:
        raise _unreadable(formula, f"the response {response!r} is also on its right side")
    sides = [_split_off_random(formula, side) for side in _split_at_bar(formula, resolved)]
    random = [_random_terms(formula, written) for _, written in sides]
    grouping = {name for terms in random for term in terms for name in term.groups}
    others = [name for name in others if name not in grouping]
    parts = [
        replace(_part(formula, fixed, others), random=terms, written_random=written)
        for (fixed, written), terms in zip(sides, random, strict=True)
    ]
    # The zeros seldom say enough to estimate a variance, so their part gets random terms only by asking.
    count, zero = parts if len(parts) == 2 else (parts[0], parts[0].fixed)
    if count.is_empty or (zero.is_empty and (zero.offsets or zero.random)):
        raise _unreadable(formula, "each part needs an intercept or a term; only '| 0' leaves the zero part out")
    return Formula(response, count, zero)


def _sides(formula: str) -> tuple[str, list[Token]]:
    if formula.lstrip().startswith("'"):  # cmd.exe passes single quotes on
        raise _unreadable(formula, "put double quotes around a formula, and `backticks` around an unusual name")
    tokens = _tokens(formula)
    if len(tokens) < 3 or tokens[0].kind != "column" or tokens[1] != ("operator", "~"):
        raise _unreadable(formula, _wrong_shape(formula))
    return tokens[0].value, tokens[2:]


def _wrong_shape(formula: str) -> str:
    example = 'write the column of counts, then ~, then what they depend on, as in "larvae ~ block + treatment"'
    left = formula.partition("~")[0].strip()
    if re.match(r"(log\w*|sqrt|asin)\(", left):
        return f"{example}. Counts need no transformation here, so put the bare column on the left"
    if "~" in formula and "/" in left:
        return f"{example}. For a rate, keep the count on the left and add offset(log(area)) on the right"
    return f"{example}. Put `backticks` around a name that holds spaces"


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
            value = composed(value[1:-1])
        elif kind == "number":
            if (value := r_number(float(value))) == "Inf":
                raise _unreadable(formula, "a number in it is too large")
        elif value == "**":
            value = "^"
        elif value == ".":
            kind = "operator"
        elif value in ("TRUE", "FALSE"):
            kind = "constant"
        elif kind == "name":
            kind = "function" if rest.startswith("(") else "keyword" if re.match("=(?!=)", rest) else "column"
        tokens.append(Token(kind, value))
    if max(accumulate(map(_nesting, tokens)), default=0) > MAX_FORMULA_DEPTH:
        raise _unreadable(formula, f"its parentheses are nested more than {MAX_FORMULA_DEPTH} deep")
    return tokens


def _nesting(token: Token) -> int:
    return int(token == ("operator", "(")) - int(token == ("operator", ")"))


def _split_at_bar(formula: str, tokens: list[Token]) -> list[list[Token]]:
    sides: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += _nesting(token)
        if depth < 0:
            break
        if token == ("operator", "|") and depth == 0:
            sides.append([])
        else:
            sides[-1].append(token)
    if depth:
        raise _unreadable(formula, "its parentheses do not match")
    if len(sides) > 2 or not all(sides):
        raise _unreadable(formula, "it may have one '|', with terms on each side (use 1 for none)")
    return sides


def _split_off_random(formula: str, tokens: list[Token]) -> tuple[list[Token], tuple[Variable, ...]]:
    """A side's fixed tokens, and its random terms as written."""
    fixed, random, plus = list[Token](), list[Variable](), Token("operator", "+")
    depths, place = list(accumulate(map(_nesting, tokens))), 0
    while place < len(tokens):
        opens = tokens[place] == ("operator", "(") and not (fixed and fixed[-1].kind == "function")
        stop = depths.index(0, place) + 1 if depths[place] > 0 else place + 1
        if opens and any(tokens[inner] in _BARS and depths[inner] == 1 for inner in range(place, stop)):
            if fixed[-1:] not in ([], [plus]) or tokens[stop : stop + 1] not in ([], [plus], [("operator", "-")]):
                raise _unreadable(formula, _RANDOM_SHAPE)
            random.append(Variable(tuple(tokens[place:stop])))
            if fixed:
                fixed.pop()
            elif tokens[stop : stop + 1] == [plus]:
                stop += 1
        else:
            fixed += tokens[place:stop]
        place = stop
    return fixed or [Token("number", "1")], tuple(random)


def _random_terms(formula: str, written: Iterable[Variable]) -> tuple[RandomTerm, ...]:
    terms = list[RandomTerm]()
    for whole in written:
        tokens = list(whole.tokens[1:-1])
        depths = accumulate(map(_nesting, tokens))
        bar = next(place for place, depth in enumerate(depths) if depth == 0 and tokens[place] in _BARS)
        if bar == 0 or ("operator", ".") in tokens:
            raise _unreadable(formula, f"{whole.text()} must name what varies before its bar, as in (1 + t | plot)")
        effects = _part(formula, tokens[:bar], [])
        if effects.is_empty or effects.offsets:
            raise _unreadable(formula, f"{whole.text()} needs an intercept or a slope, and can have no offset")
        for groups in _groupings(formula, whole, tokens[bar + 1 :]):
            for other in terms:
                shared = (effects.intercept and other.effects.intercept) or {*effects.terms} & {*other.effects.terms}
                if shared and set(groups) == set(other.groups):
                    cause = f"it gives {other.label} the same random effect twice"
                    raise _unreadable(formula, f"{cause}; a slope alone is written (0 + t | plot)")
            terms.append(RandomTerm(effects, groups, tokens[bar].value == "|"))
    return tuple(terms)


def _groupings(formula: str, whole: Variable, tokens: list[Token]) -> list[tuple[str, ...]]:
    """``a/b/c`` is ``c:b:a``, ``b:a`` and ``a``, in lme4's order. ``factor(a)`` is ``a``."""
    pieces = _pieces(formula, tokens, [])
    signs = {piece for piece in pieces if isinstance(piece, str)}
    variables = [piece for piece in pieces if isinstance(piece, Variable)]
    if not variables or not signs <= set(":/()") or not all(map(_only_names_groups, variables)):
        raise _unreadable(formula, f"the groups of {whole.text()} must be columns, joined by ':' or nested by '/'")
    terms = [tuple(columns_of(term)) for term in _part(formula, tokens, []).terms]
    return [term[::-1] for term in terms[::-1]] if "/" in signs else terms


def _only_names_groups(variable: Variable) -> bool:
    first, *rest = variable.tokens
    return not rest or (first.value in _MAKE_FACTORS and len(rest) == 3 and rest[1].kind == "column")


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
            every = _between("+", (Variable((Token("column", name),)) for name in others)) or ["1"]
            pieces += every if len(tokens) == 1 else ["(", *every, ")"]
            if len(pieces) > MAX_FORMULA_LENGTH:
                raise _unreadable(formula, "with '.' written out it has too many terms")
        elif token in _BARS:
            raise _unreadable(formula, _RANDOM_SHAPE)
        elif token.kind == "number" or (token.kind == "operator" and token.value in (*"+-*/^:()", "%in%")):
            pieces.append(token.value)
        else:
            raise _unreadable(formula, f"{token.value!r} is out of place; wrap arithmetic in I(...)")
    return pieces


def _part(formula: str, tokens: list[Token], others: list[str]) -> Part:
    written = _pieces(formula, tokens, others)
    variables = list(dict.fromkeys(piece for piece in written if isinstance(piece, Variable)))
    places = {variable: place for place, variable in enumerate(variables)}
    try:
        intercept, expanded = expand([piece if isinstance(piece, str) else places[piece] for piece in written])
    except AlgebraError as error:
        raise _unreadable(formula, str(error)) from None
    except RecursionError:
        raise _unreadable(formula, "it has too many signs in a row") from None
    terms = [tuple(variables[place] for place in term) for term in expanded]
    terms = [term for term in terms if not any(variable.is_offset for variable in term)]
    part = Part(intercept, tuple(terms), tuple(variable for variable in variables if variable.is_offset), ())
    needed = {column for variable in part.variables for column in variable.columns}
    if not all(needed.issuperset(variable.columns) for variable in variables):
        written = _term_by_term(part, variables)
    return replace(part, written=tuple(written))


def _term_by_term(part: Part, mentioned: list[Variable]) -> list[Variable | str]:
    """The part written without its subtracted columns, which reports and R's check do not receive."""
    terms: list[Sequence[Variable | str]] = [_between(":", term) for term in part.terms]
    terms = [*([] if part.intercept else [["0"]]), *terms, *([offset] for offset in part.offsets)]
    pieces = [piece for term in terms for piece in ("+", *term)][1:] or ["1"]
    order = part.variables
    if any(list(term) != sorted(term, key=order.index) for term in part.terms):
        # An interaction's variables go by their first mention, so they are mentioned first in the user's order.
        interacting = {variable for term in part.terms if len(term) > 1 for variable in term}
        return ["-", *_between("-", [variable for variable in mentioned if variable in interacting]), "+", *pieces]
    return pieces


def _between(sign: str, variables: Iterable[Variable]) -> list[Variable | str]:
    pieces: list[Any] = [piece for variable in variables for piece in (sign, variable)]
    return pieces[1:]
