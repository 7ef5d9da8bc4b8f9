"""What one fit says of several quantities."""

from typing import NamedTuple

import numpy as np


class Estimates(NamedTuple):
    """A quantity that is not identified has a NaN value. One that has no error has NaN in its row and column."""

    values: np.ndarray
    covariance: np.ndarray
    gradients: np.ndarray | None = None  # a column for each quantity, in the solver's parameters

    @classmethod
    def marked(
        cls,
        values: np.ndarray,
        covariance: np.ndarray,
        identified: np.ndarray,
        has_error: np.ndarray | bool = True,
        gradients: np.ndarray | None = None,
    ) -> "Estimates":
        known = identified & has_error
        covariance = np.where(known & known[:, None], covariance, np.nan)
        return cls(np.where(identified, values, np.nan), covariance, gradients)

    @property
    def variances(self) -> np.ndarray:
        return np.maximum(self.covariance.diagonal(), 0.0)

    def only(self, identified: np.ndarray) -> "Estimates":
        """The same quantities, with the others marked as not identified."""
        return Estimates.marked(self.values, self.covariance, identified, gradients=self.gradients)

    def take(self, chosen: np.ndarray) -> "Estimates":
        gradients = None if self.gradients is None else self.gradients[:, chosen]
        return Estimates(self.values[chosen], self.covariance[np.ix_(chosen, chosen)], gradients)

    def combined(self, weights: np.ndarray) -> "Estimates":
        """A linear combination for each row of `weights`. An unknown quantity spoils only those that use it."""
        values, variances = self.contrasts(weights)
        covariance = weights @ np.nan_to_num(self.covariance) @ weights.T
        gradients = None if self.gradients is None else self.gradients @ weights.T
        return Estimates.marked(values, covariance, ~np.isnan(values), ~np.isnan(variances), gradients)

    def contrasts(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Only the values and variances of those combinations, which may then be many."""
        uses = weights != 0
        values = weights @ np.nan_to_num(self.values)
        variances = np.maximum((weights @ np.nan_to_num(self.covariance) * weights).sum(axis=1), 0.0)
        values[(uses & np.isnan(self.values)).any(axis=1)] = np.nan
        variances[np.isnan(values) | (uses & np.isnan(self.covariance.diagonal())).any(axis=1)] = np.nan
        return values, variances

    def against_first(self) -> "Estimates":
        """Each later quantity less the first."""
        covariance = self.covariance - self.covariance[0] - self.covariance[:, :1] + self.covariance[0, 0]
        gradients = None if self.gradients is None else self.gradients[:, 1:] - self.gradients[:, :1]
        return Estimates(self.values[1:] - self.values[0], covariance[1:, 1:], gradients)

    def differences(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each quantity of `first` less that of `second`, and its variance."""
        variances = self.variances[first] + self.variances[second] - 2 * self.covariance[first, second]
        return self.values[first] - self.values[second], np.maximum(variances, 0.0)
