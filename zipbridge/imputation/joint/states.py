"""What is kept of the chain behind multiple imputations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zipbridge.imputation.joint.margins import Margins


class GapState(NamedTuple):
    """Of the gaps, in the grid's own order."""

    scores: np.ndarray
    margins: Margins


@dataclass(frozen=True)
class Draws:
    states: Sequence[GapState]  # one for each imputation, or none if there is no gap
    m: int
    trace: np.ndarray  # some summaries, at every sweep
    traced: tuple[str, ...]  # their names
    spacing: int  # sweeps between imputations
    random_terms: tuple[str, ...] = ()  # those of the formula that had too many columns to be fixed
    delta: float | np.ndarray = 0.0  # added to each gap's η

    @cached_property
    def values(self) -> np.ndarray:
        """A row for each imputation, and a column for each gap."""
        values = np.empty((self.m, len(self.states[0].scores) if self.states else 0))
        for row, (scores, margins) in zip(values, self.states, strict=False):
            row[:] = margins.as_recorded(margins.counts(scores, self.delta))
        return values

    def shifted(self, delta: float | np.ndarray) -> "Draws":
        """The same states under another delta, which takes no part in the chain."""
        return replace(self, delta=delta) if np.any(delta != self.delta) else self
