"""The fits of steps 1 and 2 at one time, where the rows are independent. The other kinds of step build on them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from zipbridge.imputation.paper.candidates import settle
from zipbridge.model.estimate import Problem
from zipbridge.model.solver.likelihood import Rows, predictors, value_at
from zipbridge.model.solver.newton import Optimum
from zipbridge.model.solver.search import ascend, first_start, maximise


class StepFit(NamedTuple):
    optimum: Optimum
    predicting: Rows  # the problem's rows, with offsets that hold what a subject's earlier times carry to this one
    dependence: Mapping[str, float] = {}  # the spread or the correlations behind that
    note: str = ""
    held_from: np.ndarray | None = None  # the parameters at which the correlations were estimated, if not these


def with_response(rows: Rows, y: np.ndarray) -> Rows:
    return Rows(y, *rows[1:])


def observed(rows: Rows) -> Rows:
    """The missing cells have no weight."""
    return Rows(rows.y, rows.weights * (rows.y >= 0), *rows[2:])


class Fitter:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def weighted_em(self, truncated: bool) -> StepFit:
        """Step 1. A missing cell stands for its candidates, each weighted by its current probability.

        Weights and fit alternate from the fit to the observed cells. Unless the candidates are `truncated` at K, a
        missing cell's weighted scores sum to zero, so that start is already the answer.
        """
        law, rows = self.problem.law, self.problem.rows
        seen = observed(rows)
        start = first_start(law.code, seen)
        if not truncated:
            return StepFit(maximise(law.code, seen, start), rows)
        return StepFit(settle(law, rows, ascend(law.code, seen, start).params), rows)

    def refit(self, y: np.ndarray, previous: StepFit) -> StepFit:
        """Step 2's fit to the completed rows."""
        rows = self.problem.rows
        return StepFit(maximise(self.problem.law.code, with_response(rows, y), previous.optimum.params), rows)

    def observed_value(self, fit: StepFit) -> float:
        """The log-likelihood of the observed cells, less the law's constant."""
        return value_at(self.problem.law.code, observed(self.problem.rows), fit.optimum.params)

    def densities(self, fit: StepFit, cells: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """A row for each of these cells: a count's probability, or for a proportion its density."""
        law, rows, params = self.problem.law, fit.predicting, fit.optimum.params
        if not law.family.bounded:
            eta, zeta = predictors(rows, params)
            return law.at(eta[cells], zeta[cells], self.problem.theta(params)).probabilities(candidates)
        if not len(cells):
            return np.empty((0, len(candidates)))
        table = rows.take(cells.repeat(len(candidates)))
        table = table._replace(y=np.tile(candidates, len(cells)), weights=np.ones(len(table.y)))
        return np.exp(self.problem._replace(rows=table).terms(params).value).reshape(len(cells), -1)
