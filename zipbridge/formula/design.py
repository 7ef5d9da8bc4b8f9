"""Turns a formula and a table into arrays, with R's treatment coding and column names."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from zipbridge.columns import as_counts, fault, find_column, require_complete
from zipbridge.errors import DataError, listing
from zipbridge.formula.expressions import Memory, evaluate_typed
from zipbridge.formula.parse import Formula, Part, Variable, label_of_term
from zipbridge.limits import MAX_DESIGN_CELLS, MAX_DESIGN_COLUMNS

Values = dict[Variable, pd.Categorical | np.ndarray]


class Design(NamedTuple):
    """Covariates with a column of the model on each row: the last axis runs over observations."""

    count: np.ndarray  # type: ignore[assignment]
    zero: np.ndarray
    count_offset: np.ndarray
    zero_offset: np.ndarray

    def take(self, rows: np.ndarray) -> "Design":
        """The observations at these positions; a grid of positions gives a grid of observations."""
        return Design(*(np.take(array, rows, axis=-1) for array in self))


class BoundedDesign(Design):
    """A design that may also know each row's ceiling. As a tuple it is the plain design."""

    ceilings: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> Self:
        taken = type(self)(*super().take(rows))
        taken.ceilings = None if self.ceilings is None else np.take(self.ceilings, rows)
        return taken


class MixedDesign(BoundedDesign):
    """The design of a formula with random terms. As a tuple it is that of the fixed terms."""

    effects: list[np.ndarray]  # for each random term, a row for its intercept and for each of its slopes

    def take(self, rows: np.ndarray) -> Self:
        taken = super().take(rows)
        taken.effects = [np.take(columns, rows, axis=-1) for columns in self.effects]
        return taken


def ceilings_of(design: Design) -> Any:
    """None unless the response is bounded."""
    return design.ceilings if isinstance(design, BoundedDesign) else None


@dataclass(frozen=True)
class Coding:
    """How a table became a design: all that is needed to code new data in the same way.

    Attributes:
        formula: The formula that was coded.
        levels: Each factor's levels, the reference first.
        memory: What ``scale()``, ``poly()`` and ``relevel()`` learnt from the table.
        names: The design's columns as pscl names them, the count part first.
        terms: For each of `names`, its term as R labels it ("(Intercept)", "arm:week"), without the part's prefix.
        effects: For each random term, the names of its intercept and slopes.
        ceiling: That of a bounded response: a number, or a column.
    """

    formula: Formula
    levels: dict[Variable, list[str]] = field(default_factory=dict)
    memory: Memory = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    terms: list[str] = field(default_factory=list)
    effects: list[list[str]] = field(default_factory=list)
    ceiling: float | str | None = None

    def apply(self, data: pd.DataFrame) -> Design:
        renamed = {find_column(name, data.columns): name for name in self.formula.covariates}
        return _design(self, data.rename(columns=renamed), None)[0]


def build(
    formula: Formula, data: pd.DataFrame, used: np.ndarray | None = None, ceiling: float | str | None = None
) -> tuple[Design, Coding]:
    """The design of the `used` rows. Factor levels that those rows lack are dropped."""
    coding = Coding(formula, ceiling=ceiling)
    design, names, terms = _design(coding, data, None if used is None or used.all() else used)
    coding.names.extend(names)
    coding.terms.extend(terms)
    return design, coding


def _design(coding: Coding, data: pd.DataFrame, used: np.ndarray | None) -> tuple[Design, list[str], list[str]]:
    formula, rows = coding.formula, len(data) if used is None else int(used.sum())
    for name in formula.covariates:
        require_complete(data[name], "covariate", used)
    values = {variable: _values(variable, coding, data, used) for variable in formula.variables}
    count = _matrix(formula.count, values, rows)
    zero = count if formula.zero.fixed == formula.count.fixed else _matrix(formula.zero, values, rows)
    offsets = [sum((values[name] for name in part.offsets), np.zeros(rows)) for part in (formula.count, formula.zero)]
    names = [f"count_{name}" for name in count.names] + [f"zero_{name}" for name in zero.names]
    design = Design(count.values, zero.values, *offsets)
    if formula.random:
        effects = [_matrix(term.effects, values, rows) for term in formula.random]
        design = MixedDesign(*design)
        design.effects = [columns.values for columns in effects]
        coding.effects[:] = [columns.names for columns in effects]
    if coding.ceiling is not None:
        design = design if isinstance(design, MixedDesign) else BoundedDesign(*design)
        design.ceilings = _ceilings(coding.ceiling, data)[slice(None) if used is None else used]
    return design, names, count.terms + zero.terms


def _ceilings(ceiling: float | str, data: pd.DataFrame) -> np.ndarray:
    if not isinstance(ceiling, str):
        return np.full(len(data), float(ceiling))
    if ceiling not in data:  # new data need none for a proportion
        return np.full(len(data), np.nan)
    return as_counts(data[ceiling])


def _values(
    variable: Variable, coding: Coding, data: pd.DataFrame, used: np.ndarray | None
) -> pd.Categorical | np.ndarray:
    value, is_logical = evaluate_typed(variable, data, coding.memory)
    if isinstance(value, np.ndarray) and variable not in coding.levels:
        bad = ~np.isfinite(np.atleast_2d(value)).all(axis=0)
        if variable in coding.formula.count.offsets:  # no exposure, as in log(0 days): the mean is zero
            bad &= (np.atleast_2d(value) != -np.inf).all(axis=0)
        _refuse_undefined(variable, data, bad, used)
        return value if used is None else value[..., used]
    if isinstance(value, np.ndarray):  # new data may give a factor's levels as numbers
        value = pd.Categorical([f"{number:.15g}" for number in value])
    elif coding.names and variable not in coding.levels:
        raise DataError(f"{variable.text()} was numeric in the fitted data, but holds text or groups here.")
    _refuse_undefined(variable, data, value.codes < 0, used)
    factor = value if used is None else value[used]
    present = is_logical | (np.bincount(factor.codes, minlength=len(factor.categories)) > 0)
    levels = coding.levels.setdefault(variable, list(factor.categories[present]))
    if levels != list(factor.categories):
        codes = pd.Index(levels).get_indexer(factor.categories)[factor.codes]
        if (codes < 0).any():
            remedy = f"The fitted levels are: {listing(levels)}."
            raise fault(data[variable.columns[0]], codes < 0, "the level {} was not in the fitted data", remedy)
        factor = pd.Categorical.from_codes(codes, levels)
    return factor


def _refuse_undefined(variable: Variable, data: pd.DataFrame, bad: np.ndarray, used: np.ndarray | None) -> None:
    if (bad := bad if used is None else bad & used).any():
        problem = f"{{}} makes {variable.text()} infinite or undefined"
        raise fault(data[variable.columns[0]], bad, problem, "Correct the value or change the term.")


def _first_levels(part: Part, values: Values) -> list[list[int]]:
    """For each variable of each term, 1 where its reference level is left out and 0 where it is kept.

    R leaves it out when the term without that variable is covered by an earlier one.
    """
    earlier: list[set[Variable]] = [set()]
    needs_constant = not part.intercept
    firsts: list[list[int]] = []
    for term in part.terms:
        firsts.append([])
        for variable in term:
            value, first = values[variable], 0
            if isinstance(value, pd.Categorical):
                rest = set(term) - {variable}
                covered = any(rest <= other for other in earlier)
                first = int(covered and not needs_constant and len(value.categories) > 1)
                needs_constant = False
            firsts[-1].append(first)
        earlier.append(set(term))
    return firsts


def _labels(value: pd.Categorical | np.ndarray, first: int) -> list[str]:
    if isinstance(value, pd.Categorical):
        return list(value.categories[first:])
    return [""] if value.ndim == 1 or len(value) == 1 else [str(degree + 1) for degree in range(len(value))]


class _Columns(NamedTuple):
    values: np.ndarray
    names: list[str]
    terms: list[str]


def _matrix(part: Part, values: Values, rows: int) -> _Columns:
    coded = [
        list(zip(term, firsts, strict=True))
        for term, firsts in zip(part.terms, _first_levels(part, values), strict=True)
    ]
    widths = [math.prod(len(_labels(values[variable], first)) for variable, first in term) for term in coded]
    width = sum(widths) + part.intercept
    if width > MAX_DESIGN_COLUMNS or width * rows > MAX_DESIGN_CELLS:
        widest = label_of_term(part.terms[int(np.argmax(widths))])
        raise DataError(
            f"The model has {width:,} columns over {rows:,} rows; the limits are {MAX_DESIGN_COLUMNS} columns and "
            f"{MAX_DESIGN_CELLS:,} cells. The term {widest} alone makes {max(widths):,}. If it is an identifier, "
            "leave it out; if it is a number, remove the text from it."
        )
    matrix = np.ones((width, rows))
    names = ["(Intercept)"] if part.intercept else []
    terms = names.copy()
    for term in coded:
        columns: list[tuple[str, float | np.ndarray]] = [("", 1.0)]
        for variable, first in term:
            value = values[variable]
            if isinstance(value, pd.Categorical):
                block = value.codes == np.arange(first, len(value.categories))[:, None]
            else:
                block = np.atleast_2d(value)
            columns = [
                (f"{name}:{variable.text()}{label}", column * factor)
                for label, factor in zip(_labels(value, first), block, strict=True)
                for name, column in columns
            ]
        for name, column in columns:
            matrix[len(names)] = column
            names.append(name[1:])
        terms += [label_of_term(tuple(variable for variable, _ in term))] * len(columns)
    return _Columns(matrix, names, terms)
