"""Evaluates a formula's variables. Only the functions listed here run; column names never become code."""

import ast
import operator
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import as_factor, as_numbers, is_factor, label_of
from zipbridge.errors import DataError, listing
from zipbridge.formula.parse import Variable

# What scale() and poly() learnt from the fitted data, so that new data are treated alike.
Memory = dict[Any, Any]

_PYTHON_SPELLING = {"^": "**", "&": "and", "|": "or", "!": "not", "TRUE": "True", "FALSE": "False"}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_MATHS = {name: getattr(np, name) for name in ("log", "log1p", "log2", "log10", "exp", "sqrt", "abs", "sin", "cos")}
_FUNCTIONS = ("I", "offset", "factor", "as.factor", "C", "relevel", "scale", "poly", *_MATHS)


def evaluate(variable: Variable, data: pd.DataFrame, memory: Memory) -> pd.Categorical | np.ndarray:
    """The variable's values: a factor, a vector, or a matrix with a row for each degree of ``poly``."""
    try:
        with np.errstate(all="ignore"):
            value = _Evaluator(variable, data, memory).visit(_syntax(variable))
    except DataError:
        raise
    except (SyntaxError, TypeError, ValueError, LookupError):
        raise DataError(f"The term {variable.text()} cannot be evaluated. Check its arguments.") from None
    if np.ndim(value) == 0:
        raise DataError(f"The term {variable.text()} uses no column.")
    if isinstance(value, np.ndarray) and value.dtype == bool:
        value = pd.Series(value)
    if isinstance(value, pd.Series):
        return as_factor(value) if is_factor(value) else as_numbers(value)
    return value


@lru_cache(maxsize=1024)
def _syntax(variable: Variable) -> ast.expr:
    """Python's reading of the expression, with t0, t1, ... standing for its names and texts."""
    pieces = [
        f"t{place}" if kind in ("column", "function", "text") else _PYTHON_SPELLING.get(value, value)
        for place, (kind, value) in enumerate(variable.tokens)
    ]
    return ast.parse(" ".join(pieces), mode="eval").body


class _Evaluator(ast.NodeVisitor):
    def __init__(self, variable: Variable, data: pd.DataFrame, memory: Memory) -> None:
        self.variable, self.data, self.memory = variable, data, memory

    def generic_visit(self, node: ast.AST) -> Any:
        raise SyntaxError

    def visit_Constant(self, node: ast.Constant) -> Any:
        return node.value

    def visit_Name(self, node: ast.Name) -> Any:
        kind, value = self.variable.tokens[int(node.id[1:])]
        return self.data[value] if kind == "column" else value

    def visit_BinOp(self, node: ast.BinOp) -> Any:
        return _OPERATORS[type(node.op)](self.number(node.left), self.number(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        return _OPERATORS[type(node.op)](self.number(node.operand))

    def visit_BoolOp(self, node: ast.BoolOp) -> Any:
        return reduce(_OPERATORS[type(node.op)], map(self.number, node.values))

    def visit_Compare(self, node: ast.Compare) -> Any:
        (test,), (other,) = node.ops, node.comparators
        sides = [self.visit(node.left), self.visit(other)]
        if isinstance(test, ast.Eq | ast.NotEq) and any(map(_is_text, sides)):
            sides = [np.asarray(as_factor(side)) if isinstance(side, pd.Series) else label_of(side) for side in sides]
        else:
            sides = [self.as_number(side) for side in sides]
        return _OPERATORS[type(test)](*sides)

    def visit_Call(self, node: ast.Call) -> Any:
        name = self.visit(node.func)
        if name not in _FUNCTIONS:
            raise DataError(
                f"The formula calls {name}(), which zipbridge does not have. Compute it as a column, "
                f"or use one of: {listing(_FUNCTIONS, 30)}."
            )
        first, *rest = node.args
        extra = [self.visit(argument) for argument in rest]
        named = {str(keyword.arg): self.visit(keyword.value) for keyword in node.keywords}
        state = self.memory.setdefault((self.variable, node.col_offset), {})
        if name == "relevel":
            return _relevel(pd.Series(self.visit(first)), *extra, **named)
        if name == "poly":
            return _poly(self.number(first), state, *extra, **named)
        if extra or named:
            raise TypeError
        if name == "scale":
            return _scale(self.number(first), state)
        if name in ("factor", "as.factor", "C"):
            return pd.Series(as_factor(pd.Series(self.visit(first))))
        if name == "offset":
            return self.number(first)
        return self.visit(first) if name == "I" else _MATHS[name](self.number(first))

    def number(self, node: ast.expr) -> Any:
        return self.as_number(self.visit(node))

    def as_number(self, value: Any) -> Any:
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


def _relevel(column: pd.Series, ref: Any) -> pd.Series:
    factor = as_factor(column)
    levels = list(factor.categories)
    reference = ref if isinstance(ref, str) else levels[ref - 1]  # a number is a position, as in R
    if reference not in levels:
        raise DataError(f"relevel() cannot find the level {reference!r}. The levels are: {listing(levels)}.")
    return pd.Series(factor.reorder_categories(sorted(levels, key=lambda level: level != reference)))


def _scale(values: np.ndarray, state: Memory) -> np.ndarray:
    if not state:
        state.update(centre=np.nanmean(values), spread=np.nanstd(values, ddof=1))
    return (values - state["centre"]) / state["spread"]


def _poly(values: np.ndarray, state: Memory, degree: int = 1, raw: bool = False) -> np.ndarray:
    from formulaic.transforms import poly

    if not state and not raw and len(np.unique(values[np.isfinite(values)])) <= degree:
        raise DataError(f"poly() of degree {degree} needs more than {degree} distinct values. Lower the degree.")
    return np.asarray(poly(values, degree=degree, raw=raw, _state=state), dtype=float).T
