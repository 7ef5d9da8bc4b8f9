"""Normal effects of the groups that cells share, such as farms, observers, or the plot of some subsamples.

    values = Xβ + Zu + residuals      uₖ ~ N(0, σₖ²) for each `GroupEffect` k      σₖ² ~ guess / χ²(1)

β is drawn with u integrated out and then u given β, so that a treatment of whole farms moves freely. With
Q = Z'Σ⁻¹Z + diag(1/σ²), which is sparse, that takes one factorisation. Each σ is drawn once given its effects and once
carrying them along, which mixes well whether the groups are large or small (Yu and Meng 2011).
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from zipbridge.imputation.grid import GroupEffect
from zipbridge.imputation.joint.parameter_draws import LARGEST_VARIANCE, newton_draw, variance_draw

# The prior counts as one group, so a few groups can overrule it.
_GUESSED_VARIANCE = 0.03
_FIRST_VARIANCE = 0.2


class Groups:
    """Z, in layers. A layer holds one column of Z for each subject, over that subject's times.

    Attributes:
        layers: (layers, subjects, times). A subject with fewer columns than there are layers has zeros.
        columns: (layers, subjects): which column of Z that is.
        kinds: For each column of Z, the place of its `GroupEffect`.
    """

    def __init__(self, effects: Sequence[GroupEffect]) -> None:
        layers, columns, kinds = [], [], list[int]()
        for kind, (codes, curves) in enumerate(effects):
            depth, levels = _depths(codes)
            for curve in curves:
                layers += [curve * (depth == layer) for layer in range(len(levels))]
                columns += list(len(kinds) + levels)
                kinds += [kind] * (codes.max() + 1)
        self.layers, self.columns, size = np.array(layers), np.array(columns), len(kinds)
        used = np.count_nonzero(self.layers, axis=2) > 0
        self._pairs = subjects, firsts, seconds = np.nonzero(used.T[:, :, None] & used.T[:, None, :])
        # Columns with few neighbours go first, so that Q's factors stay sparse.
        entries = np.unique(self.columns[firsts, subjects] * size + self.columns[seconds, subjects])
        order = np.argsort(np.bincount(entries // size, minlength=size), kind="stable")
        self.columns, self.kinds = np.argsort(order)[self.columns], np.array(kinds)[order]

        paired = self.columns[firsts, subjects] * size + self.columns[seconds, subjects]
        entries, self._places = np.unique(np.append(paired, np.arange(size) * (size + 1)), return_inverse=True)
        self._pattern = entries % size, np.searchsorted(entries, np.arange(size + 1) * size)
        everyone = np.arange(self.columns.shape[1])
        self._sums = [
            sparse.csr_array((np.ones(len(own)), (own, everyone)), shape=(size, len(own))) for own in self.columns
        ]

    def precision(self, solved: np.ndarray, variances: np.ndarray) -> sparse.csc_array:
        """Q, from Σ⁻¹ times the layers."""
        products = (self.layers.swapaxes(0, 1) @ solved.transpose(1, 2, 0))[self._pairs]
        values = np.bincount(self._places, np.append(products, 1 / variances[self.kinds]))
        return sparse.csc_array((values, *self._pattern), shape=(len(self.kinds), len(self.kinds)))

    def summed(self, layer: int, by_subject: np.ndarray) -> np.ndarray:
        """A row for each subject, added up into a row for each column of Z."""
        return self._sums[layer] @ by_subject

    def times(self, effects: np.ndarray) -> np.ndarray:
        """Zu."""
        return np.einsum("li,lit->it", effects[self.columns], self.layers)


class GroupState:
    """One latent process's u and σ²."""

    def __init__(self, groups: Groups, before: "GroupState | None" = None) -> None:
        self.groups, self.effects = groups, np.zeros(len(groups.kinds))
        self.variances = np.full(groups.kinds.max() + 1, _FIRST_VARIANCE)
        if before is not None and len(before.variances) == len(self.variances):
            self.variances = before.variances

    def draw(
        self,
        score: np.ndarray,
        information: np.ndarray,
        crossed: np.ndarray,
        solved: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw u, and return β. `score` and `information` are β's at u = 0, and `crossed` is Z'Σ⁻¹[X, values]."""
        precision = self.groups.precision(solved, self.variances)
        factors = splu(precision, "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        # Without pivoting the factors are L and DL', which give a draw from N(0, Q).
        noise = (factors.L @ (np.sqrt(factors.U.diagonal()) * rng.standard_normal(len(crossed))))[factors.perm_r]
        fitted = factors.solve(np.column_stack([crossed, noise]))
        absorbed = crossed[:, :-1].T @ fitted[:, :-1]
        coefficients = newton_draw(score - absorbed[:, -1], information - absorbed[:, :-1], rng)
        self.effects = fitted[:, -2] + fitted[:, -1] - fitted[:, :-2] @ coefficients
        self._draw_variances(precision, crossed[:, -1] - crossed[:, :-1] @ coefficients, rng)
        return coefficients

    def _draw_variances(self, precision: sparse.csc_array, score: np.ndarray, rng: np.random.Generator) -> None:
        """`score` is Z'Σ⁻¹(values − Xβ)."""
        kinds, prior = self.groups.kinds, 1 / self.variances[self.groups.kinds]
        guesses = np.full(len(self.variances), _GUESSED_VARIANCE)
        variances = variance_draw(self.effects, kinds, guesses, rng)
        for kind, variance in enumerate(variances):
            # The likelihood of a factor on these effects is normal. A draw from it is judged by σ's prior.
            own = np.where(kinds == kind, self.effects, 0.0)
            weighted = precision @ own - prior * own
            information = max(float(weighted @ own), 1e-12)
            best = (own @ score - weighted @ (self.effects - own)) / information
            stretch = best + rng.standard_normal() / math.sqrt(information)
            proposed = variance * stretch**2
            if proposed < LARGEST_VARIANCE and _log_prior(proposed) - _log_prior(variance) > -rng.exponential():
                self.effects, variances[kind] = self.effects + (stretch - 1) * own, proposed
        self.variances = variances


def _log_prior(variance: float) -> float:
    """The density of σ."""
    return -math.log(variance) - _GUESSED_VARIANCE / (2 * variance)


def _depths(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of its subject's levels each cell has, and those levels: (the most that a subject has, subjects)."""
    size = codes.max() + 1
    pairs, pair = np.unique(np.arange(len(codes))[:, None] * size + codes, return_inverse=True)
    subjects = pairs // size
    ranks = np.arange(len(pairs)) - np.searchsorted(subjects, subjects)
    levels = np.zeros((ranks.max() + 1, len(codes)), np.intp)
    levels[ranks, subjects] = pairs % size
    return ranks[pair].reshape(codes.shape), levels
