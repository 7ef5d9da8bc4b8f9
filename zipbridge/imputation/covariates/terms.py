"""The formula's design at any choice of the covariates' values, quickly enough to be made in every sweep."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from zipbridge.formula.design import Coding, Design, build
from zipbridge.formula.expressions import evaluate
from zipbridge.formula.parse import Formula, Part, Variable
from zipbridge.imputation.covariates.gaps import Codes, Covariate
from zipbridge.imputation.covariates.rules import Rule, broken, followed


class CovariateTerms:
    """Codes rows into columns that span the formula's own, less any factor that names the subjects.

    The count model's subject effects stand in for such a factor, which keeps the cost linear in the rows. A factor
    keeps all its levels, since the count model drops aliased columns itself.

    Attributes:
        own_levels: For the count and the zero part, whether it had a term for each subject.
    """

    def __init__(self, formula: Formula, covariates: list[Covariate], subjects: np.ndarray, rules: list[Rule]) -> None:
        self._rules = rules
        labels = {covariate.name for covariate in covariates if covariate.names(subjects)}
        count, zero = _without(formula.count, labels), _without(formula.zero, labels)
        self.own_levels = count != formula.count, zero != formula.zero
        self._formula = Formula(formula.response, count, zero)
        self._coding, self._variables = Coding(self._formula), self._formula.variables
        self._values = {covariate.name: covariate.values.array for covariate in covariates}
        self._by_code: dict[Variable, np.ndarray] = {}
        # An observed value suits any term of that column alone. Offsets may also leave a count without exposure.
        incomplete = {covariate.name for covariate in covariates if covariate.has_gaps}
        self._at_risk = [
            variable
            for variable in self._variables
            if incomplete.intersection(variable.columns) and (variable.is_offset or len(set(variable.columns)) > 1)
        ]

    def learn(self, codes: Codes, index: pd.Index) -> None:
        """Check all rows, and let them fix the factors' levels and what scale() and poly() use."""
        self._coding = build(self._formula, self._table(followed(self._rules, codes), list(codes)).set_axis(index))[1]
        for variable in self._variables:
            if len(set(variable.columns)) == 1:
                name = variable.columns[0]
                self._by_code[variable] = self._evaluate(variable, {name: np.arange(len(self._values[name]))})

    def design(self, codes: Codes) -> Design:
        codes, rows = followed(self._rules, codes), len(next(iter(codes.values())))
        values = {variable: self._evaluate(variable, codes) for variable in self._variables}
        blocks = {variable: self._block(variable, value) for variable, value in values.items()}

        def columns(part: Part) -> np.ndarray:
            terms = [reduce(_interaction, (blocks[variable] for variable in term)) for term in part.terms]
            return np.vstack([np.ones((int(part.intercept), rows)), *terms])

        parts = self._formula.count, self._formula.zero
        offsets = [sum((values[offset] for offset in part.offsets), np.zeros(rows)) for part in parts]
        return Design(columns(parts[0]), columns(parts[1]), *offsets)

    def possible(self, codes: Codes, y: np.ndarray) -> np.ndarray:
        """Which rows have every term defined, every rule kept, and some exposure if their count is positive."""
        codes, possible = followed(self._rules, codes), np.ones(len(y), dtype=bool)
        for rule in self._rules:
            possible &= ~broken(rule, codes)
        for variable in self._at_risk:
            value = self._evaluate(variable, codes)
            idle = np.isneginf(value) & ~(y > 0) & (variable in self._formula.count.offsets)
            possible &= np.atleast_2d(np.isfinite(value) | idle).all(axis=0)
        return possible

    def _evaluate(self, variable: Variable, codes: Codes) -> np.ndarray:
        """A variable's numbers, or a factor's places among its levels; NaN where it is undefined."""
        if variable in self._by_code:
            return self._by_code[variable].take(codes[variable.columns[0]], axis=-1)
        memory = self._coding.memory if self._coding.names else {}
        value = evaluate(variable, self._table(codes, variable.columns), memory)
        if isinstance(value, pd.Categorical):
            places = value.set_categories(self._coding.levels.get(variable, value.categories)).codes
            return np.where(places < 0, np.nan, places)
        return value

    def _block(self, variable: Variable, value: np.ndarray) -> np.ndarray:
        levels = self._coding.levels.get(variable)
        return np.atleast_2d(value) if levels is None else value == np.arange(len(levels))[:, None]

    def _table(self, codes: Codes, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame({name: self._values[name].take(codes[name]) for name in names}, copy=False)


def _interaction(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first[:, None] * second).reshape(-1, first.shape[1])


def _without(part: Part, labels: set[str]) -> Part:
    terms = tuple(term for term in part.terms if not all(labels.issuperset(variable.columns) for variable in term))
    return part if terms == part.terms else replace(part, terms=terms, intercept=True)
