"""The named blocks of a parameter vector."""

from typing import NamedTuple

from zipbridge.model.law import Law
from zipbridge.model.solver.likelihood import Rows


class Blocks(NamedTuple):
    """Where each block stands, in this order. A block that the model lacks is empty."""

    count: slice  # type: ignore[assignment]  # β
    zero: slice  # γ
    dispersion: slice  # log θ, where it is estimated
    variance: slice  # the parameters of the random effects' covariance

    @classmethod
    def sized(cls, count: int, zero: int, dispersion: int, variance: int) -> "Blocks":
        second, third = count + zero, count + zero + dispersion
        return cls(slice(0, count), slice(count, second), slice(second, third), slice(third, third + variance))

    @classmethod
    def of(cls, law: Law, rows: Rows, variances: int = 0) -> "Blocks":
        """Those of the solver's parameters."""
        return cls.sized(len(rows.X), len(rows.Z), law.dispersions, variances)

    @property
    def coefficients(self) -> slice:
        """β and γ together."""
        return slice(0, self.zero.stop)

    @property
    def size(self) -> int:
        return self.variance.stop
