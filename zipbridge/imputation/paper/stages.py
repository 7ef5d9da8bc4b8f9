"""The record of the paper's algorithm at one time, in the user's labels."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import pdtrik

from zipbridge.columns import label_of
from zipbridge.display import Summarised, Summary, significant
from zipbridge.errors import Caution, listing, plural
from zipbridge.imputation.grid import Filled, Note
from zipbridge.imputation.paper import proportions
from zipbridge.imputation.paper.em import Options, Record, Steps
from zipbridge.imputation.paper.fitter import StepFit, with_response
from zipbridge.imputation.prepared import Prepared
from zipbridge.model.estimate import Estimate, describe
from zipbridge.model.law import Distribution
from zipbridge.model.solver.likelihood import predictors

_MOST_LISTED_CANDIDATES = 2_000
_FARTHEST_INTERCEPT = 6  # standard deviations above its mean, for listing every likely candidate


@dataclass(frozen=True, repr=False, eq=False)
class StageFit(Summarised):
    """One of the two fits at a time.

    Attributes:
        coef: Named as in pscl. Columns that dropped out at this time are absent. In mixed and GEE steps a name
            such as ``count_(week 5)`` is that earlier time's level, less the present one's.
        identified: False where a coefficient runs to infinity.
        fitted: ``pi`` and ``lambda`` of every subject, given its earlier times.
        dependence: In mixed steps ``sd_subject``, of the intercepts. In GEE steps ``correlation_count`` and
            ``correlation_zero``, between one time and the next. Otherwise empty.
        loglik: In step 1, the weighted log-likelihood of the table of candidates, or for proportions that of the
            observed cells. GEE has none.
        theta: Infinite for the Poisson.
        iterations: Of the weighted EM in step 1; the number of refits in step 2.
        converged: Whether the solver reached its tolerance.
    """

    coef: pd.Series
    identified: pd.Series
    fitted: pd.DataFrame
    dependence: pd.Series
    loglik: float
    theta: float
    iterations: int
    converged: bool
    distribution: Distribution  # of every subject
    yardsticks: np.ndarray  # standard errors that treat imputed cells as observed: a scale for comparisons only
    predictors: np.ndarray  # η of every fitted row and then ζ, without what earlier times carry
    held_from: np.ndarray | None  # where GEE's correlations were held, the parameters that gave them

    def summary(self) -> Summary:
        table = pd.DataFrame(
            {"Estimate": self.coef.map(significant), "": np.where(self.identified, "", "not identified")}
        )
        reached = "Solved" if np.isnan(self.loglik) else f"Log-likelihood {self.loglik:.4f}"
        dependence = [f"{name}: {significant(value)}" for name, value in self.dependence.items()]
        return Summary(
            f"{reached} after {plural(self.iterations, 'iteration')}", [("Coefficients:", table), *dependence]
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
        """The earlier times behind the history covariate, or those that a mixed or GEE step fitted."""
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
        shares = self._record.history.shares
        return float(shares.sum()) if len(shares) and len(self.history) > 1 else None

    @property
    def bound(self) -> int:
        """K, the largest candidate under the paper's support; 0 for proportions."""
        return self._record.model.bound

    @property
    def cap(self) -> float:
        """The largest value that may be imputed; for proportions, from 0 to 1."""
        return self._record.model.cap

    @cached_property
    def imputed(self) -> pd.Series:
        """The value given to each missing cell, by subject."""
        values = self._prepared.in_units(self._filled.values)[self._position, self._missing]
        values = values if self._prepared.grid.proportions else values.astype("int64")
        return pd.Series(values, self._subjects[self._missing], name="value")

    @cached_property
    def weights(self) -> pd.DataFrame:
        """Step 1's final weights: a row for each missing cell, a column for each candidate."""
        steps, index, limit = self._record.steps, self._subjects[self._missing], self._prepared.grid.censored_above
        if steps is None:
            return pd.DataFrame(1.0, index, [0])
        densities = partial(steps.fitter.densities, steps.step1, np.flatnonzero(self._missing))
        if limit is None:
            return pd.DataFrame(densities(np.arange(self._last_candidate(steps) + 1)), index)
        candidates, weights = proportions.weigh(densities, limit)
        return pd.DataFrame(weights, index, candidates)

    @cached_property
    def step1(self) -> StageFit | None:
        """The weighted fit; None where every observed value is 0."""
        if (steps := self._record.steps) is None:
            return None
        found = self._first_estimate(steps)
        weights = self.weights.to_numpy() if self._options.truncates else np.zeros(0)
        positive = weights[weights > 0]  # a candidate's log-likelihood is the log of its weight
        loglik = found.loglik + float(positive @ np.log(positive))
        return self._fit(steps, steps.step1, found, loglik, steps.step1.optimum.iterations)

    @cached_property
    def step2(self) -> StageFit | None:
        """The last refit on the completed time; None where every observed value is 0."""
        if (steps := self._record.steps) is None:
            return None
        problem = steps.fitter.problem
        y = problem.rows.y.copy()
        y[: len(self._missing)] = self._filled.values[self._position]
        found = describe(problem._replace(rows=with_response(steps.step2.predicting, y)), steps.step2.optimum)
        return self._fit(steps, steps.step2, found, found.loglik, steps.refits)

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
        if (steps := self._record.steps) is not None:
            notes += [
                f"step {number}: {fit.note}" for number, fit in enumerate((steps.step1, steps.step2), 1) if fit.note
            ]
        return tuple(notes)

    def summary(self) -> Summary:
        blocks: list[str | tuple[str, pd.DataFrame]] = [f"History: {listing(map(label_of, self.history)) or 'none'}"]
        if self.variance_share is not None:
            blocks.append(f"Variance kept: {self.variance_share:.1%}")
        if self.step1 is not None and self.step2 is not None:
            fits = {"Step 1": self.step1, "Step 2": self.step2}
            table = pd.DataFrame({name: {**fit.coef, **fit.dependence} for name, fit in fits.items()})
            candidates = "from 0 to 1" if self._prepared.grid.proportions else f"0..{self.bound}"
            blocks += [f"Candidates {candidates}; cap {label_of(self.cap)}", ("Coefficients:", table.map(significant))]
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
        panel, model, names = self._prepared.panel, self._record.model, self._prepared.coding.names
        levels = [f"({panel.time} {label_of(time)})" for time in panel.times[list(model.earlier)]]
        history = [] if Note.BORROWED in model.note else self._history_names

        def of(part: str, simplified: Note) -> list[str]:
            own = [name for name in names if name.startswith(part)] + [part + name for name in history]
            if model.note & (Note.INTERCEPT_ONLY | simplified):
                own = [f"{part}(Intercept)"]
            return own + [part + level for level in levels]

        has_zero_part = not self._prepared.coding.formula.zero.is_empty
        return of("count_", Note.CONSTANT_MEAN) + (of("zero_", Note.CONSTANT_ZERO_PART) if has_zero_part else [])

    def _first_estimate(self, steps: Steps) -> Estimate:
        """Step 1's, with the log-likelihood of the observed cells alone."""
        fit, problem = steps.step1, steps.fitter.problem
        value = np.nan if np.isnan(fit.optimum.value) else steps.fitter.observed_value(fit)
        return describe(problem._replace(rows=fit.predicting), fit.optimum._replace(value=value))

    def _last_candidate(self, steps: Steps) -> int:
        if self._options.support == "paper" or not self._missing.any():
            return self.bound
        found = self._first_estimate(steps)
        highest = self._distribution(steps, found).lam[self._missing].max()
        highest *= np.exp(_FARTHEST_INTERCEPT * steps.step1.dependence.get("sd_subject", 0.0))
        widest = min(highest, _MOST_LISTED_CANDIDATES)
        reach = pdtrik(1 - 1e-12, widest + 1e-9) + 30 * widest / min(found.theta, np.sqrt(found.theta))
        return max(self.bound, int(min(reach + 1, _MOST_LISTED_CANDIDATES)))

    def _distribution(self, steps: Steps, found: Estimate) -> Distribution:
        problem, present = steps.fitter.problem, slice(len(self._missing))
        return problem.law.at(found.eta[present], found.zeta[present], found.theta, problem.rows.ceilings[present])

    def _fit(self, steps: Steps, fit: StepFit, found: Estimate, loglik: float, iterations: int) -> StageFit:
        names = self._names
        kept = ~found.aliased[: len(names)]
        coef, identified = (pd.Series(values[: len(names)], names)[kept] for values in (found.params, found.identified))
        cells = self._distribution(steps, found)
        fitted = pd.DataFrame({"pi": cells.mixture.predicted, "lambda": cells.lam}, self._subjects)
        return StageFit(
            coef,
            identified,
            fitted,
            dependence=pd.Series(dict(fit.dependence), dtype=float),
            loglik=float(loglik),
            theta=found.theta,
            iterations=iterations,
            converged=found.converged,
            distribution=cells,
            yardsticks=found.std_errors[~found.aliased],
            predictors=np.concatenate(predictors(steps.fitter.problem.rows, fit.optimum.params)),
            held_from=None if fit.held_from is None else (fit.held_from @ found.jacobian)[~found.aliased],
        )
