"""The estimator behind ``random=``: one random intercept in the count part, integrated out in gauss_hermite.py."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.formula.design import Design
from zipbridge.model.blocks import Blocks
from zipbridge.model.components import VarianceComponent
from zipbridge.model.estimate import Estimate, Problem
from zipbridge.model.estimators.estimator import Estimator, Expected, Solved, Start, by_parameter, linear_predictors
from zipbridge.model.estimators.gauss_hermite import GroupedRows, ascend_groups, integrate
from zipbridge.model.estimators.likelihood import highest_maximum
from zipbridge.model.law import Distribution, Law, Part
from zipbridge.model.solver.newton import Optimum
from zipbridge.model.solver.search import first_start

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)  # for averaging a mean over the intercept
_NO_SPREAD = 1e-4  # a standard deviation below this is where the solver stopped on its way to 0


@dataclass(frozen=True, eq=False)
class Quadrature(Estimator):
    """Its variance block is the intercept's standard deviation, and its state each group's conditional mode."""

    codes: np.ndarray  # each fitted row's group
    groups: pd.Index  # their labels, under the name of their column

    name = "quadrature"
    scales_weights = False
    row_work = 8_000

    @property
    def variances(self) -> int:
        return 1

    @property
    def groupings(self) -> dict[str, np.ndarray]:
        return {str(self.groups.name): self.codes}

    def solve(self, problem: Problem, start: Start | None = None) -> Solved:
        law, blocks, groups = problem.law, problem.blocks, self._grouped(problem)
        near = np.append(highest_maximum(problem).params, 0.3)
        afresh = np.append(first_start(law.code, problem.rows, law.zeros.side), 1.0)
        afresh[blocks.dispersion] = 1.0
        climbs = (ascend_groups(law, groups, params) for params in (near, afresh))
        optimum = max(climbs, key=lambda found: round(found.value, 4))
        optimum.params[blocks.variance] = np.abs(optimum.params[blocks.variance])
        found = integrate(law, groups, optimum.params)
        modes = optimum.params[blocks.variance] * found.modes
        return Solved(problem, optimum._replace(value=found.value, information=found.information), modes)

    def cluster_scores(self, solved: Solved, clusters: np.ndarray) -> np.ndarray:
        problem, firsts = solved.problem, np.unique(self.codes, return_index=True)[1]
        scores = integrate(problem.law, self._grouped(problem), solved.optimum.params).scores
        totals = np.zeros((len(scores), clusters.max() + 1))
        np.add.at(totals.T, clusters[firsts], scores.T)
        return totals

    def cluster_terms(self, solved: Solved, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = integrate(solved.problem.law, self._grouped(solved.problem, rows), solved.optimum.params)
        return found.scores.sum(axis=1), found.information

    def refit_without(self, solved: Solved, rows: np.ndarray) -> Optimum:
        return ascend_groups(solved.problem.law, self._grouped(solved.problem, ~rows), solved.optimum.params)

    def expected(self, law: Law, blocks: Blocks, params: np.ndarray, design: Design, part: Part) -> np.ndarray:
        return np.sum([weight * rows.expected(part) for weight, _, rows in _laws(law, blocks, params, design)], axis=0)

    def expected_with_gradients(
        self, law: Law, blocks: Blocks, params: np.ndarray, design: Design, part: Part
    ) -> Expected:
        totals = np.zeros((5, design.count.shape[1]))
        for weight, u, rows in _laws(law, blocks, params, design):
            by_eta, by_zeta, by_s = rows.slopes(part)
            totals += weight * np.vstack([rows.expected(part), by_eta, by_zeta, by_s, u * by_eta])
        values, *slopes, by_sd = totals
        gradients = by_parameter(blocks, design, *slopes)
        gradients[blocks.variance] = by_sd
        return Expected(values, gradients)

    def conditional_modes(self, state: Any, data: pd.DataFrame, design: Design | None) -> tuple[Any, Any]:
        if self.groups.name not in data:
            return 0.0, 0.0
        return np.append(state, 0.0)[self.groups.get_indexer(data[self.groups.name])], 0.0

    def random_effects(self, state: Any) -> pd.Series:
        return pd.Series(state, self.groups, name="intercept", copy=True)

    def components(self, estimate: Estimate) -> list[VarianceComponent]:
        return [VarianceComponent("count", str(self.groups.name), ["(Intercept)"], np.array([[_sd(estimate) ** 2]]))]

    def summary_lines(self, estimate: Estimate, state: Any) -> list[str]:
        return [f"Random intercept for {self.groups.name}: standard deviation {_sd(estimate):.4f}"]

    def notes(self, estimate: Estimate, state: Any) -> list[str]:
        if _sd(estimate) >= _NO_SPREAD:
            return []
        return ["The random intercept's spread is estimated as 0: the fit equals the one without it."]

    def record(self, estimate: Estimate, state: Any) -> dict[str, Any]:
        return {"groups": self.codes.astype(float), "sd": _sd(estimate)}

    def _grouped(self, problem: Problem, rows: np.ndarray | None = None) -> GroupedRows:
        chosen = np.arange(len(self.codes)) if rows is None else np.flatnonzero(rows)
        codes = self.codes[chosen]
        sizes = np.bincount(codes)
        return GroupedRows(problem.rows.take(chosen[np.argsort(codes, kind="stable")]), sizes[sizes > 0])


def _sd(estimate: Estimate) -> float:
    return estimate.params[estimate.blocks.variance].item()


def _laws(law: Law, blocks: Blocks, params: np.ndarray, design: Design) -> Iterator[tuple[float, float, Distribution]]:
    """The law at each weighted value u of the standardised intercept."""
    eta, zeta, theta = linear_predictors(law, blocks, params, design)
    for weight, u in zip(_WEIGHTS / _WEIGHTS.sum(), _NODES, strict=True):
        yield weight, u, law.at(eta + u * params[..., blocks.variance], zeta, theta)
