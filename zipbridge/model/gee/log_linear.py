"""What the estimators of a log-linear mean share: a start, and the rows that have something to say."""

from typing import NamedTuple

import numpy as np

from zipbridge.model.estimate import Problem
from zipbridge.model.solver.cells import LARGEST_ETA
from zipbridge.model.solver.likelihood import predictors
from zipbridge.model.solver.newton import Optimum

_VANISHED = 1e-7  # a mean that runs to 0 stops near the solver's tolerance, far below this
_NULL = 1e-11  # of the largest eigenvalue of a cross-product: rounding error
TOLERANCE = 1e-8  # of a step, in parameters that move the linear predictor by about as much
MOST_ITERATIONS = 200
LONGEST_STEP = 1.0  # in any row's linear predictor


class Informative(NamedTuple):
    """The rows outside any group of zeros whose mean runs to 0. Such a group shows no scatter, so it must not count
    towards a variance or its degrees of freedom.
    """

    rows: np.ndarray  # their places
    basis: np.ndarray  # a column for each direction of the solver's parameters that they determine
    columns: np.ndarray  # their design in those directions

    @classmethod
    def of(cls, problem: Problem, params: np.ndarray) -> "Informative":
        return cls.on(problem, informative_rows(problem, params))

    @classmethod
    def on(cls, problem: Problem, rows: np.ndarray) -> "Informative":
        all_rows, basis = problem.rows, np.eye(problem.blocks.size)[:, problem.blocks.count]
        columns = all_rows.X.T[rows]
        directions = column_space(columns)
        if directions.shape[1] == columns.shape[1]:
            return cls(rows, basis, columns)
        return cls(rows, basis @ directions, columns @ directions)

    def means(self, problem: Problem, params: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(predictors(problem.rows, params)[0][self.rows], -LARGEST_ETA, LARGEST_ETA))

    def information(self, problem: Problem, start: Optimum, curvature: np.ndarray) -> np.ndarray:
        """In the solver's parameters. θ takes no part in these equations, and keeps the start's information."""
        information, dispersion = self.basis @ curvature @ self.basis.T, problem.blocks.dispersion
        information[dispersion, dispersion] = start.information[dispersion, dispersion]
        return information


def informative_rows(problem: Problem, params: np.ndarray) -> np.ndarray:
    """`params` must solve the equations, or those of the likelihood."""
    return np.flatnonzero((problem.rows.y > 0) | (predictors(problem.rows, params)[0] > np.log(_VANISHED)))


def column_space(columns: np.ndarray) -> np.ndarray:
    """Orthonormal directions that span what these rows of a design determine."""
    sizes, directions = np.linalg.eigh(columns.T @ columns)
    return directions[:, sizes > _NULL * sizes.max(initial=0.0)]


def shortened(step: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return step / max(1.0, np.abs(columns @ step).max() / LONGEST_STEP)
