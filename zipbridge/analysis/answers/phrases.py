"""A comparison's rows in the field's words."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.analysis import roles
from zipbridge.analysis.fits import Fits
from zipbridge.analysis.wording import ALPHA, DASH, amount, digits_for, joined, level_name, limits, p_is, per, percent
from zipbridge.columns import label_of
from zipbridge.model.answers.estimand import Comparison

_FOLD_FROM = 4  # a larger ratio is hard to read as a percentage
_SCALE_NAMES = {"ratio": "ratio", "difference": "difference", "odds": "odds ratio"}


class Row(NamedTuple):
    """One comparison, with its two sides named."""

    own: str
    base: str
    levels: tuple[str, ...]  # the labels of the levels in it, its own first
    against: Sequence[str]  # the label of the level that it is set against, in each compared column
    where: tuple[Any, ...]  # its levels of `by`
    estimate: float
    conf_low: float
    conf_high: float
    p_value: float

    @property
    def is_clear(self) -> bool:
        return self.p_value < ALPHA


def measure(fits: Fits, part: str = "both") -> str:
    """What the means are of, as "mean larvae per day"."""
    response, exposure, size = fits.panel.response, roles.exposure_of(fits.formula), fits.question.per
    if part == "zero":
        return "chance of a zero" if fits.request.hurdle else "chance of a structural zero"
    if fits.request.of_proportions:
        return f"mean proportion of {response}" if part == "both" else f"mean non-zero proportion of {response}"
    if fits.request.is_bounded:
        return f"proportion of {response}" if part == "both" else f"count part's proportion of {response}"
    rate = "" if exposure is None or size is None else f" {per(exposure, size)}"
    return f"mean {response}{rate}" if part == "both" else f"count part's mean {response}{rate}"


@dataclass(frozen=True)
class Phrases:
    fits: Fits
    comparison: Comparison

    @property
    def measure(self) -> str:
        return measure(self.fits, self.comparison.part)

    @property
    def subject(self) -> str:
        """What is higher or lower."""
        return (
            re.sub("chance|(mean )?proportion", "odds", self.measure, count=1)
            if self.comparison.scale == "odds"
            else self.measure
        )

    @property
    def scale(self) -> str:
        return _SCALE_NAMES[self.comparison.scale]

    @property
    def is_relative(self) -> bool:
        return self.comparison.scale != "difference"

    @property
    def held(self) -> str:
        """Where the user's `at` holds other covariates, as " at week 9"."""
        own = (*self.comparison.columns, *self.comparison.by)
        listed = {name: value if isinstance(value, list) else [value] for name, value in self.fits.request.at.items()}
        places = [f"{name} {joined(values)}" for name, values in listed.items() if name not in own]
        return f" at {joined(places)}" if places else ""

    def rows(self, table: pd.DataFrame) -> list[Row]:
        name, contrasts, rows = self.comparison.columns[0], self.comparison.contrasts, []
        where, sides_of = table[list(self.comparison.by)].to_numpy(object), table.attrs["against"]
        for level, place, row in zip(table[name], where, table.itertuples(), strict=True):
            label = label_of(level)
            other, *_ = against = sides_of[label][row.contrast]
            if contrasts is None:
                sides = level_name(name, level), level_name(name, like(other, level)), (label, other)
            else:
                weights = contrasts[level]
                own, base = ([one for one in weights if sign * weights[one] > 0] for sign in (1, -1))
                sides = _together(name, own), _together(name, base), (*own, *base)
            rows.append(Row(*sides, against, tuple(place), row.estimate, row.conf_low, row.conf_high, row.p_value))
        return rows

    def clearest_first(self, row: Row) -> tuple[float, float]:
        """A key to sort by. Adjusted p-values are often tied, so the size against its interval then decides."""
        values = np.array([row.estimate, row.conf_low, row.conf_high])
        with np.errstate(all="ignore"):
            size, low, high = np.log(values) if self.is_relative else values
            return row.p_value, -float(np.nan_to_num(abs(size) / (high - low)))

    @property
    def verb(self) -> str:
        return "are" if self.comparison.scale == "odds" else "is"

    @property
    def it_is(self) -> str:
        """After a sentence about the means. Their odds have to be named."""
        return "the odds are" if self.comparison.scale == "odds" else "it is"

    def is_higher(self, row: Any) -> bool:
        return bool(row.estimate > (1 if self.is_relative else 0))

    def size(self, row: Any) -> str:
        """As "60% lower"."""
        if self.is_relative and row.estimate >= _FOLD_FROM:
            return f"{amount(row.estimate)}-fold higher"
        how_much = percent(row.estimate - 1) if self.is_relative else amount(abs(row.estimate))
        return f"{how_much} {'higher' if self.is_higher(row) else 'lower'}"

    def figures(self, row: Any, *, in_full: bool = True, with_p: bool = False, more: str = "") -> str:
        """As "(ratio 0.400, 95% interval 0.301 to 0.532; p < 0.001)"."""
        digits, scale = digits_for(row), self.scale
        if len(self.comparison.columns) > 1:
            scale = f"{scale} of {scale}s"
        text, ends = f"{scale} {amount(row.estimate, digits)}", limits(row, digits)
        if ends != DASH:
            text += f", 95% interval {ends}" if in_full else f", {ends}"
        notes = [more, p_is(row.p_value) if with_p and not math.isnan(row.p_value) else ""]
        return f"({'; '.join([text, *filter(None, notes)])})"

    def change(self, row: Any) -> str:
        """As "−60% (−70% to −47%)"."""
        if math.isnan(row.estimate):
            return DASH
        estimate, low, high = (_signed(ratio) for ratio in (row.estimate, row.conf_low, row.conf_high))
        return f"{estimate} ({low} to {high})" if limits(row)[0].isdigit() else estimate

    def gap(self, own: float, base: float) -> str:
        """The difference in counts, as "3.30 fewer"."""
        are_counts = self.comparison.part != "zero" and not self.fits.request.is_bounded
        if not (self.is_relative and are_counts) or math.isnan(own - base):
            return ""
        return f"{amount(abs(own - base))} {'more' if own > base else 'fewer'}"

    def sentence(
        self, row: Row, start: str = "The", means: Sequence[float] = (), at: str = "for", *, is_aside: bool = False
    ) -> str:
        """One comparison in full. `means` are those of its two sides. An aside follows another's verdict."""
        if math.isnan(row.estimate):
            why = f"the observed {self.fits.noun}s do not give both means"
            return f"The data cannot compare {row.own} with {row.base}: {why}."
        counts = ""
        if means and not math.isnan(sum(means)):
            gap = self.gap(*means)
            counts = f" That is {amount(means[0])} against {amount(means[1])}{f', or {gap}' if gap else ''}."
        claim = f"{start} {self.subject}{self.held} {self.verb} {self.size(row)} {at} {row.own} than {at} {row.base}"
        if math.isnan(row.p_value):
            return f"{claim} {self.figures(row)}, but the data give no sound test of that.{counts}"
        if row.is_clear:
            return f"{claim} {self.figures(row, with_p=True)}.{counts}"
        if is_aside:
            return f"{claim} {self.figures(row, with_p=True)}, which may be chance.{counts}"
        verdict = f"The data do not show a clear difference between {row.own} and {row.base} ({p_is(row.p_value)})."
        return f"{verdict} {claim} {self.figures(row)}, which may be chance.{counts}"


def like(label: str, level: Any) -> Any:
    """A measurement's label as a number again, so that it is rounded alike."""
    return float(label) if isinstance(level, float) else label


def _together(name: str, labels: list[str]) -> str:
    named = joined(level_name(name, label) for label in labels)
    return named if len(labels) == 1 else f"{named} together"


def _signed(ratio: float) -> str:
    if math.isnan(ratio):
        return DASH
    return f"{'+' if ratio >= 1 else '−'}{percent(ratio - 1).removeprefix('over ')}"
