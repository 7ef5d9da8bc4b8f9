"""Several completions of one panel, and the same again under other deltas."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zipbridge.imputation.assumption import Assumption
from zipbridge.imputation.joint.sample import Draws, Sampled, sample
from zipbridge.imputation.prepared import Prepared

Shifts = Sequence[float | np.ndarray]


@dataclass(frozen=True)
class Completions:
    """A panel with several values for each gap, and all that is needed to draw them again."""

    prepared: Prepared
    draws: Draws
    seed: int
    assumption: Assumption

    def counts(self, number: int) -> np.ndarray:
        """One completed grid, by time and subject."""
        y = self.prepared.grid.y.copy()
        y[self.prepared.grid.gaps] = self.draws.values[0, number]
        return y

    def shifted(self, shifts: Shifts) -> list["Completions"]:
        """From the same random numbers, so that they differ by the shifts alone."""
        rng, m = np.random.default_rng(self.seed), self.draws.values.shape[1]
        draws = draw(self.prepared, self.assumption, m, rng, shifts, self.draws.spacing).draws
        return [replace(self, draws=draws._replace(values=values[None])) for values in draws.values]


def draw(
    prepared: Prepared, assumption: Assumption, m: int, rng: np.random.Generator, shifts: Shifts, spacing: int | None
) -> Sampled:
    varying: dict[str, Any] = {"designs": prepared.designs(), "grids": prepared.grids()} if prepared.covariates else {}
    references = assumption.references(prepared)
    return sample(prepared.grid, m, rng, shifts, spacing, assume=assumption.name, references=references, **varying)
