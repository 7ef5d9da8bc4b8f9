"""The mean of a latent process: the formula's terms, a path over time, and a drift of each subject-level term.

    mean(i, t) = xᵢₜ·β + δ₀(t) + Σⱼ xᵢⱼ·δⱼ(t) + b·(the subject's deviation in the other process)

The β have wide normal priors, but for the terms that `shrinkage` makes random effects. The paths δ are
normal, smooth in part, and shrunk by variances that are learnt; so the groups may differ over time even where the
formula does not say so. Given the latent values this is a linear mixed model, and all its coefficients are drawn
together from their normal posterior (Laird and Ware 1982; Gelfand and others 1990).
"""

import numpy as np

from zipbridge.imputation.joint.calendar import Calendar, curves
from zipbridge.imputation.joint.dependence import Dependence
from zipbridge.imputation.joint.groups import GroupState
from zipbridge.imputation.joint.parameter_draws import newton_draw, variance_draw
from zipbridge.imputation.joint.regressors import Columns, Regressors

# The kinds of coefficient, each with a variance. δ₀ has a kind for each of the calendar's three courses.
_BY_SUBJECT, _BY_TIME, _BY_CELL, _CONSTANT, _PARTNER, _DRIFT, _PATH = range(7)
_KINDS = _PATH + 3
_CONSTANT_VARIANCE, _PARTNER_VARIANCE = 4.0, 0.25
# Guesses of the variances that are learnt, as shares of the noise. Each counts as one effect, so data overrule it.
_RANDOM_TERMS_SHARE, _PATH_SHARE, _DRIFT_SHARE = 0.1, 0.01, 0.01
_FIRST_MULTIPLE = 10  # of its guess, at which a variance starts: it falls faster than it rises
_MOST_CURVES, _MOST_DRIFTS = 40, 200  # of a smooth course, and of all the drifts; the smoothest are kept
_HELD = 1e4  # the precision, for each cell, of what no observed count bears on


class LatentMeans:
    """Most columns are a factor for each subject times a curve over time, and are never written out."""

    def __init__(
        self,
        terms: Regressors,
        columns: Columns,
        calendar: Calendar,
        slope_sd: float,
        noise: float,
        before: "LatentMeans | None",
    ) -> None:
        """`slope_sd` is the prior of a term that is not a random effect, and `noise` the variance within a subject."""
        subjects, times = columns.by_cell.shape[1:]
        levels, flat = terms.fixed[_BY_SUBJECT], np.ones((1, times))
        blocks = [(_BY_SUBJECT, 2 + column, flat) for column in range(len(columns.by_subject))]
        blocks += [(_BY_TIME, 0, columns.by_time), (_CONSTANT, 0, flat), (_PARTNER, 1, flat)]
        if calendar.shared and times > 1:
            rough, *smooth = calendar.courses()
            blocks.append((_PATH, 0, rough))
            blocks += [(kind, 0, curves(course, _MOST_CURVES)) for kind, course in enumerate(smooth, _PATH + 1)]
            if levels:
                drift = curves(rough + sum(smooth), _MOST_DRIFTS // levels)
                blocks += [(_DRIFT, 2 + column, drift) for column in range(levels)]
        kinds, factors, shapes = zip(*blocks, strict=True)
        sizes = list(map(len, shapes))
        self._which, self._curves = np.repeat(factors, sizes), np.concatenate(shapes)
        self._kinds = np.append(np.repeat(kinds, sizes), np.full(len(columns.by_cell), _BY_CELL))
        self._columns, self._factors = columns, np.concatenate([np.ones((2, subjects)), columns.by_subject])
        self._by_factor = 1.0 * (self._which == np.arange(len(self._factors))[:, None])

        self._learnt = np.append(terms.random > 0, np.arange(_CONSTANT, _KINDS) >= _DRIFT)
        self._guess = np.full(_KINDS, noise * _PATH_SHARE)
        self._guess[:_CONSTANT] = noise * _RANDOM_TERMS_SHARE / np.maximum(terms.random, 1)
        self._guess[_DRIFT] = noise * _DRIFT_SHARE / max(levels, 1)
        fixed = np.full(_KINDS, slope_sd**2)
        fixed[[_CONSTANT, _PARTNER]] = _CONSTANT_VARIANCE, _PARTNER_VARIANCE
        first = _FIRST_MULTIPLE * self._guess if before is None else before.variances
        self.variances: np.ndarray = np.where(self._learnt, first, fixed)
        fixed_terms = np.flatnonzero(self._kinds <= _BY_CELL)[~terms.is_random]
        self._slope_variance, self._beside_random = slope_sd**2, np.zeros(len(self._kinds), bool)
        self._beside_random[fixed_terms] = self._learnt[self._kinds[fixed_terms]]
        # What no observed count bears on is held at 0 here; `Chain.unseen_effects` adds its uncertainty.
        unseen = np.zeros((len(terms.unseen), len(self._kinds)))
        unseen[:, fixed_terms] = terms.unseen
        self._held = _HELD * subjects * times * unseen.T @ unseen
        self.coefficients = np.zeros(len(self._kinds))

    def draw(
        self,
        values: np.ndarray,
        partner: np.ndarray,
        dependence: Dependence,
        rng: np.random.Generator,
        groups: GroupState | None = None,
        used: np.ndarray | None = None,
    ) -> None:
        """Draw the coefficients, and any groups' effects with them, from the values of the subjects that are `used`."""
        self._factors[1] = partner
        split, factors, stack = len(self._which), self._factors, np.concatenate([self._columns.by_cell, values[None]])
        if used is not None:
            factors, stack = factors * used, stack * used[:, None]
        solved = dependence.solve(stack)
        with_curves = np.einsum("vkt,kt->vk", (factors @ solved)[:, self._which], self._curves)
        with_cells = solved.reshape(len(solved), -1) @ self._columns.by_cell.reshape(-1, values.size).T
        crossed = np.concatenate([with_curves, with_cells], axis=1)
        information = self._held.copy()
        information[:split, :split] += dependence.crossed(factors, self._which, self._curves)
        information[split:] += crossed[:-1]
        information[:split, split:] += with_curves[:-1].T
        priors = np.where(self._beside_random, self._slope_variance, self.variances[self._kinds])
        information.flat[:: len(information) + 1] += 1 / priors
        if groups is None:
            self.coefficients = newton_draw(crossed[-1], information, rng)
        else:
            layers = dependence.solve(groups.groups.layers) * (1.0 if used is None else used[:, None])
            with_groups = sum(groups.groups.summed(at, self._crossed(layer, stack)) for at, layer in enumerate(layers))
            self.coefficients = groups.draw(crossed[-1], information, np.asarray(with_groups), layers, rng)
        alike = ~self._beside_random
        drawn = variance_draw(self.coefficients[alike], self._kinds[alike], self._guess, rng)
        self.variances = np.where(self._learnt, drawn, self.variances)

    def _crossed(self, layer: np.ndarray, stack: np.ndarray) -> np.ndarray:
        """For each subject, the layer times each column: those that are never written out, then those of `stack`."""
        return np.hstack(
            [self._factors[self._which].T * (layer @ self._curves.T), np.einsum("vit,it->iv", stack, layer)]
        )

    def at(self, partner: np.ndarray, columns: Columns | None = None) -> np.ndarray:
        """Each cell's mean, with the fitted covariates or with others."""
        self._factors[1] = partner
        factors = self._factors if columns is None else np.concatenate([self._factors[:2], columns.by_subject])
        by_cell, split = (self._columns if columns is None else columns).by_cell, len(self._which)
        mean = factors.T @ (self._by_factor * self.coefficients[:split] @ self._curves)
        return mean + np.tensordot(self.coefficients[split:], by_cell, 1) if len(by_cell) else mean

    @property
    def partner_slope(self) -> float:
        return float(self.coefficients[self._kinds == _PARTNER][0])
