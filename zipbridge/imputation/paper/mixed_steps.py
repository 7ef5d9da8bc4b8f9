"""`steps="mixed"`: one model of this time and the completed earlier ones, with a normal intercept for each subject.

    η = x'β + σu        ζ = z'γ        u standard normal, one for each subject

A missing cell's candidates are weighted by their probability given the subject's earlier counts. Step 2 predicts with
σu at its mean given the same counts.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln

from zipbridge.imputation.paper.candidates import code_with_candidates
from zipbridge.imputation.paper.fitter import Fitter, StepFit, observed, with_response
from zipbridge.imputation.paper.intercept_integral import Subjects, ascend, evaluate
from zipbridge.model.estimate import Problem
from zipbridge.model.solver.likelihood import Code, Rows
from zipbridge.model.solver.newton import Optimum
from zipbridge.model.solver.search import first_start, is_doubtful, maximise

# Of the log-likelihood, whose own error grows with the subjects. At the widest, 0.0006 standard errors are left to go.
_TOLERANCE_EACH, _WIDEST_TOLERANCE = 5e-11, 2e-7
_SCOUTING_TOLERANCE = 2e-5  # for a further start, until it proves the best
_CLEARLY_BETTER = 1e-6
_NARROW_START, _WIDE_START = 0.2, 1.0  # of σ
_LEAST_START = 0.05  # at 0 its slope is 0 whatever the data, so no search may start there


class MixedFitter(Fitter):
    def __init__(self, problem: Problem, subjects: int) -> None:
        super().__init__(problem._replace(variances=1))
        self._times = len(problem.rows.y) // subjects
        self._tolerance = min(_TOLERANCE_EACH * subjects, _WIDEST_TOLERANCE)

    def weighted_em(self, truncated: bool) -> StepFit:
        law, rows = self.problem.law, self.problem.rows
        found = self._highest(observed(rows), None)
        if truncated:
            found = self._ascend(code_with_candidates(law), rows, _restart(found.params), self._tolerance)
        return self._carried(found)

    def refit(self, y: np.ndarray, previous: StepFit) -> StepFit:
        return self._carried(self._highest(with_response(self.problem.rows, y), previous.optimum.params))

    def observed_value(self, fit: StepFit) -> float:
        return float(self._evaluated(observed(self.problem.rows), fit.optimum.params).logliks.sum())

    def densities(self, fit: StepFit, cells: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """Each is the subject's likelihood with that candidate, over that without."""
        table, params = np.empty((len(cells), len(candidates))), fit.optimum.params
        if not len(cells):
            return table
        places = np.arange(len(self.problem.rows.y)).reshape(self._times, -1)
        rows = self.problem.rows.take(places[:, cells].ravel())
        without = self._evaluated(observed(rows), params).logliks
        rows.weights[: len(cells)] = 1.0
        for place, candidate in enumerate(candidates):
            rows.y[: len(cells)] = candidate
            table[:, place] = self._evaluated(rows, params).logliks - without
        return np.exp(table if self.problem.law.family.bounded else table - gammaln(candidates + 1))

    def _highest(self, rows: Rows, previous: np.ndarray | None) -> Optimum:
        """The first start's maximum, and if that is doubtful the best from all."""
        code, starts = self.problem.law.code, self._starts(rows, previous)
        best = self._ascend(code, rows, next(starts), self._tolerance)
        if best.converged and not is_doubtful(best.information):
            return best
        for start in starts:
            scout = self._ascend(code, rows, start, _SCOUTING_TOLERANCE)
            if not scout.value <= best.value:
                rival = self._ascend(code, rows, scout.params, self._tolerance)
                if np.isfinite(rival.value) and not rival.value <= best.value + _CLEARLY_BETTER:
                    best = rival
        return best

    def _starts(self, rows: Rows, previous: np.ndarray | None) -> Iterator[np.ndarray]:
        """The previous fit; the best fit with no intercepts; a rough one with widely spread intercepts."""
        if previous is not None:
            yield _restart(previous)
        code = self.problem.law.code
        rough = first_start(code, rows)
        yield np.append(maximise(code, rows, rough).params, _NARROW_START)
        yield np.append(rough, _WIDE_START)

    def _ascend(self, code: Code, rows: Rows, start: np.ndarray, tolerance: float) -> Optimum:
        found = ascend(code, self._subjects(rows), start, tolerance)
        if found.params[-1] < 0:  # the same fit, with every u reversed
            found.params[-1] *= -1
            found.information[-1, :-1] *= -1
        return found

    def _subjects(self, rows: Rows) -> Subjects:
        return Subjects.of(rows, len(rows.y) // self._times, self.problem.blocks.size)

    def _evaluated(self, rows: Rows, params: np.ndarray) -> Subjects:
        work = self._subjects(rows)
        evaluate(self.problem.law.code, work, params, np.empty(len(params)), np.empty((len(params), len(params))))
        return work

    def _carried(self, found: Optimum) -> StepFit:
        rows, sd = self.problem.rows, float(found.params[-1])
        is_earlier = np.arange(len(rows.y)) >= len(rows.y) // self._times
        means = self._evaluated(rows._replace(weights=rows.weights * is_earlier), found.params).means
        offsets = rows.count_offset.copy()
        offsets[: len(means)] += sd * means
        return StepFit(found, rows._replace(count_offset=offsets), {"sd_subject": sd})


def _restart(params: np.ndarray) -> np.ndarray:
    return np.append(params[:-1], max(params[-1], _LEAST_START))
