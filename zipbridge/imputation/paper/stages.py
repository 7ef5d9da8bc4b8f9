"""The record of the paper's algorithm at one time, in the user's labels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import pdtrik

from zipbridge.columns import label_of
from zipbridge.display import Summarised, Summary, significant
from zipbridge.errors import Caution, listing, plural
from zipbridge.imputation.grid import Filled, Note
from zipbridge.imputation.paper.em import Options, Record
from zipbridge.imputation.prepared import Prepared
from zipbridge.model.estimate import Estimate, Problem, describe
from zipbridge.model.law import Distribution, law_of
from zipbridge.model.solver.likelihood import value_at
from zipbridge.model.solver.newton import Optimum

_MOST_LISTED_CANDIDATES = 2_000


@dataclass(frozen=True, repr=False, eq=False)
class StageFit(Summarised):
    """One of the two fits at a time.

    Attributes:
        coef: Named as in pscl. Columns that dropped out at this time are absent.
        identified: False where a coefficient runs to infinity.
        fitted: ``pi`` and ``lambda`` of every subject.
        loglik: In step 1, the weighted log-likelihood of the table of candidates.
        theta: Infinite for the Poisson.
        iterations: Of the weighted EM in step 1; the number of refits in step 2.
        converged: Whether the solver reached its tolerance.
    """

    coef: pd.Series
    identified: pd.Series
    fitted: pd.DataFrame
    loglik: float
    theta: float
    iterations: int
    converged: bool
    distribution: Distribution  # of every subject
    yardsticks: np.ndarray  # standard errors that treat imputed cells as observed: a scale for comparisons only

    def summary(self) -> Summary:
        table = pd.DataFrame(
            {"Estimate": self.coef.map(significant), "": np.where(self.identified, "", "not identified")}
        )
        return Summary(
            f"Log-likelihood {self.loglik:.4f} after {plural(self.iterations, 'iteration')}", [("Coefficients:", table)]
        )


@dataclass(frozen=True, repr=False, eq=False)
class Stage(Summarised):
    """One time of the paper's algorithm. ``result.stages`` has one for each."""

    _prepared: Prepared
    _options: Options
    _filled: Filled
    _record: Record
    _position: int

    @property
    def time(self) -> Any:
        """The time itself."""
        return self._prepared.panel.times.tolist()[self._position]

    @property
    def history(self) -> list[Any]:
        """The earlier times behind the history covariate."""
        return self._prepared.panel.times[self._record.history.times].tolist()

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The history covariate of every subject."""
        return pd.DataFrame(self._record.history.scores.T, self._subjects, self._history_names, copy=True)

    @cached_property
    def loadings(self) -> pd.DataFrame:
        """A row for each of those times, and a column for each component."""
        return pd.DataFrame(self._record.history.loadings.T, self.history, self._history_names, copy=True)

    @property
    def variance_share(self) -> float | None:
        """The share of the history's variance that its components keep; None where there was no PCA."""
        return float(self._record.history.shares.sum()) if len(self.history) > 1 else None

    @property
    def bound(self) -> int:
        """K, the largest candidate under the paper's support."""
        return self._record.model.bound

    @property
    def cap(self) -> int:
        """The largest value that may be imputed."""
        return self._record.model.cap

    @cached_property
    def imputed(self) -> pd.Series:
        """The value given to each missing cell, by subject."""
        values = self._filled.values[self._position, self._missing].astype("int64")
        return pd.Series(values, self._subjects[self._missing], name="value")

    @cached_property
    def weights(self) -> pd.DataFrame:
        """Step 1's final weights: a row for each missing cell, a column for each candidate."""
        index = self._subjects[self._missing]
        if self._step1 is None:
            return pd.DataFrame(1.0, index, [0])
        cells = self._at(self._step1, np.flatnonzero(self._missing))
        lam, last = cells.lam, self.bound
        if self._options.support == "full" and len(lam):
            widest = min(lam.max(), _MOST_LISTED_CANDIDATES)
            reach = pdtrik(1 - 1e-12, widest + 1e-9) + 30 * widest / min(self._step1.theta, np.sqrt(self._step1.theta))
            last = max(last, int(min(reach + 1, _MOST_LISTED_CANDIDATES)))
        return pd.DataFrame(cells.probabilities(np.arange(last + 1)), index)

    @cached_property
    def step1(self) -> StageFit | None:
        """The weighted fit; None where every observed value is 0."""
        problem, steps = self._record.model.problem, self._record.steps
        if problem is None or steps is None or self._step1 is None:
            return None
        weights = self.weights.to_numpy() if self._options.support == "paper" else np.zeros(0)
        positive = weights[weights > 0]  # a candidate's log-likelihood is the log of its weight
        return self._fit(self._step1, self._step1.loglik + float(positive @ np.log(positive)), steps.step1.iterations)

    @cached_property
    def step2(self) -> StageFit | None:
        """The last refit on the completed time; None where every observed value is 0."""
        problem, steps = self._record.model.problem, self._record.steps
        if problem is None or steps is None:
            return None
        y = problem.rows.y.copy()
        y[: len(self._missing)] = self._filled.values[self._position]
        found = describe(problem._replace(rows=problem.rows._replace(y=y)), steps.step2)
        return self._fit(found, found.loglik, steps.refits)

    @property
    def notes(self) -> tuple[str, ...]:
        """Every automatic decision at this time."""
        model, flags = self._record.model, self._filled.notes[self._position]
        note = (model.note | Note(int(np.bitwise_or.reduce(flags)))) & ~Note.SEPARATION
        notes = [part.text() for part in note]
        if model.borrowed:
            notes.append(f"times borrowed: {listing(map(label_of, self._prepared.panel.times[model.borrowed]))}")
        if self.step2 is not None and (dropped := [name for name in self._names if name not in self.step2.coef]):
            notes.append(f"dropped as constant or aliased here: {listing(dropped)}")
        for number, fit in enumerate((self.step1, self.step2), 1):
            if fit is not None and not fit.identified.all():
                notes.append(f"step {number}, not identified: {listing(fit.identified.index[~fit.identified])}")
            if fit is not None and not fit.converged:
                notes.append(Caution(f"step {number} did not converge"))
        return tuple(notes)

    def summary(self) -> Summary:
        blocks: list[str | tuple[str, pd.DataFrame]] = [f"History: {listing(map(label_of, self.history)) or 'none'}"]
        if self.variance_share is not None:
            blocks.append(f"Variance kept: {self.variance_share:.1%}")
        if self.step1 is not None and self.step2 is not None:
            coefficients = pd.DataFrame({"Step 1": self.step1.coef, "Step 2": self.step2.coef}).map(significant)
            blocks += [f"Candidates 0..{self.bound}; cap {self.cap}", ("Coefficients:", coefficients)]
        gaps = int(self._prepared.grid.gaps[self._position].sum())
        title = f"{self._prepared.panel.time} {label_of(self.time)}: {plural(gaps, 'missing cell')}"
        return Summary(title, [*blocks, *self.notes])

    @property
    def _missing(self) -> np.ndarray:
        return np.isnan(self._prepared.grid.y[self._position])

    @property
    def _subjects(self) -> pd.Index:
        return self._prepared.panel.subjects.rename(self._prepared.panel.subject)

    @property
    def _history_names(self) -> list[str]:
        stem = "history"
        while any(name.split("_", 1)[1].startswith(stem) for name in self._prepared.coding.names):
            stem = "." + stem
        return [f"{stem}{number + 1 if number else ''}" for number in range(len(self._record.history.scores))]

    @property
    def _names(self) -> list[str]:
        note, names = self._record.model.note, self._prepared.coding.names
        history = [] if Note.BORROWED in note else self._history_names
        count, zero = (
            [name for name in names if name.startswith(part)] + [part + name for name in history]
            for part in ("count_", "zero_")
        )
        if Note.INTERCEPT_ONLY in note:
            count = ["count_(Intercept)"]
        return count + (["zero_(Intercept)"] if note & (Note.INTERCEPT_ONLY | Note.CONSTANT_ZERO_PART) else zero)

    @cached_property
    def _step1(self) -> Estimate | None:
        problem, steps = self._record.model.problem, self._record.steps
        return None if problem is None or steps is None else _on_observed(problem, steps.step1)

    def _at(self, found: Estimate, subjects: np.ndarray) -> Distribution:
        return law_of(self._options.family).at(found.eta[subjects], found.zeta[subjects], found.theta)

    def _fit(self, found: Estimate, loglik: float, iterations: int) -> StageFit:
        names, size = self._names, len(self._missing)
        kept = ~found.aliased[: len(names)]
        coef, identified = (pd.Series(values[: len(names)], names)[kept] for values in (found.params, found.identified))
        errors = found.std_errors[~found.aliased]
        cells = self._at(found, np.arange(size))
        fitted = pd.DataFrame({"pi": cells.mixture.predicted, "lambda": cells.lam}, self._subjects)
        return StageFit(
            coef, identified, fitted, float(loglik), found.theta, iterations, found.converged, cells, errors
        )


def _on_observed(problem: Problem, optimum: Optimum) -> Estimate:
    """The estimate, with the log-likelihood of the observed cells alone."""
    observed = problem.rows._replace(weights=problem.rows.weights * (problem.rows.y >= 0))
    return describe(problem, optimum._replace(value=value_at(problem.law.code, observed, optimum.params)))
