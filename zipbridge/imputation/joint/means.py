"""The mean of a latent process: the formula's terms, a path over time, and a drift of each subject-level term.

    mean(i, t) = xᵢₜ·β + δ₀(t) + Σⱼ xᵢⱼ·δⱼ(t) + b·(the subject's standing in the other process)

The β have wide normal priors, unless a kind of `terms` has so many that they are random effects. The paths δ are
normal, smooth in part, and shrunk by variances that are learnt; so the groups may differ over time even where the
formula does not say so. Given the latent values this is a linear mixed model, and all its coefficients are drawn
together from their normal posterior (Laird and Ware 1982; Gelfand and others 1990).
"""

from typing import NamedTuple

import numpy as np

from zipbridge.imputation.joint.calendar import Calendar, curves
from zipbridge.imputation.joint.dependence import Dependence
from zipbridge.imputation.joint.draws import newton_draw, variance_draw
from zipbridge.imputation.joint.groups import GroupState
from zipbridge.imputation.joint.terms import Columns, Terms

_MOST_DRIFTS = 200  # coefficients; beyond that only the smoothest curves drift
_BY_SUBJECT, _BY_TIME, _BY_CELL, _CONSTANT, _PARTNER, _PATH, _DRIFT = range(7)


class Prior(NamedTuple):
    slope_sd: float  # of a term that is not a random effect
    path: np.ndarray  # the covariance of δ₀, up to a factor
    least_path: float  # the least variance of δ₀
    noise: float  # the residuals' variance within a subject, to which random effects are compared


class Means:
    """Most columns are a factor for each subject times a curve over time, and are never written out."""

    def __init__(
        self, terms: Terms, columns: Columns, calendar: Calendar, prior: Prior, before: "Means | None"
    ) -> None:
        subjects, times = columns.by_cell.shape[1:]
        levels, flat = len(columns.by_subject), np.ones((1, times))
        blocks = [(_BY_SUBJECT, 2 + column, flat) for column in range(levels)]
        blocks += [(_BY_TIME, 0, columns.by_time), (_CONSTANT, 0, flat), (_PARTNER, 1, flat)]
        if calendar.shared and times > 1:
            blocks.append((_PATH, 0, curves(prior.path, times)))
            if levels and not terms.many[_BY_SUBJECT]:
                drift = curves(calendar.drift(), _MOST_DRIFTS // levels)
                blocks += [(_DRIFT, 2 + column, drift) for column in range(levels)]
        kinds, factors, shapes = zip(*blocks, strict=True)
        sizes = list(map(len, shapes))
        self._which, self._curves = np.repeat(factors, sizes), np.concatenate(shapes)
        self._kinds = np.append(np.repeat(kinds, sizes), np.full(len(columns.by_cell), _BY_CELL))
        self._columns, self._factors = columns, np.concatenate([np.ones((2, subjects)), columns.by_subject])
        self._by_factor = 1.0 * (self._which == np.arange(len(self._factors))[:, None])

        self._learnt = np.array([*terms.many, False, False, True, True])
        self._guess = prior.noise * np.array([*(0.1 / np.maximum(terms.sizes, 1)), 1, 1, 0.01, 0.01 / max(levels, 1)])
        self._least = np.where(np.arange(7) == _PATH, prior.least_path, 0.0)
        fixed = [*[prior.slope_sd**2] * 3, 4.0, 0.25, 0.0, 0.0]
        self.variances: np.ndarray = np.where(
            self._learnt, np.maximum(10 * self._guess if before is None else before.variances, self._least), fixed
        )
        # What no observed count bears on is held at 0 here; `Chain.unseen_effects` adds its uncertainty.
        unseen = np.zeros((len(terms.unseen), len(self._kinds)))
        unseen[:, self._kinds <= _BY_CELL] = terms.unseen * np.repeat(~terms.many, terms.sizes)
        self._held = 1e4 * subjects * times * unseen.T @ unseen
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
        information.flat[:: len(information) + 1] += 1 / self.variances[self._kinds]
        if groups is None:
            self.coefficients = newton_draw(crossed[-1], information, rng)
        else:
            layers = dependence.solve(groups.groups.layers) * (1.0 if used is None else used[:, None])
            with_groups = sum(groups.groups.summed(at, self._crossed(layer, stack)) for at, layer in enumerate(layers))
            self.coefficients = groups.draw(crossed[-1], information, np.asarray(with_groups), layers, rng)
        drawn = np.clip(variance_draw(self.coefficients, self._kinds, self._guess, rng), self._least, 4.0)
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
