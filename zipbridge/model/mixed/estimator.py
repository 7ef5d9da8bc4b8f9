"""The estimator of a formula with random terms."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from zipbridge.errors import DataError
from zipbridge.formula.design import Design, MixedDesign, ceilings_of
from zipbridge.model.blocks import Blocks
from zipbridge.model.components import VarianceComponent
from zipbridge.model.estimate import Estimate, Problem
from zipbridge.model.estimators.estimator import Estimator, Expected, Solved, Start, by_parameter, linear_predictors
from zipbridge.model.law import Law, Part
from zipbridge.model.mixed.averages import Average, average
from zipbridge.model.mixed.diagnosis import NO_SPREAD, diagnose, is_determined, other_maximum, why_not_converged
from zipbridge.model.mixed.laplace import Approximation
from zipbridge.model.mixed.search import Maximum, Surface, maximise
from zipbridge.model.mixed.structure import PARTS, Structure, Term, standardised
from zipbridge.model.solver.likelihood import add_by_cluster
from zipbridge.model.solver.newton import Optimum


@dataclass(frozen=True)
class Modes:
    """The estimator's state."""

    maximum: Maximum
    effects: list[np.ndarray]  # for each term, its intercept and slopes × its groups


@dataclass(frozen=True, eq=False)
class Laplace(Estimator):
    structure: Structure

    name = "laplace"
    scales_weights = False
    row_work = 8_000

    @property
    def variances(self) -> int:
        return len(self.structure.free[0])

    @property
    def groupings(self) -> dict[str, np.ndarray]:
        return {str(term.grouping.levels.name): term.grouping.codes for term in self.structure.terms}

    def solve(self, problem: Problem, start: Start | None = None) -> Solved:
        structure, like = self.structure, None if start is None else start.state.maximum
        if like is not None and (len(like.u), len(like.optimum.params)) != (structure.size, problem.blocks.size):
            like = None
        found = maximise(problem, structure, like)
        if not np.isfinite(found.optimum.value):
            raise DataError("The random effects have no most likely value from any start. Simplify the random terms.")
        factor = structure.factor(found.optimum.params[problem.blocks.variance])
        effects = [self._effects(term, factor, found.u) for term in structure.terms]
        return Solved(problem, _void_unless_converged(found.optimum), Modes(found, effects))

    def cluster_scores(self, solved: Solved, clusters: np.ndarray) -> np.ndarray:
        """A cluster holds its groups whole, so its rows' shares of the gradient add up to its own."""
        problem, blocks, structure = solved.problem, solved.problem.blocks, self.structure
        approximation = Approximation(problem, structure, solved.optimum.params)
        mode = approximation.find_mode(solved.state.maximum.u)
        assert mode is not None  # it starts at one
        (by_eta, by_zeta, by_s), by_loading = approximation.row_scores(mode)
        totals = np.zeros((blocks.size, clusters.max() + 1))
        add_by_cluster(by_eta, problem.rows.X, clusters, totals[blocks.count])
        add_by_cluster(by_zeta, problem.rows.Z, clusters, totals[blocks.zero])
        totals[blocks.dispersion] = np.bincount(clusters, by_s)
        for total, row, column in zip(totals[blocks.variance], *structure.free, strict=True):
            total[:] = np.bincount(clusters, structure.covariates[row] * by_loading[column])
        return totals

    def cluster_terms(self, solved: Solved, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        surface, u = self._on_rows(solved, rows)
        found = surface.evaluate(solved.optimum.params, u)
        assert found is not None  # it starts at the mode
        return found.gradient, surface.information(found)

    def refit_without(self, solved: Solved, rows: np.ndarray) -> Optimum:
        surface, u = self._on_rows(solved, ~rows)
        found = surface.ascend(solved.optimum.params, u, solved.optimum.information).optimum
        return _void_unless_converged(found)

    def expected(self, law: Law, blocks: Blocks, params: np.ndarray, design: Design, part: Part) -> np.ndarray:
        covariates = standardised(self.structure.terms, cast(MixedDesign, design))
        return np.array([self._average(law, blocks, one, design, covariates, part)[0].value for one in params])

    def expected_with_gradients(
        self, law: Law, blocks: Blocks, params: np.ndarray, design: Design, part: Part
    ) -> Expected:
        structure, covariates = self.structure, standardised(self.structure.terms, cast(MixedDesign, design))
        found, loadings, sd = self._average(law, blocks, params, design, covariates, part)
        gradients = by_parameter(blocks, design, found.by_eta, found.by_zeta, found.by_s)
        by_variance = np.array([found.by_count_sd, found.by_zero_sd]) / np.where(sd > 0, sd, np.inf)
        rows, columns = structure.free
        gradients[blocks.variance] = by_variance[structure.parts[rows]] * covariates[rows] * loadings[columns]
        return Expected(found.value, gradients)

    def conditional_modes(self, state: Modes, data: pd.DataFrame, design: Design | None) -> tuple[Any, Any]:
        structure, shifts = self.structure, np.zeros((2, len(data)))
        covariates = (
            structure.covariates if design is None else standardised(structure.terms, cast(MixedDesign, design))
        )
        for term, effects in zip(structure.terms, state.effects, strict=True):
            codes = term.grouping.codes if design is None else term.grouping.find(data)
            own = np.linalg.solve(term.transform.T, effects)[:, codes]
            shifts[PARTS.index(term.part)] += np.where(codes >= 0, (own * covariates[term.slots]).sum(axis=0), 0.0)
        return shifts[0], shifts[1]

    def random_effects(self, state: Modes) -> pd.DataFrame:
        tables = [
            pd.DataFrame(
                {
                    "part": term.part,
                    "group": term.grouping.levels.name,
                    "level": term.grouping.levels.astype(object),
                    "term": name,
                    "estimate": values,
                }
            )
            for term, effects in zip(self.structure.terms, state.effects, strict=True)
            for name, values in zip(term.names, effects, strict=True)
        ]
        return pd.concat(tables, ignore_index=True)

    def components(self, estimate: Estimate) -> list[VarianceComponent]:
        variances = estimate.params[estimate.blocks.variance]
        factor, components = self.structure.factor(np.where(np.abs(variances) < NO_SPREAD, 0.0, variances)), []
        for term in self.structure.terms:
            root = term.transform.T @ factor[term.slots, term.slots]
            label, correlated = str(term.grouping.levels.name), term.written.correlated
            components.append(VarianceComponent(term.part, label, term.names, root @ root.T, correlated))
        return components

    def summary_lines(self, estimate: Estimate, state: Any) -> list[str]:
        sizes = ", ".join(f"{label} {codes.max() + 1:,}" for label, codes in self.groupings.items())
        return [f"Maximum likelihood, by the Laplace approximation. Groups: {sizes}"]

    def notes(self, estimate: Estimate, state: Modes) -> list[str]:
        if not estimate.converged:
            return [why_not_converged(state.maximum.singular)]
        found = state.maximum
        notes = diagnose(self.structure, estimate, self.components(estimate))
        return notes + other_maximum(estimate, found.optimum, found.others)

    def record(self, estimate: Estimate, state: Any) -> dict[str, Any]:
        factor = self.structure.factor(estimate.params[estimate.blocks.variance])
        roots = [term.transform.T @ factor[term.slots, term.slots] for term in self.structure.terms]
        terms = [
            {
                "label": f"{term.written.text()} in the {term.part} part",
                "identified": bool(is_determined(self.structure, estimate, term)),
                "part": term.part,
                "groups": term.grouping.codes + 1.0,
                "correlated": term.written.correlated,
                "covariance": root @ root.T,
                "modes": effects.T,
            }
            for term, root, effects in zip(self.structure.terms, roots, state.effects, strict=True)
        ]
        return {"random_terms": terms}

    def _effects(self, term: Term, factor: np.ndarray, u: np.ndarray) -> np.ndarray:
        firsts = np.unique(term.grouping.codes, return_index=True)[1]
        return term.transform.T @ factor[term.slots, term.slots] @ u[self.structure.index[term.slots][:, firsts]]

    def _on_rows(self, solved: Solved, rows: np.ndarray) -> tuple[Surface, np.ndarray]:
        """L on some whole clusters, and their part of the mode."""
        chosen, problem = np.flatnonzero(rows), solved.problem
        surface = Surface(problem._replace(rows=problem.rows.take(chosen)), self.structure.take(chosen))
        return surface, solved.state.maximum.u[np.unique(self.structure.index[:, chosen])]

    def _average(
        self, law: Law, blocks: Blocks, params: np.ndarray, design: Design, covariates: np.ndarray, part: Part
    ) -> tuple[Average, np.ndarray, np.ndarray]:
        """With the rows' loadings, and the standard deviations of their η and ζ."""
        loadings = self.structure.factor(params[blocks.variance]).T @ covariates
        sd = np.sqrt([(loadings[self.structure.parts == place] ** 2).sum(axis=0) for place in range(len(PARTS))])
        return (
            average(law, *linear_predictors(law, blocks, params, design), ceilings_of(design), sd, part),
            loadings,
            sd,
        )


def _void_unless_converged(optimum: Optimum) -> Optimum:
    """Away from a maximum neither the height nor the curvature means anything, so nothing is identified."""
    if optimum.converged:
        return optimum
    return optimum._replace(value=np.nan, information=np.zeros_like(optimum.information))
