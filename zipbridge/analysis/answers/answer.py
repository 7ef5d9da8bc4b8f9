"""What every kind of answer offers to the terminal and to a report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from zipbridge.analysis.fits import Fits
from zipbridge.errors import DataError
from zipbridge.inference.joint_tests import JointTest
from zipbridge.model.answers.estimand import Comparison, Estimated, Means

_RESULT_COLUMNS = ("contrast", "estimate", "std_error", "df", "conf_low", "conf_high", "p_value", "identified")


class Shown(NamedTuple):
    """A table in words. Columns that are named by pairs have two header rows."""

    table: pd.DataFrame
    caption: str
    file: str  # the name of the table that has its numbers in full
    labels: int = 1  # the leading columns that hold levels


class Chart(NamedTuple):
    """Each panel has the columns ``x``, ``group``, ``estimate``, ``conf_low`` and ``conf_high``."""

    kind: str  # "course" over time, "levels" that stand apart, or a "curve"
    panels: Mapping[str, pd.DataFrame]  # by the label of the axis
    measure: str
    group: str | None
    caption: str
    points: pd.DataFrame | None = None  # the subjects' own means: ``x``, ``group`` and ``value``


@dataclass(frozen=True, eq=False)
class Answer:
    fits: Fits

    @cached_property
    def table(self) -> pd.DataFrame:
        raise NotImplementedError

    @cached_property
    def means(self) -> pd.DataFrame | None:
        return None

    @property
    def test(self) -> JointTest | None:
        return None

    @property
    def estimated(self) -> dict[str, Estimated]:
        """All that the model contributes to the sentences, by the name of its table."""
        return {}

    @property
    def first_comparison(self) -> Comparison | None:
        """None if the answer makes none with the formula's model."""
        return None

    @property
    def headlines(self) -> Sequence[Comparison]:
        """The comparisons whose tipping point is sought."""
        return ()

    def asked(self) -> str:
        """What is answered, as the rest of a sentence that begins "This analysis"."""
        raise NotImplementedError

    def findings(self) -> list[str]:
        raise NotImplementedError

    def shown(self) -> Shown:
        raise NotImplementedError

    def chart(self) -> Chart | None:
        return None

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table in full, by name."""
        return {name: found.table for name, found in self.estimated.items()}

    def details(self) -> list[Shown]:
        """What the first page has no room for."""
        return []

    def estimate(self, wanted: Means | Comparison) -> Estimated:
        return estimate(self.fits, wanted)


def estimate(fits: Fits, wanted: Means | Comparison) -> Estimated:
    found = Estimated.of(wanted, fits.answering.evidence)
    if taken := [name for name in found.estimand.grid.levels if name in _RESULT_COLUMNS]:
        raise DataError(f"The answer's tables have a column {taken[0]!r} of their own. Rename yours.")
    return found
