"""What the answers that rest on one comparison share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.analysis import roles
from zipbridge.analysis.answers.answer import Answer, Shown
from zipbridge.analysis.answers.phrases import Phrases, Row
from zipbridge.analysis.answers.shown import DETAIL_ROWS, FIRST_PAGE_ROWS, means_shown
from zipbridge.analysis.wording import ALPHA, capitalised, condition, estimated, joined, p_is, weakness
from zipbridge.columns import label_of
from zipbridge.inference.joint_tests import JointTest
from zipbridge.model.answers.estimand import Comparison, Estimated

MOST_NAMED = 3  # in one sentence
MeansByLabels = dict[tuple[str, ...], float]  # the labels of `by`, then that of the compared level


@dataclass(frozen=True, eq=False)
class Compared(Answer):
    comparison: Comparison

    @cached_property
    def found(self) -> Estimated:
        return self.estimate(self.comparison)

    @cached_property
    def found_means(self) -> Estimated:
        return self.estimate(self.comparison.means)

    @cached_property
    def compared(self) -> pd.DataFrame:
        return self.found.table

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.compared

    @cached_property
    def means(self) -> pd.DataFrame:
        return self.found_means.table

    @property
    def test(self) -> JointTest | None:
        return None if self.is_sparse else self.found.test

    @property
    def estimated(self) -> dict[str, Estimated]:
        return {"comparisons": self.found, "means": self.found_means}

    @property
    def first_comparison(self) -> Comparison:
        return self.comparison

    @property
    def headlines(self) -> Sequence[Comparison]:
        return [self.comparison]

    @property
    def column(self) -> str:
        return self.comparison.columns[0]

    @property
    def phrases(self) -> Phrases:
        return Phrases(self.fits, self.comparison)

    @property
    def is_sparse(self) -> bool:
        return any(name in self.fits.question.sparse for name in self.comparison.columns)

    @property
    def start(self) -> str:
        """How a sentence about the mean begins."""
        baseline = self.fits.baseline
        return "The" if baseline is None else f"After {baseline.label}, and adjusted for it, the"

    def shown(self) -> Shown:
        return self._shown(FIRST_PAGE_ROWS)

    def details(self) -> list[Shown]:
        whole = [self._shown(DETAIL_ROWS)] if len(self.compared) > FIRST_PAGE_ROWS else []
        keys = [*self.comparison.by, *self.comparison.columns]
        return [*whole, means_shown(self.means, keys, self.phrases.measure, "means")]

    def _shown(self, most: int) -> Shown:
        """The comparisons, in at most so many rows."""
        raise NotImplementedError

    def rows(self, table: pd.DataFrame) -> list[Row]:
        """A level with too few subjects has no test."""
        sparse = set(self.fits.question.sparse.get(self.column, ()))
        rows = self.phrases.rows(table)
        return [row if sparse.isdisjoint(row.levels) else row._replace(p_value=np.nan) for row in rows]

    def where(self, row: Row) -> str:
        """As "where stage is boll"."""
        return "where " + " and ".join(condition(*pair) for pair in zip(self.comparison.by, row.where, strict=True))

    def variant(self, **changes: Any) -> Comparison:
        """Another comparison of the same means: against the first level, unless `changes` say otherwise."""
        plain: dict[str, Any] = {"reference": None, "pairs": False, "contrasts": None, "adjust": "holm"}
        return replace(self.comparison, **plain | changes)

    def interaction(self, other: str) -> Estimated:
        """How the comparisons change with another column, at just as many values as the model can tell apart."""
        formula, at = self.fits.modelled_formula, dict(self.comparison.at)
        for name, beside in ((self.column, other), (other, self.column)):
            if self._is_measurement(name):
                size = max(roles.freedom(name, formula, self.fits.seen, beside), 1) + 1
                is_later = self.fits.baseline is not None and name == self.fits.baseline.time
                at[name] = roles.evenly(at[name], size) if is_later else roles.spread_values(self.fits.seen[name], size)
        own = {} if self.comparison.pairs or self._is_measurement(self.column) else self._own_sides
        return self.estimate(self.variant(columns=[self.column, other], by=(), at=at, **own))

    def _is_measurement(self, name: str) -> bool:
        return roles.is_measurement(name, self.fits.modelled_formula, self.fits.seen)

    @property
    def _own_sides(self) -> dict[str, Any]:
        return {"reference": self.comparison.reference, "contrasts": self.comparison.contrasts}

    def dependence(self, other: str, found: Estimated) -> str:
        """The sentence reads the same from either column, so that it is said once."""
        both, test = joined(sorted([self.column, other])), None if self.is_sparse else found.test
        if test is None:
            return f"The data allow no test of whether the effects of {both} depend on each other."
        figures = p_is(test.p_value)
        columns = found.table.columns[:2]
        if len(found.table) == 1 and not any(
            roles.is_measurement(one, self.fits.modelled_formula, self.fits.seen) for one in columns
        ):
            size = estimated(next(found.table.itertuples()), "95% interval ")
            figures += (
                f"; their {self.phrases.scale} of {self.phrases.scale}s is {size.replace(' (', ', ').rstrip(')')}"
            )
        if test.p_value < ALPHA:
            return f"The effects of {both} depend on each other ({figures})."
        return f"The data do not show that the effects of {both} depend on each other ({figures}).{weakness(test)}"

    def clear_ones(self, rows: list[Row], where: str = "", means: MeansByLabels | None = None) -> str:
        """The clearest comparisons in one sentence, and what the others show."""
        phrases, one_base = self.phrases, len({row.base for row in rows}) == 1
        tested = sorted((row for row in rows if not math.isnan(row.p_value)), key=phrases.clearest_first)
        if not tested:
            return "No comparison can be tested: the data give no sound interval for one."

        def described(row: Row, is_first: bool) -> str:
            sides = self.mean_of(row, means)
            figures = phrases.figures(row, in_full=is_first, more=phrases.gap(*sides) if sides else "")
            return f"{phrases.size(row)} for {row.own}{'' if one_base else f' than for {row.base}'} {figures}"

        clear = [row for row in tested if row.is_clear]
        subject = f"the {phrases.subject}" if where or self.comparison.scale == "odds" else "it"
        against = capitalised(" ".join(filter(None, [where, f"against {rows[0].base}," if one_base else "", subject])))
        if len(tested) == 1 and not clear:
            return f"{against} {phrases.verb} {described(tested[0], True)}, which may be chance."
        if not clear:
            none = "neither" if len(tested) == 2 else f"none of the {len(tested):,}"
            return (
                f"{against} {phrases.verb} {described(tested[0], True)}. That is the nearest to a clear difference, "
                f"but {none} is clear once their number is allowed for."
            )
        sizes = [described(row, not place) for place, row in enumerate(clear[:MOST_NAMED])]
        sentence = f"{against} {phrases.verb} {joined(sizes)}."
        if len(clear) > MOST_NAMED:
            more = len(clear) - MOST_NAMED
            return f"{sentence} {'One more differs' if more == 1 else f'Another {more:,} also differ'} clearly."
        rest = [row.own if one_base else f"{row.own} against {row.base}" for row in tested[len(clear) :]]
        return f"{sentence} No clear difference is shown for {joined(rest, 4)}." if rest else sentence

    def mean_of(self, row: Row, means: MeansByLabels | None = None) -> list[float]:
        """The means of a row's two sides, if each is one level."""
        means = self._own_means if means is None else means
        if self.comparison.contrasts is not None and len(row.levels) > 2:
            return []
        return [means[*map(label_of, row.where), label] for label in row.levels]

    def by_labels(self, means: pd.DataFrame) -> MeansByLabels:
        keys = means[[*self.comparison.by, self.column]].to_numpy(object)
        return dict(zip((tuple(map(label_of, key)) for key in keys), means["estimate"], strict=True))

    @cached_property
    def _own_means(self) -> MeansByLabels:
        return self.by_labels(self.means)
