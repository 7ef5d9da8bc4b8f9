"""The counts given the covariates: the formula's model, widened by overdispersion and by subject effects.

    log λ = x'β + offset + b[subject]        logit π = z'γ + offset + c[subject]        b, c normal

The `Law` is the zero-inflated negative binomial. Without its θ, and b and c, a subject's counts would pass for
independent and precise evidence about its covariates. Times get effects too when a whole time lacks a covariate.
With `| 0`, π = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from zipbridge.formula.design import Design
from zipbridge.imputation.covariates.gaps import Unit
from zipbridge.imputation.covariates.moves import Target, slice_step
from zipbridge.model.law import law_of
from zipbridge.model.solver.likelihood import RowTerms, row_terms

Move = Callable[[Target, tuple[int, int], np.random.Generator], np.ndarray]
Likelihoods = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # a predictor → log-likelihoods, and slopes

# Weak priors. A coefficient belongs to a column of variance 1; a spread's square is scaled inverse χ².
_COEFFICIENT_SD = 3.0
_SPREAD_DF, _COUNT_SPREAD, _ZERO_SPREAD = 2.0, 0.2, 0.7
_OWN_LEVEL_SPREAD = 4.0  # wide enough for the subjects' effects to act as a term for each
_LOG_THETA_MEAN, _LOG_THETA_SD = 2.0, 3.0
_LARGEST = 40.0


@dataclass
class Effects:
    """A normal effect for each subject, or for each time."""

    groups: np.ndarray  # of each observed count
    values: np.ndarray
    spread: float
    is_fixed: bool  # whether the spread is

    def total(self, by_row: np.ndarray) -> np.ndarray:
        return np.bincount(self.groups, by_row, len(self.values))

    def precision(self, weights: np.ndarray) -> np.ndarray:
        return self.total(weights) + self.spread**-2


class Predictor:
    """One part's linear predictor, at the rows that have a count.

    Attributes:
        fixed: The part that comes from the formula.
        effects: The random effects, by what they belong to.
        weights: Roughly each row's information about its predictor. They shape the moves, not what is drawn.
    """

    def __init__(
        self, columns: np.ndarray, offset: np.ndarray, typical: float, effects: dict[Unit, Effects], spread: float
    ) -> None:
        # Uncorrelated columns make the prior the same however the formula is written, and drop the aliased ones.
        self._centre, scale = columns.mean(axis=1, keepdims=True), np.ptp(columns, axis=1)
        scale[scale == 0] = np.inf
        scaled = (columns - self._centre) / scale[:, None]
        variances, axes = np.linalg.eigh(scaled @ scaled.T / len(offset))
        kept = variances > 1e-12
        self._basis = (axes[:, kept] / np.sqrt(variances[kept])).T / scale
        self._columns = np.vstack([np.ones(len(offset)), self._basis @ (columns - self._centre)])
        self._coefficients = np.zeros(len(self._columns))
        self._typical, self._usual_spread = typical, spread
        self.fixed, self.effects, self.weights = typical + offset, effects, np.zeros(len(offset))

    @property
    def value(self) -> np.ndarray:
        return sum((effects.values[effects.groups] for effects in self.effects.values()), self.fixed)

    def fixed_at(self, columns: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """What `fixed` would be with other covariates."""
        slopes = self._coefficients[1:] @ self._basis
        return slopes @ columns + offset + (self._typical + self._coefficients[0] - slopes @ self._centre)

    def replace(self, rows: np.ndarray, columns: np.ndarray, offset: np.ndarray) -> None:
        self._columns[1:, rows] = self._basis @ (columns - self._centre)
        self.fixed[rows] = self.fixed_at(columns, offset)

    def update(self, terms: Likelihoods, move: Move, rng: np.random.Generator) -> None:
        self._move_coefficients(terms, move, rng)
        for effects in self.effects.values():
            self._move_effects(effects, terms, move, rng)
            self._recentre(effects, rng)

    def _recentre(self, effects: Effects, rng: np.random.Generator) -> None:
        """Trade the effects' mean for the intercept, which no other move does when subjects and times both have one."""
        precision = len(effects.values) / effects.spread**2 + _COEFFICIENT_SD**-2
        weighted_centre = effects.values.sum() / effects.spread**2 - self._coefficients[0] / _COEFFICIENT_SD**2
        shift = rng.normal(weighted_centre / precision, precision**-0.5)
        effects.values -= shift
        self._coefficients[0] += shift
        self.fixed += shift

    def _move_coefficients(self, terms: Likelihoods, move: Move, rng: np.random.Generator) -> None:
        """The effects give way as the coefficients move; held still, they would pin a subject-level coefficient."""
        net, precision = self._columns, np.eye(len(self._columns)) / _COEFFICIENT_SD**2
        yielding = []
        for effects in self.effects.values():
            share = np.array([effects.total(column) for column in net * self.weights]) / effects.precision(self.weights)
            net = net - share[:, effects.groups]
            precision += share @ share.T / effects.spread**2
            yielding.append((effects, share))
        root = np.linalg.cholesky(precision + (net * self.weights) @ net.T)
        scale, start = solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False), self.value

        def target(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            change = step[:, 0] @ scale
            logs, slopes = terms(start + change @ net)
            standard = (self._coefficients + change) / _COEFFICIENT_SD
            value, gradient = logs.sum() - standard @ standard / 2, net @ slopes - standard / _COEFFICIENT_SD
            for effects, share in yielding:
                standard = (effects.values - change @ share) / effects.spread
                value, gradient = value - standard @ standard / 2, gradient + share @ standard / effects.spread
            return np.atleast_1d(value), (scale @ gradient)[:, None]

        change = move(target, (len(scale), 1), rng)[:, 0] @ scale
        self._coefficients += change
        self.fixed += change @ self._columns
        for effects, share in yielding:
            effects.values -= change @ share

    def _move_effects(self, effects: Effects, terms: Likelihoods, move: Move, rng: np.random.Generator) -> None:
        start, scale = self.value, effects.precision(self.weights) ** -0.5

        def target(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            change = step[0] * scale
            logs, slopes = terms(start + change[effects.groups])
            standard = (effects.values + change) / effects.spread
            gradient = scale * (effects.total(slopes) - standard / effects.spread)
            return effects.total(logs) - standard**2 / 2, gradient[None]

        effects.values += move(target, (1, len(scale)), rng)[0] * scale

    def draw_spreads(self, terms: Likelihoods, rng: np.random.Generator) -> None:
        for effects in self.effects.values():
            if not effects.is_fixed:
                self._draw_spread(effects, terms, rng)

    def _draw_spread(self, effects: Effects, terms: Likelihoods, rng: np.random.Generator) -> None:
        """Once given the effects and once carrying them along, which mixes well either way (Yu and Meng 2011)."""
        prior = _SPREAD_DF * self._usual_spread**2
        spread = np.sqrt((prior + effects.values @ effects.values) / rng.chisquare(_SPREAD_DF + len(effects.values)))
        start, own = self.value, effects.values[effects.groups]

        def log_density(step: float) -> float:
            log_prior = -_SPREAD_DF * step - prior / (2 * (spread * np.exp(step)) ** 2)
            return terms(start + np.expm1(step) * own)[0].sum() + log_prior

        stretch = np.exp(slice_step(log_density, min(1.0, 8 / np.sqrt(len(effects.values))), rng))
        effects.values, effects.spread = effects.values * stretch, spread * stretch


class CountModel:
    """The model's present parameters, and the moves that draw them given the completed covariates.

    Attributes:
        parts: The count part's predictor, then the zero part's if there is one.
    """

    def __init__(
        self, y: np.ndarray, design: Design, groups: dict[Unit, np.ndarray], own_levels: tuple[bool, bool]
    ) -> None:
        """The arguments cover all rows, with NaN in `y` where the count is missing."""
        counted = np.flatnonzero(~np.isnan(y))
        self.y, self.theta, design = y[counted], 1.0, design.take(counted)
        self._law = law_of("negbin", "inflated" if len(design.zero) else "none")

        def effects(own_level: bool) -> dict[Unit, Effects]:
            found = {
                unit: Effects(codes[counted], np.zeros(codes.max() + 1), 1.0, False) for unit, codes in groups.items()
            }
            if own_level:
                found["subject"].spread, found["subject"].is_fixed = _OWN_LEVEL_SPREAD, True
            return found

        rate = np.log(self.y.sum() + 0.5) - np.logaddexp.reduce(np.maximum(design.count_offset, -_LARGEST))
        self.parts = [Predictor(design.count, design.count_offset, rate, effects(own_levels[0]), _COUNT_SPREAD)]
        if len(design.zero):
            odds = -1 - design.zero_offset.mean()
            self.parts.append(Predictor(design.zero, design.zero_offset, odds, effects(own_levels[1]), _ZERO_SPREAD))

    def log_likelihood(self, y: np.ndarray, *predictors: np.ndarray) -> np.ndarray:
        """Each count's log probability, less log y!, under each row of the parts' predictors."""
        terms = self._terms(np.tile(y, len(predictors[0])), self.theta, *map(np.ravel, predictors))
        return terms.value.reshape(predictors[0].shape)

    def learn_weights(self, memory: float) -> None:
        """Move the parts' weights towards the information at the present parameters."""
        eta, zeta = (part.value for part in (self.parts[0], self.parts[-1]))
        law = self._law.at(eta, zeta, self.theta)
        pi, p_zero = law.mixture.structural, law.mixture.p_zero + 1e-300
        counted = np.where(self.y == 0, 1 - pi / p_zero, 1.0)  # the chance that a count came from f
        level = (law.lam + self.y) / 2  # y keeps the weight sensible while λ is far from it
        information = counted * level / (1 + level / self.theta), pi**2 * (1 - p_zero) / p_zero
        for part, weights in zip(self.parts, information, strict=False):
            # A floor keeps a group of zeros, whose likelihood is flat and then falls steeply, from being sent down it.
            weights = np.maximum(weights, min(0.05, 0.2 * weights.mean()))
            part.weights = memory * part.weights + (1 - memory) * weights

    def update(self, move: Move, rng: np.random.Generator, *, spreads: bool = True) -> None:
        for place, part in enumerate(self.parts):
            terms = self._along(place)
            part.update(terms, move, rng)
            if spreads:
                part.draw_spreads(terms, rng)
            if place == 0:
                self._draw_theta(rng)

    def _along(self, place: int) -> Likelihoods:
        """As a function of one part's predictor, with the other's as it is now."""
        predictors = [part.value for part in self.parts]

        def likelihoods(predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            predictors[place] = predictor
            terms = self._terms(self.y, self.theta, *predictors)
            return terms.value, (terms.eta, terms.zeta)[place]

        return likelihoods

    def _draw_theta(self, rng: np.random.Generator) -> None:
        predictors = [part.value for part in self.parts]

        def log_density(step: float) -> float:
            theta = self.theta * np.exp(step)
            log_prior = -(((np.log(theta) - _LOG_THETA_MEAN) / _LOG_THETA_SD) ** 2) / 2
            return self._terms(self.y, theta, *predictors).value.sum() + log_prior

        self.theta *= np.exp(slice_step(log_density, 2.0, rng))

    def _terms(self, y: np.ndarray, theta: float, *predictors: np.ndarray) -> RowTerms:
        eta = np.maximum(predictors[0], -_LARGEST)  # with no exposure it is minus infinity
        return RowTerms(*row_terms(self._law.code, y, np.ones(len(y)), eta, predictors[-1], theta))
