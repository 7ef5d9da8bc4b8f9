"""Maximum likelihood for independent rows: the fit of pscl, glm and glm.nb."""

import math

import numpy as np

from zipbridge.formula.design import Design
from zipbridge.model.blocks import Blocks
from zipbridge.model.estimate import Estimate, Problem, describe, pose
from zipbridge.model.estimators.estimator import Estimator, Solved, Start
from zipbridge.model.identification import identify
from zipbridge.model.law import Law, law_of
from zipbridge.model.solver.likelihood import Rows, add_by_cluster, evaluate, predictors
from zipbridge.model.solver.newton import Optimum
from zipbridge.model.solver.search import ascend, first_start, maximise
from zipbridge.model.zeros.plain import PLAIN

_PILOT_ROWS = 4_000  # enough to bring a start near the maximum, and few enough to cost next to nothing
_LEAST_PILOT_INFORMATION = 10  # in every direction: a standard error of about a third, so the pilot has not run off
_RETREAT = 0.8  # the share of the way back from infinity at which a second climb starts


class Likelihood(Estimator):
    name = "likelihood"

    def solve(self, problem: Problem, start: Start | None = None) -> Solved:
        law, optimum = problem.law, highest_maximum(problem)
        if law.zeros is PLAIN and law.family.theta != math.inf and not law.family.bounded:
            optimum = _with_expected_information(problem, optimum)
        return Solved(problem, optimum)

    def cluster_scores(self, solved: Solved, clusters: np.ndarray) -> np.ndarray:
        problem, blocks = solved.problem, solved.problem.blocks
        terms, totals = problem.terms(solved.optimum.params), np.zeros((blocks.size, clusters.max() + 1))
        add_by_cluster(terms.eta, problem.rows.X, clusters, totals[blocks.count])
        add_by_cluster(terms.zeta, problem.rows.Z, clusters, totals[blocks.zero])
        if problem.law.dispersions:
            totals[blocks.dispersion] = np.bincount(clusters, terms.s)
        return totals

    def cluster_terms(self, solved: Solved, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        problem, size = solved.problem, solved.problem.blocks.size
        score, information = np.empty(size), np.empty((size, size))
        evaluate(problem.law.code, problem.rows.take(np.flatnonzero(rows)), solved.optimum.params, score, information)
        return score, information

    def refit_without(self, solved: Solved, rows: np.ndarray) -> Optimum:
        code, whole = solved.problem.law.code, solved.problem.rows
        rest = whole._replace(weights=whole.weights * ~rows)
        found = ascend(code, rest, solved.optimum.params)
        flat = identify(found.information, float(rest.weights.sum())).flat
        if not len(flat):
            return found
        # What lay at infinity, as θ may, can be finite without this cluster, and out there no slope leads back.
        flat = flat / np.linalg.norm(flat, axis=1, keepdims=True)
        rival = ascend(code, rest, found.params - _RETREAT * flat.T @ (flat @ found.params))
        return rival if rival.value > found.value + 1e-8 else found

    def in_sandwich(self, blocks: Blocks) -> slice:
        """Like sandwich::estfun, it leaves out θ."""
        return blocks.coefficients


class BoundedLikelihood(Likelihood):
    """For the bounded families, which R fits by glmmTMB."""

    name = "bounded"

    def in_sandwich(self, blocks: Blocks) -> slice:
        """Here θ is far from independent of the coefficients."""
        return slice(0, blocks.size)


LIKELIHOOD, BOUNDED_LIKELIHOOD = Likelihood(), BoundedLikelihood()


def estimate(y: np.ndarray, design: Design, law: Law | None = None, clusters: np.ndarray | None = None) -> Estimate:
    """Fit arrays, by default with the zero-inflated Poisson. `clusters` are codes 0, 1, ... for sandwich errors."""
    solved = LIKELIHOOD.solve(problem := pose(y, design, law or law_of()))
    if clusters is None:
        return describe(problem, solved.optimum)
    scores = LIKELIHOOD.cluster_scores(solved, clusters)
    return describe(problem, solved.optimum, scores[LIKELIHOOD.in_sandwich(problem.blocks)])


def highest_maximum(problem: Problem) -> Optimum:
    """Of the independent rows' likelihood, whose parameters are all but the variance block."""
    law, rows = problem.law, problem.rows
    return (ascend if law.zeros.one_maximum else maximise)(law.code, rows, _pilot(law, rows))


def _with_expected_information(problem: Problem, optimum: Optimum) -> Optimum:
    """R's glm and glm.nb take their errors from X' diag(λ / (1 + λ/θ)) X, in which β and θ are independent."""
    rows, blocks, information = problem.rows, problem.blocks, optimum.information.copy()
    found = problem.law.at(*predictors(rows, optimum.params), problem.theta(optimum.params))
    working = rows.weights * found.lam / (1 + found.lam / found.theta)
    information[blocks.count, blocks.count] = rows.X * working @ rows.X.T
    information[blocks.dispersion, blocks.count] = 0.0
    return optimum._replace(information=information)


def _pilot(law: Law, rows: Rows) -> np.ndarray:
    """A start. For a large table, the fit to a sample of it saves most of the costly iterations."""
    size = len(rows.y)
    if size > 5 * _PILOT_ROWS:
        spread = (np.arange(_PILOT_ROWS) * (math.sqrt(5) - 1) / 2) % 1  # no period for a sorted table to share
        sample = rows.take(np.sort((spread * size).astype(np.intp)))
        pilot = ascend(law.code, sample, first_start(law.code, sample, law.zeros.side))
        if pilot.converged and np.linalg.eigvalsh(pilot.information)[0] > _LEAST_PILOT_INFORMATION:
            return pilot.params
    return first_start(law.code, rows, law.zeros.side)
