"""`steps="mixed"`: one model of this time and the completed earlier ones, with a normal intercept for each subject.

    η = x'β + σu        ζ = z'γ        u standard normal, one for each subject

A missing cell's candidates are weighted by their probability given the subject's earlier counts. Step 2 predicts with
σu at its mean given the same counts.
"""

import numpy as np
from scipy.special import gammaln

from zipbridge.imputation.paper.candidates import code_with_candidates
from zipbridge.imputation.paper.fitter import Fitter, StepFit, observed, with_response
from zipbridge.imputation.paper.intercept_integral import Subjects, ascend, evaluate
from zipbridge.model.estimate import Problem
from zipbridge.model.solver.likelihood import Code, Rows
from zipbridge.model.solver.newton import Optimum
from zipbridge.model.solver.search import first_start, is_doubtful, maximise

_TOLERANCE = 1e-9  # of the log-likelihood; the integral's own error is not much smaller
_SCOUTING_TOLERANCE = 2e-5  # for a further start, until it proves the best
_CLEARLY_BETTER = 1e-6
_LEAST_START, _WIDE_START = 0.2, 1.0  # of σ. At 0 its slope is 0 whatever the data, so no search may start there


class MixedFitter(Fitter):
    def __init__(self, problem: Problem, subjects: int) -> None:
        super().__init__(problem._replace(variances=1))
        self._work = Subjects.of(problem.rows, subjects, self.problem.blocks.size)
        self._present = np.arange(len(problem.rows.y)) < subjects

    def weighted_em(self, truncated: bool) -> StepFit:
        law, rows = self.problem.law, self.problem.rows
        found = self._highest(observed(rows), None)
        if truncated:
            found = self._ascend(code_with_candidates(law), rows, _restart(found.params), _TOLERANCE)
        return self._carried(found)

    def refit(self, y: np.ndarray, previous: StepFit) -> StepFit:
        return self._carried(self._highest(with_response(self.problem.rows, y), _restart(previous.optimum.params)))

    def observed_value(self, fit: StepFit) -> float:
        return float(self._evaluated(observed(self.problem.rows), fit.optimum.params).logliks.sum())

    def densities(self, fit: StepFit, cells: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """Each is the subject's likelihood with that candidate, over that without."""
        table, params = np.empty((len(cells), len(candidates))), fit.optimum.params
        if not len(cells):
            return table
        rows = self.problem.rows.take(
            np.arange(len(self._present)).reshape(-1, len(self._work.means))[:, cells].ravel()
        )
        work = Subjects.of(rows, len(cells), len(params))
        without = self._evaluated(observed(rows), params, work).logliks.copy()
        rows.weights[: len(cells)] = 1.0
        for place, candidate in enumerate(candidates):
            rows.y[: len(cells)] = candidate
            table[:, place] = self._evaluated(rows, params, work).logliks - without
        return np.exp(table if self.problem.law.family.bounded else table - gammaln(candidates + 1))

    def _highest(self, rows: Rows, start: np.ndarray | None) -> Optimum:
        """From `start`, or from the fit with no intercepts. A doubtful maximum gets further tries."""
        code = self.problem.law.code
        plain = first_start(code, rows)
        if start is not None:
            best = self._ascend(code, rows, start, _TOLERANCE)
            if self._is_sure(best):
                return best
        independent, wide = np.append(maximise(code, rows, plain).params, _LEAST_START), np.append(plain, _WIDE_START)
        if start is None:
            best = self._ascend(code, rows, independent, _TOLERANCE)
            if self._is_sure(best):
                return best
        for other in (wide,) if start is None else (independent, wide):
            scout = self._ascend(code, rows, other, _SCOUTING_TOLERANCE)
            if not scout.value <= best.value:
                rival = self._ascend(code, rows, scout.params, _TOLERANCE)
                if np.isfinite(rival.value) and not rival.value <= best.value + _CLEARLY_BETTER:
                    best = rival
        return best

    @staticmethod
    def _is_sure(found: Optimum) -> bool:
        return found.converged and not is_doubtful(found.information)

    def _ascend(self, code: Code, rows: Rows, start: np.ndarray, tolerance: float) -> Optimum:
        found = ascend(code, Subjects(rows, *self._work[1:]), start, tolerance)
        if found.params[-1] < 0:  # the same fit, with every u reversed
            found.params[-1] *= -1
            found.information[-1, :-1] *= -1
        return found

    def _evaluated(self, rows: Rows, params: np.ndarray, work: Subjects | None = None) -> Subjects:
        work = Subjects(rows, *(work or self._work)[1:])
        evaluate(self.problem.law.code, work, params, np.empty(len(params)), np.empty((len(params), len(params))))
        return work

    def _carried(self, found: Optimum) -> StepFit:
        rows, sd = self.problem.rows, float(found.params[-1])
        means = self._evaluated(rows._replace(weights=rows.weights * ~self._present), found.params).means
        offsets = rows.count_offset.copy()
        offsets[: len(means)] += sd * means
        return StepFit(found, rows._replace(count_offset=offsets), {"sd_subject": sd})


def _restart(params: np.ndarray) -> np.ndarray:
    return np.append(params[:-1], max(params[-1], _LEAST_START))
