"""Several completions of one panel, and the same again under other deltas."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zipbridge.imputation.assumption import Assumption
from zipbridge.imputation.joint.sample import Sampled, sample
from zipbridge.imputation.joint.states import Draws
from zipbridge.imputation.prepared import Prepared

Shift = float | np.ndarray  # of η: a number, or an array that broadcasts to the grid


@dataclass(frozen=True)
class Completions:
    """A panel with several values for each gap."""

    prepared: Prepared
    draws: Draws
    seed: int
    assumption: Assumption

    def counts(self, number: int) -> np.ndarray:
        """One completed grid, by time and subject."""
        y = self.prepared.grid.y.copy()
        y[self.prepared.grid.gaps] = self.draws.values[number]
        return y

    def shifted(self, shifts: Sequence[Shift]) -> list["Completions"]:
        """From the same states of the chain, so that they differ by the shifts alone."""
        gaps = self.prepared.grid.gaps
        return [replace(self, draws=self.draws.shifted(np.broadcast_to(shift, gaps.shape)[gaps])) for shift in shifts]


def draw(prepared: Prepared, assumption: Assumption, m: int, rng: np.random.Generator, spacing: int | None) -> Sampled:
    grids, references = prepared.grids() if prepared.covariates else (), assumption.references(prepared)
    return sample(prepared.grid, m, rng, spacing, assume=assumption.name, references=references, grids=grids)
