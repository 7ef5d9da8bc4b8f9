"""The margins' regression. It sets the scale on which covariates and exposure multiply a count.

    η = offset + xβ + τ(time)      logit π = offset + wγ

η is the log of the mean, or under a ceiling the log odds. The regression is refitted now and then, by penalised
likelihood on the completed counts, as in stochastic EM (Celeux and Diebolt 1985). The latent means and variances are
free, so those carry most of the uncertainty. In a model with a gate, π is 0 here.

τ is there so that a good year multiplies large and small subjects alike, which no shift of the level does. How large
each time's effect is stays the level's question: its mean gives back what τ took, as `latent_offset`.
"""

import numpy as np
from scipy.special import expit, ndtr, pdtr

from zipbridge.imputation.joint.ceilings import Ceilings
from zipbridge.imputation.joint.cells import Cells
from zipbridge.imputation.joint.margins import Margins
from zipbridge.imputation.joint.regressors import Regressors
from zipbridge.model.law import law_of
from zipbridge.model.solver.likelihood import NO_CEILINGS, Code, Rows, RowTerms, evaluate, predictors, row_terms
from zipbridge.model.solver.newton import climb

# Weak normal priors. Those of logit π and log θ let the extra zeros and the extra scatter vanish.
_CENTRES, _CENTRE_SDS = (0.0, -6.0, 3.0), (4.0, 4.0, 2.5)  # of η beyond its typical value, of logit π, and of log θ
_SLOPE_SD = 2.0  # of one term of η, and of all the terms of logit π together
_FIRST = (0.0, -1.0, 0.0)  # where the search starts: away from those limits, at which the likelihood is flat
_HELD = 100.0  # the penalty, for each cell, on a coefficient that no observed count bears on
_NEVER = -40.0  # a logit that makes π vanish
_TOLERANCE = 0.1  # in log-likelihood: less than the completed counts move it by
_SCARCE, _BY_CHANCE = 0.25, 0.05  # zeros are scarce at this share of those expected, if so few are this unlikely
_OMEGAS = np.append(0.0, expit(np.linspace(-6, 3, 46)))  # those that are tried
_EVIDENCE_FOR_A_PILE = 1.0  # in log-likelihood, as Akaike's criterion asks of one more parameter
_FIRST_ROUNDS = 3  # between ω, τ and the rest, each of which moves the others
_LARGE, _GIANT = 0.75, 3.0  # a giant's mean count is this many times that quantile of the subjects' means
_LEAST_LEFT = 0.2  # of the counts, without the giants; with less the margins fit nobody, and τ would be noise
_BATCH = 100_000  # cells, to save memory
_LONGEST_STEP = 1.0  # of τ, which a time with only zeros would send far


class MarginFit:
    """The margins' parameters, first fitted to the `used` cells of `y`.

    Attributes:
        inflated: Whether π may be above 0.
        latent_offset: For each time, about how far τ lowers the normal scores of its counts.
    """

    def __init__(self, cells: Cells, parts: list[Regressors], y: np.ndarray, used: np.ndarray, gated: bool) -> None:
        self._cells, self._parts, self._ceilings = cells, parts, Ceilings.of(cells)
        self._law, self._omega = law_of(cells.family, "inflated"), 0.0
        self.inflated = not gated and bool((cells.y == 0).any())
        self._columns = self._columns_of(cells)
        self._tau, self.latent_offset = np.zeros((2, cells.y.shape[1]))
        sizes = [*map(len, self._columns), 1]
        intercepts = np.cumsum([0, *sizes[:2]])
        typical = np.array([cells.typical_eta(), -cells.zero_offset.mean(), 0.0])
        self._centre, self._params = np.zeros((2, sum(sizes)))
        self._centre[intercepts], self._params[intercepts] = typical + _CENTRES, typical + _FIRST
        sds = np.repeat([_SLOPE_SD, _SLOPE_SD / max(sizes[1], 4) ** 0.5, 1.0], sizes)
        sds[intercepts] = _CENTRE_SDS
        self._penalty = np.diag(sds**-2)
        for part, first, size in zip(parts, intercepts, sizes, strict=False):
            # What no observed count bears on stays at the average, or it would wander with the imputations.
            slopes = slice(first + 1, first + size)
            self._penalty[slopes, slopes] += _HELD * y.size * part.unseen.T @ part.unseen
        self.refit(y, used)
        if self._zeros_are_scarce():
            self._law = law_of(cells.family, "hurdle")
        for _ in range(_FIRST_ROUNDS):
            self.refit(y, used)

    def margins(self, cells: Cells | None = None) -> Margins:
        """Those of the fitted cells, or of the same cells with other covariates."""
        own = self._cells
        eta, zeta = fitted = self._predictors(self._columns)
        if cells is not None:
            eta, zeta = self._predictors(self._columns_of(cells))
        largest, theta = self._ceilings.largest(eta, fitted[0]), self._law.theta(self._params[-1:])
        return Margins(self._law, eta, zeta, own.trials, largest, theta, self._omega, own.step)

    def refit(self, y: np.ndarray, used: np.ndarray) -> None:
        def objective(code: Code, rows: Rows, params: np.ndarray, score: np.ndarray, information: np.ndarray) -> float:
            value, slope = evaluate(code, rows, params, score, information), self._penalty @ (params - self._centre)
            score -= slope
            information += self._penalty
            return value - slope @ (params - self._centre) / 2

        rows = self._rows(self._columns)._replace(y=self._cells.step * y.ravel(), weights=self._unpiled(y, used))
        self._params = climb(objective, self._law.code, rows, self._params, _TOLERANCE, 0.0).params
        if len(self._cells.times) == 1 < y.shape[1]:
            self._refit_times(rows, y)

    def _refit_times(self, rows: Rows, y: np.ndarray) -> None:
        """One scoring step for each time, shrunk by the share of their variance that is not chance."""
        (eta, zeta), theta = predictors(rows, self._params), self._law.theta(self._params[-1:])
        by_cell = (rows.weights * self._law.at(eta, zeta, theta, rows.ceilings).working_weights).reshape(y.shape)
        tamed = self._cells.step * _without_giants(y, rows.weights.reshape(y.shape)).ravel()
        if rows.weights @ tamed < _LEAST_LEFT * rows.weights @ rows.y:
            return
        scores = np.empty(y.size)
        for batch in (slice(first, first + _BATCH) for first in range(0, y.size, _BATCH)):
            given = tamed[batch], rows.weights[batch], eta[batch], zeta[batch], theta, rows.ceilings[batch]
            scores[batch] = RowTerms(*row_terms(self._law.code, *given)).eta
        score, information = scores.reshape(y.shape).sum(axis=0), by_cell.sum(axis=0) + 1e-12
        ratio = np.maximum(1 + score / information, 1e-12)  # of the counts found to those expected
        total, usual = information.sum(), np.average(ratio, weights=information)
        alone = self._tau + np.clip(np.log(ratio / usual), -_LONGEST_STEP, _LONGEST_STEP)
        variance = max((information @ alone**2 - len(alone)) / total, 0.0)
        self._tau = alone * variance * information / (variance * information + 1)
        self.latent_offset = -self._tau * np.sqrt(total / rows.weights.sum())

    def _unpiled(self, y: np.ndarray, used: np.ndarray) -> np.ndarray:
        """Estimate ω, and weigh each cell by the chance that its count is not of the pile."""
        weights, full = 1.0 * used, used & (y == self._cells.trials)
        if full.any() and (others := used.sum() - full.sum()):
            chances = ndtr(-self.margins().at(full)._replace(omega=0.0).limits(y[full])[0])
            fits = [np.log(omega + (1 - omega) * chances).sum() + others * np.log1p(-omega) for omega in _OMEGAS]
            self._omega = _OMEGAS[np.argmax(fits)] if max(fits) > fits[0] + _EVIDENCE_FOR_A_PILE else 0.0
            weights[full] = 1 - self._omega / (self._omega + (1 - self._omega) * chances)
        return weights.ravel()

    def _zeros_are_scarce(self) -> bool:
        """As when only presences were recorded. Inflation cannot take zeros away, but a hurdle can."""
        expected = self.margins().at(self._cells.observed).distribution().mixture.p_zero.sum()
        found = np.count_nonzero(self._cells.y == 0)
        return found < _SCARCE * expected and pdtr(found, expected) < _BY_CHANCE

    def _columns_of(self, cells: Cells) -> list[np.ndarray]:
        count, zero = self._parts
        columns = count.fixed_columns(cells.count)
        return [columns, columns if zero is count else zero.fixed_columns(cells.zero)]

    def _rows(self, columns: list[np.ndarray]) -> Rows:
        """γ means more zeros under every kind of zero part."""
        cells, side, nothing = self._cells, self._law.zeros.side, np.empty(0)
        zero_offset = cells.zero_offset.ravel() + (0.0 if self.inflated else _NEVER)
        count_offset = (cells.count_offset + self._tau).ravel()
        zero = columns[1] if side > 0 else -columns[1]
        ceilings = cells.family_ceilings.ravel() if self._law.family.bounded else NO_CEILINGS
        return Rows(nothing, nothing, columns[0], zero, count_offset, side * zero_offset, 0, ceilings)

    def _predictors(self, columns: list[np.ndarray]) -> list[np.ndarray]:
        return [values.reshape(self._cells.y.shape) for values in predictors(self._rows(columns), self._params)]


def _without_giants(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Their counts are scaled down, so that τ does not follow the times at which a giant happened to be counted."""
    means = (y * weights).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-12)
    most = _GIANT * np.quantile(means[means > 0], _LARGE) if means.any() else 1.0
    return np.ceil(y * (most / np.maximum(means, most))[:, None])
