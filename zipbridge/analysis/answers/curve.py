"""A dose, a trend or any other measurement: tested as a whole, and described by the turning points of its curve."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from zipbridge.analysis import roles
from zipbridge.analysis.answers.answer import Chart, Shown, estimate
from zipbridge.analysis.answers.charts import as_panel, group_labels
from zipbridge.analysis.answers.compared import Compared
from zipbridge.analysis.answers.shown import comparisons_shown, footnotes
from zipbridge.analysis.answers.within import Within
from zipbridge.analysis.fits import Fits
from zipbridge.analysis.wording import ALPHA, amount, capitalised, joined, level_name, p_is
from zipbridge.inference.joint_tests import JointTest
from zipbridge.model.answers.estimand import Comparison, Estimated

_DRAWN_POINTS = 41
_LEAST_PEAK = 1.02  # a peak this close to an end is only the curve levelling off


@dataclass(frozen=True, eq=False)
class Curve(Compared):
    drawn: Estimated  # the means along a fine grid

    @classmethod
    def of(cls, fits: Fits, comparison: Comparison) -> Self:
        name = comparison.columns[0]
        grid = replace(comparison, at={**comparison.at, name: _fine_grid(fits.seen[name])})
        drawn = estimate(fits, grid.means)
        values = comparison.at.get(name) or _compared_values(fits, comparison, drawn.table)
        return cls(fits, replace(comparison, at={**comparison.at, name: values}), drawn)

    @cached_property
    def whole(self) -> Estimated:
        """At one value more than the curve has coefficients, so that these are equal only if it is flat."""
        size = roles.freedom(self.column, self.fits.modelled_formula, self.fits.seen) + 1
        if size == 2 and len(self.compared) == self.found.estimand.families:
            return self.found
        values = roles.spread_values(self.fits.seen[self.column], size)
        return self.estimate(self.variant(at={**self.comparison.at, self.column: values}))

    @property
    def test(self) -> JointTest | None:
        return self.whole.test

    @cached_property
    def groups(self) -> Within:
        return Within(self.fits, self.comparison)

    @cached_property
    def interactions(self) -> dict[str, Estimated]:
        return self.groups.interactions

    @property
    def estimated(self) -> dict[str, Estimated]:
        found = super().estimated | {"curve": self.drawn, "whole_curve": self.whole}
        return found | {f"interaction{place or ''}": one for place, one in enumerate(self.interactions.values())}

    def asked(self) -> str:
        within = f", within each {joined(self.comparison.by)}" if self.comparison.by else ""
        return f"asks how the {self.phrases.measure} changes with {self.column}{within}"

    def findings(self) -> list[str]:
        rows = self.rows(self.compared)
        if self.comparison.by:
            last = [row for row in rows if row.levels == rows[-1].levels]
            dependence = [self.dependence(name, found) for name, found in self.interactions.items()]
            return [self.groups.in_each_group(last, "at"), self._verdict(), *dependence]
        if self.comparison.contrasts is not None:
            return [self._verdict(), *(self.phrases.sentence(row, self.start, at="at") for row in rows)]
        extremes, phrases = _turning_points(self.drawn.table, self.column), self.phrases
        wanted = level_name(self.column, extremes[self.column].iloc[1]) if len(extremes) > 2 else None
        row = next((row for row in rows if row.own == wanted), rows[-1])
        if np.isnan(row.estimate):
            return [self._verdict(), phrases.sentence(row)]
        sides = self.mean_of(row)
        gap = phrases.gap(*sides)
        counts = f"{amount(sides[0])} against {amount(sides[1])}{f', or {gap}' if gap else ''}"
        doubt = "" if row.is_clear else ", which may be chance"
        claim = capitalised(f"{phrases.it_is} {phrases.size(row)} at {row.own} than at {row.base}")
        size = f"{claim} {phrases.figures(row)}{doubt}: {counts}."
        return [" ".join(filter(None, [self._verdict(extremes), self._path(extremes), size]))]

    def chart(self) -> Chart | None:
        name, by, what = self.column, self.comparison.by, self.phrases.measure
        curve = as_panel(self.drawn.table, name, by)
        if curve["group"].nunique() > roles.MOST_GROUPS:
            return None
        if by and all(
            one in self.fits.seen and not roles.is_measurement(one, self.fits.modelled_formula, self.fits.seen)
            for one in by
        ):
            rows = self.fits.seen.dropna(subset=[self.fits.panel.response])
            ends = rows[name].groupby(np.array(group_labels(rows, by))).agg(["min", "max"]).reindex(curve["group"])
            curve = curve[
                (curve["x"].to_numpy() >= ends["min"]).to_numpy() & (curve["x"].to_numpy() <= ends["max"]).to_numpy()
            ]
        caption = f"The model's {what} along {name}, all else as it is, with 95% intervals."
        return Chart("curve", {name: curve}, what, joined(by) or None, caption)

    def _shown(self, most: int) -> Shown:
        phrases, by = self.phrases, self.comparison.by
        caption = f"The {phrases.measure}{phrases.held} compared at some values of {self.column}, all else as it is."
        in_family = len(self.compared) // self.found.estimand.families
        caption += footnotes(phrases, in_family, self.test, f"it does not change with {self.column}")
        return comparisons_shown(phrases, self.compared, by, caption, "comparisons", most)

    def _verdict(self, extremes: pd.DataFrame | None = None) -> str:
        what, name, test = f"{self.phrases.measure}{self.phrases.held}", self.column, self.test
        if test is None:
            return f"The data allow no test of whether the {what} changes with {name}."
        if test.p_value >= ALPHA:
            return f"The data do not show that the {what} changes with {name} ({p_is(test.p_value)})."
        verb = "changes"
        if extremes is not None and len(extremes) == 2:
            verb = "rises" if extremes["estimate"].iloc[1] > extremes["estimate"].iloc[0] else "falls"
        return f"{self.start} {what} {verb} with {name} ({p_is(test.p_value)})."

    def _path(self, extremes: pd.DataFrame) -> str:
        if len(extremes) <= 2:
            return ""
        points = list(zip(extremes[self.column], extremes["estimate"], strict=True))
        steps = []
        for place, ((_, before), (value, mean)) in enumerate(pairwise(points), 2):
            verb, extreme = ("rises", "a peak") if mean > before else ("falls", "a low")
            where = level_name(self.column, value)
            steps.append(
                f"{verb} to {amount(mean)} at {where}"
                if place == len(points)
                else f"{verb} to {extreme} of {amount(mean)} near {where}"
            )
        start = f"From {amount(points[0][1])} at {level_name(self.column, points[0][0])}"
        return f"{start} the fitted curve {', then '.join(steps)}."


def _fine_grid(column: pd.Series) -> list[Any]:
    low, high = roles.spread_values(column, 2)
    points = pd.Series([low + (high - low) * step / (_DRAWN_POINTS - 1) for step in range(_DRAWN_POINTS)])
    is_whole = pd.api.types.is_numeric_dtype(column) and not (column.dropna() % 1).any()
    return list((points.round() if is_whole and column.nunique() > roles.MOST_DOSES else points).drop_duplicates())


def _turning_points(curve: pd.DataFrame, name: str) -> pd.DataFrame:
    """The curve's ends, and between them its highest and its lowest point."""
    curve = curve.dropna(subset="estimate")
    if len(curve) < 2:
        return curve
    means = curve["estimate"].to_numpy()
    places = {0, len(means) - 1}
    if means.max() > _LEAST_PEAK * means[[0, -1]].max():
        places.add(int(means.argmax()))
    if means.min() * _LEAST_PEAK < means[[0, -1]].min():
        places.add(int(means.argmin()))
    return curve.iloc[sorted(places)][[name, "estimate"]]


def _compared_values(fits: Fits, comparison: Comparison, curve: pd.DataFrame) -> list[Any]:
    """Each dose; the quartiles of a straight line; or a curve's ends and turning points. Within groups, only two."""
    name = comparison.columns[0]
    values = fits.seen[name].dropna().sort_values()
    if comparison.reference is not None or comparison.contrasts is not None:
        return (
            list(values.drop_duplicates()) if values.nunique() <= roles.MOST_DOSES else _with_named(values, comparison)
        )
    if values.nunique() <= roles.MOST_DOSES:
        return list(values.iloc[[0, -1]] if comparison.by else values.drop_duplicates())
    if roles.freedom(name, fits.modelled_formula, fits.seen) == 1:
        return roles.quartiles(values)
    extremes = [] if comparison.by else list(_turning_points(curve, name)[name])
    return extremes if len(extremes) >= 2 else roles.spread_values(values, 2)


def _with_named(values: pd.Series, comparison: Comparison) -> list[Any]:
    """The values that a reference or a contrast names, beside the quartiles."""
    named = [comparison.reference, *(level for one in (comparison.contrasts or {}).values() for level in one)]
    given = pd.Series([one for one in named if one is not None]).astype(values.dtype)
    return sorted({*roles.quartiles(values), *given})
