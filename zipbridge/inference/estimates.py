"""What one fit says of several quantities."""

from typing import NamedTuple

import numpy as np


class Estimates(NamedTuple):
    """A quantity that is not identified has a NaN value. One that has no error has NaN in its row and column."""

    values: np.ndarray
    covariance: np.ndarray

    @classmethod
    def marked(
        cls, values: np.ndarray, covariance: np.ndarray, identified: np.ndarray, has_error: np.ndarray | bool = True
    ) -> "Estimates":
        known = identified & has_error
        return cls(np.where(identified, values, np.nan), np.where(known & known[:, None], covariance, np.nan))

    @property
    def variances(self) -> np.ndarray:
        return np.maximum(self.covariance.diagonal(), 0.0)

    def take(self, chosen: np.ndarray) -> "Estimates":
        return Estimates(self.values[chosen], self.covariance[np.ix_(chosen, chosen)])

    def against_first(self) -> "Estimates":
        """Each later quantity less the first."""
        covariance = self.covariance - self.covariance[0] - self.covariance[:, :1] + self.covariance[0, 0]
        return Estimates(self.values[1:] - self.values[0], covariance[1:, 1:])

    def differences(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each quantity of `first` less that of `second`, and its variance."""
        variances = self.variances[first] + self.variances[second] - 2 * self.covariance[first, second]
        return self.values[first] - self.values[second], np.maximum(variances, 0.0)
