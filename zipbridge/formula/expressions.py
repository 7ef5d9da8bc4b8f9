"""Evaluates a formula's variables. Only the functions listed here run; column names never become code."""

import ast
import operator
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import as_factor, as_numbers, is_factor, label_of, with_columns
from zipbridge.errors import DataError, listing
from zipbridge.formula.parse import Formula, Token, Variable, r_name
from zipbridge.formula.splines import ARGUMENTS, Spline, spline_kind
from zipbridge.limits import MAX_DESIGN_COLUMNS
from zipbridge.value_labels import level_numbers, numbers_behind

# What scale(), poly(), relevel() and the splines learnt from the fitted data, so that new data are treated alike.
Memory = dict[Any, Any]
# With a column's name, the keys for how a column with value labels was read.
_NUMBERS, _GROUPS = "as numbers", "as groups"

_PYTHON_SPELLING = {"^": "**", "&": "and", "|": "or", "!": "not", "TRUE": "True", "FALSE": "False"}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.And: operator.and_,
    ast.Or: operator.or_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_MATHS = {name: getattr(np, name) for name in ("log", "log1p", "log2", "log10", "exp", "sqrt", "abs", "sin", "cos")}
_FUNCTIONS = ("I", "offset", "factor", "as.factor", "as.numeric", "C", "relevel", "scale", "poly", *ARGUMENTS, *_MATHS)
# Habits from aov, mgcv and survival, for which a computed column would be the wrong remedy.
_WRITTEN_OTHERWISE = {
    "Error": "Write factor(block) for the blocks, and name the plots with subject= (--subject).",
    "s": "For a smooth curve write a spline, such as ns(week, 3).",
    "cluster": "Name the column whose rows belong together with subject= (--subject).",
}


def evaluate(variable: Variable, data: pd.DataFrame, memory: Memory) -> pd.Categorical | np.ndarray:
    """The variable's values: a factor, a vector, or a matrix with a row for each column of ``poly`` or a spline."""
    return evaluate_typed(variable, data, memory)[0]


def evaluate_typed(variable: Variable, data: pd.DataFrame, memory: Memory) -> tuple[pd.Categorical | np.ndarray, bool]:
    """The values, and whether they are truth values, which in R have both levels even if only one occurs."""
    evaluator = _Evaluator(variable, data, memory)
    try:
        with np.errstate(all="ignore"):
            value = evaluator.visit(_syntax(variable))
    except DataError:
        raise
    except (SyntaxError, TypeError, ValueError, LookupError, RecursionError, MemoryError):
        raise DataError(f"The term {variable.text()[:200]} cannot be evaluated. Check its arguments.") from None
    if np.ndim(value) == 0 or not variable.columns:
        raise DataError(f"The term {variable.text()} uses no column.")
    evaluator.refuse_labels_read_both_ways()
    if not isinstance(value, pd.Series):
        return value, False
    if pd.api.types.is_bool_dtype(value) and not isinstance(value.dtype, pd.CategoricalDtype):
        return as_factor(value).set_categories(["FALSE", "TRUE"]), True
    return as_factor(value) if is_factor(value) else as_numbers(value), False


def with_labels_as_numbers(formula: Formula, data: pd.DataFrame) -> pd.DataFrame:
    """The table as R needs it, with numbers in each labelled column that the formula computes with."""
    labelled = [name for name in formula.covariates if level_numbers(data[name])]
    memory: Memory = {}
    for variable in formula.variables:
        if not set(labelled).isdisjoint(variable.columns):
            evaluate(variable, data, memory)
    numbers = {name: memory[_NUMBERS, name] for name in labelled if (_NUMBERS, name) in memory}
    return with_columns(data, {name: pd.Series(numbers_behind(data[name], numbers[name])) for name in numbers})


def spline_of(variable: Variable, data: pd.DataFrame) -> Spline:
    """The basis that a call of ``ns`` or ``bs`` settles on for these data."""
    memory: Memory = {}
    evaluate(variable, data, memory)
    return memory[variable, 0]["spline"]


@lru_cache(maxsize=1024)
def _syntax(variable: Variable) -> ast.expr:
    """Python's reading of the expression, with t0, t1, ... standing for its names and texts."""
    pieces = [
        f"t{place}" if kind in ("column", "function", "keyword", "text") else _PYTHON_SPELLING.get(value, value)
        for place, (kind, value) in enumerate(variable.tokens)
    ]
    return ast.parse(" ".join(pieces), mode="eval").body


class _Evaluator(ast.NodeVisitor):
    def __init__(self, variable: Variable, data: pd.DataFrame, memory: Memory) -> None:
        self.variable, self.data, self.memory = variable, data, memory
        self.computed_with: list[str] = []  # a labelled column, each time that it is read as numbers

    def numbers_of_labels(self, value: Any) -> dict[str, float]:
        """New data may give as plain text the labels that the fitted data had numbers for."""
        if not isinstance(value, pd.Series) or not _is_text(value):
            return {}
        return level_numbers(value) or self.memory.get((_NUMBERS, value.name), {})

    def refuse_labels_read_both_ways(self) -> None:
        """In ``dose + I(dose^2)`` the groups would absorb the curve, which is never what was meant."""
        names = self.variable.columns
        for name in names:
            if self.computed_with.count(name) < names.count(name) and level_numbers(self.data[name]):
                self.memory[_GROUPS, name] = True
            if (_GROUPS, name) in self.memory and (_NUMBERS, name) in self.memory:
                raise DataError(
                    f"Column {name!r} has value labels, and the formula reads it both as groups and as a number. "
                    f"In place of its bare name write as.numeric({r_name(name)}), or for groups "
                    f"factor(as.numeric({r_name(name)}))."
                )

    def generic_visit(self, node: ast.AST) -> Any:
        raise SyntaxError

    def visit_Constant(self, node: ast.Constant) -> Any:
        return node.value

    def visit_Name(self, node: ast.Name) -> Any:
        kind, value = self.token(node.id)
        return self.data[value] if kind == "column" else value

    def token(self, stand_in: str | None) -> Token:
        return self.variable.tokens[int(str(stand_in)[1:])]

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        return _OPERATORS[type(node.op)](self.number(node.left), self.number(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        operand = self.number(node.operand)
        return ~self.truth(operand) if isinstance(node.op, ast.Not) else _OPERATORS[type(node.op)](operand)

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        return reduce(_OPERATORS[type(node.op)], (self.truth(self.number(value)) for value in node.values))

    def visit_Compare(self, node: ast.Compare) -> Any:
        (test,), (other,) = node.ops, node.comparators
        sides = [self.visit(node.left), self.visit(other)]
        against_number = not all(map(_is_text, sides))
        as_text = [_is_text(side) and not (against_number and self.numbers_of_labels(side)) for side in sides]
        if isinstance(test, ast.Eq | ast.NotEq) and any(as_text):
            sides = [label_of(side) if np.ndim(side) == 0 else np.asarray(as_factor(pd.Series(side))) for side in sides]
        else:
            sides = [self.as_number(side) for side in sides]
        unknown = pd.isna(sides[0]) | pd.isna(sides[1])
        return self.truth(np.where(unknown, np.nan, _OPERATORS[type(test)](*sides)))

    def truth(self, numbers: np.ndarray) -> pd.Series:
        """R's three-valued logic: a test of an undefined number is undefined, not false."""
        numbers = np.broadcast_to(numbers, len(self.data))
        return pd.Series(pd.arrays.BooleanArray(numbers != 0, np.isnan(numbers)))

    def visit_Call(self, node: ast.Call) -> Any:
        name = self.visit(node.func)
        if kind := spline_kind(name):
            return self.spline(kind, node)
        if name in _WRITTEN_OTHERWISE:
            raise DataError(f"The formula calls {name}(), which zipbridge does not have. {_WRITTEN_OTHERWISE[name]}")
        if name not in _FUNCTIONS:
            raise DataError(
                f"The formula calls {name}(), which zipbridge does not have. Compute it as a column, "
                f"or use one of: {listing(_FUNCTIONS, 30)}."
            )
        first, *rest = node.args
        extra = [self.visit(argument) for argument in rest]
        named = {self.token(keyword.arg).value: self.visit(keyword.value) for keyword in node.keywords}
        state = self.memory.setdefault((self.variable, node.col_offset), {})
        if name == "relevel":
            return _relevel(pd.Series(self.visit(first)), state, *extra, **named)
        if name == "poly":
            return _poly(self.number(first), state, *extra, **named)
        if name == "scale":
            return _scale(self.number(first), state, *extra, **named)
        if name == "log":
            return _log(self.number(first), *extra, **named)
        if extra or named:
            raise TypeError
        if name in ("factor", "as.factor", "C"):
            column = pd.Series(self.visit(first))
            factor = as_factor(column)
            drops_levels = name != "as.factor" and isinstance(column.dtype, pd.CategoricalDtype)
            return pd.Series(factor.remove_unused_categories() if drops_levels else factor)
        if name in ("offset", "as.numeric"):
            return self.number(first)
        return self.visit(first) if name == "I" else _MATHS[name](self.number(first))

    def spline(self, kind: str, node: ast.Call) -> np.ndarray:
        first, *rest = node.args
        values, state = self.number(first), self.memory.setdefault((self.variable, node.col_offset), {})
        if not state:
            given = {self.token(keyword.arg).value: keyword.value for keyword in node.keywords}
            unnamed = [name for name in ARGUMENTS[kind] if name not in given]
            if len(rest) > len(unnamed) or not given.keys() <= set(ARGUMENTS[kind]):
                raise DataError(f"After its column, {kind}() takes only these: {listing(ARGUMENTS[kind])}.")
            given |= dict(zip(unnamed, rest, strict=False))
            state["spline"] = Spline.of(kind, values, {name: self.constants(one) for name, one in given.items()})
        return state["spline"].columns(values)

    def constants(self, node: ast.expr) -> float | list[float]:
        """A number, or several within ``c()``."""
        if isinstance(node, ast.Call) and self.visit(node.func) == "c":
            return [self.number(one).item() for one in node.args]
        return self.number(node).item()

    def number(self, node: ast.expr) -> Any:
        return self.as_number(self.visit(node))

    def as_number(self, value: Any) -> Any:
        if numbers := self.numbers_of_labels(value):
            self.memory[_NUMBERS, value.name] = numbers
            self.computed_with.append(value.name)
            return numbers_behind(value, numbers)
        if _is_text(value):
            raise DataError(
                f"The term {self.variable.text()} needs numbers, but {getattr(value, 'name', value)!r} holds "
                "text or groups. Correct the column, or use it without arithmetic."
            )
        return as_numbers(value) if isinstance(value, pd.Series) else np.asarray(value, dtype=float)


def _is_text(value: Any) -> bool:
    if isinstance(value, pd.Series):
        return is_factor(value) and not pd.api.types.is_bool_dtype(value)
    return isinstance(value, str)


def _relevel(column: pd.Series, state: Memory, ref: Any) -> pd.Series:
    factor = as_factor(column)
    levels = list(factor.categories)
    if not state:  # new data need not hold the reference
        reference = ref if isinstance(ref, str) else dict(enumerate(levels, 1)).get(ref)  # a number is a position
        if reference not in levels:
            raise DataError(f"relevel() cannot find the level {ref!r}. The levels are: {listing(levels)}.")
        state["reference"] = reference
    return pd.Series(factor.reorder_categories(sorted(levels, key=lambda level: level != state["reference"])))


def _log(values: np.ndarray, base: float | None = None) -> np.ndarray:
    return np.log(values) if base is None else np.log(values) / np.log(float(base))


def _scale(values: np.ndarray, state: Memory, center: float = True, scale: float = True) -> np.ndarray:
    """Each of `center` and `scale` is TRUE, FALSE or the number to use."""
    if not state:
        known = values[~np.isnan(values)]
        centre = known.sum() / len(known) if center is True else float(center)
        spread = np.sqrt(((known - centre) ** 2).sum() / max(len(known) - 1, 1)) if scale is True else scale
        state.update(centre=centre, spread=1.0 if scale is False else float(spread))
    return (values - state["centre"]) / state["spread"]


def _poly(values: np.ndarray, state: Memory, degree: float = 1, raw: bool = False) -> np.ndarray:
    """Polynomials that are orthonormal over the fitted values, by the recurrence of Forsythe (1957):

    p[k+1] = (x − a[k]) p[k] − b[k] p[k−1],  scaled to length 1
    """
    if values.ndim != 1 or degree not in range(1, MAX_DESIGN_COLUMNS + 1):
        raise DataError(f"poly() takes one column, and a whole degree from 1 to {MAX_DESIGN_COLUMNS}.")
    if raw:
        return values ** np.arange(1.0, degree + 1)[:, None]
    known = np.isfinite(values)
    if not state:
        if len(np.unique(values[known])) <= degree:
            raise DataError(f"poly() of degree {degree} needs more than {degree} distinct values. Lower the degree.")
        state.update(centre=values[known].mean(), constant=known.sum() ** -0.5, steps=[])
    x, length = values - state["centre"], 0.0
    rows = [np.zeros(len(x)), np.full(len(x), state["constant"])]
    for k in range(int(degree)):
        following = x * rows[-1] - length * rows[-2]
        if k == len(state["steps"]):
            shift = following[known] @ rows[-1][known]
            state["steps"].append((shift, np.linalg.norm((following - shift * rows[-1])[known])))
        shift, length = state["steps"][k]
        rows.append((following - shift * rows[-1]) / length)
    return np.array(rows[2:])
