"""The answer to --compare, in the study's own words."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.analysis.course import course
from zipbridge.analysis.draws import MultipleImputation
from zipbridge.columns import label_of
from zipbridge.inference.joint_tests import JointTest
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.overview import time_columns
from zipbridge.panel.panel import Panel
from zipbridge.report.changes import change_alike
from zipbridge.report.page import Page
from zipbridge.report.plots.first_page import along, over_time
from zipbridge.report.question import MOST_GROUPS, Question, evenly, is_graded
from zipbridge.report.wording import ALPHA, DASH, amount, estimated, joined, level_name, p_cell, p_is, per

_MOST_ROWS = 10
_MOST_TIMES = 6
_MOST_NAMED = 3
_MOST_CURVES = 3


@dataclass(frozen=True)
class Comparison:
    question: Question
    panel: Panel
    observed: Fit
    fit: Fit | PooledFit
    draws: MultipleImputation | None
    means: Mapping[str, pd.DataFrame]  # by column, as are the comparisons
    comparisons: Mapping[str, pd.DataFrame]
    over_time: Mapping[str, pd.DataFrame]  # "means" and "comparisons" at each time, where the model has them

    @property
    def column(self) -> str | None:
        """The one factor that is compared, if that is the question."""
        names = list(self.comparisons)
        return names[0] if len(names) == 1 and not self._graded(names[0]) else None

    @property
    def exposure(self) -> str | None:
        return next((name for name, value in self.question["at"].items() if value == 1), None)

    @property
    def measure(self) -> str:
        return f"mean {self.panel.response}" + (f" {per(self.exposure)}" if self.exposure else "")

    def asked(self) -> str:
        if not self.comparisons:
            return f"This report follows the {self.measure} over time."
        if (name := self.column) is None:
            return f"This report asks how the {self.measure} changes with {joined(self.comparisons)}."
        levels = self.means[name][name]
        if len(levels) == 2:
            return f"This report compares the {self.measure} between {joined(level_name(name, one) for one in levels)}."
        return f"This report compares the {self.measure} between the {len(levels):,} levels of {name}."

    def found(self) -> list[str]:
        if (name := self.column) is None:
            return [line for name in self.comparisons for line in self._overall(name)]
        return [*self._change(name), *self._overall(name), self._ranking(name)]

    def draw(self, page: Page) -> None:
        name, time, ylabel = self.column, self.question["time"], self.measure[0].upper() + self.measure[1:]
        if name is None and (graded := [one for one in self.comparisons if self._graded(one)]):
            curves = {one: self._curve(one) for one in graded[:_MOST_CURVES]}
            caption = f"The model's {self.measure} along {joined(curves)}, all else as it is, with 95% intervals."
            page.figure(along(curves, ylabel), caption)
            return
        group = next((one for one in self.comparisons if len(self.means[one]) <= MOST_GROUPS), None)
        clock = self.panel.time
        if group == name and name is not None and "means" in self.over_time:
            table = self.over_time["means"].rename(columns={name: "group", time: "time"})
            caption, clock = f"The model's {self.measure} by {name} and {time}, with 95% intervals.", str(time)
        else:
            tables = [self.panel.data] if self.draws is None else self.draws.datasets
            group = None if group in time_columns(self.panel) else group
            table = course(self.panel, tables, group, self.exposure)
            page.save("course", table)
            when = "in periods with about equally many visits" if self.panel.visits != "shared" else f"at each {clock}"
            by = f", by {group}" if group else ", all subjects together"
            caption = f"The plain {self.measure} {when}{by}, with 95% intervals. The model plays no part in it."
        page.figure(over_time(table, clock, ylabel, group), caption)

    def tabulate(self, page: Page) -> None:
        name, by_time = self.column, self.over_time.get("comparisons")
        if name is not None and by_time is not None and len(self.means[name]) == 2:
            self._table_by_time(page, name, by_time)
        elif name is not None:
            levels_table(page, name, self.means[name], self.comparisons[name], self.measure, _MOST_ROWS)
        elif self.comparisons:
            self._table_of_columns(page)

    def _graded(self, name: str) -> bool:
        return is_graded(self.panel.data[name], self.observed.specification.coding.formula)

    def _reference(self, name: str) -> Any:
        return reference_of(name, self.means[name], self.comparisons[name])

    def _name(self, name: str, level: Any) -> str:
        return f"{name} {_value(level)}" if self._graded(name) else level_name(name, level)

    def _against(self, row: Any, label: str = "") -> str:
        size = estimated(row, label)
        return f"is {size} times" if self.question["scale"] == "ratio" else f"differs by {size} from"

    def _overall(self, name: str) -> list[str]:
        table, base = self.comparisons[name], self._name(name, self._reference(name))
        rows = list(zip(table[name], table.itertuples(), strict=True))
        averaged = f"Averaged over {self.question['time']}, the" if self.question["interacts"] else "The"
        if len(rows) == 1:
            row, own = rows[0][1], self._name(name, rows[0][0])
            if not row.identified:
                return [f"The data cannot compare {own} with {base}: the observed counts do not determine both means."]
            at = "at" if self._graded(name) else "for"
            sentence = f"{averaged} {self.measure} {at} {own} {self._against(row, '95% interval ')} that {at} {base}"
            if name in self.question["sparse"]:
                return [f"{sentence}."]
            if np.isnan(row.p_value):
                return [f"{sentence}. The data give no interval for that."]
            higher = row.estimate > (self.question["scale"] == "ratio")
            if self._graded(name):
                clear = f"The count {'rises' if higher else 'falls'} with {name}"
                verdict = clear if row.p_value < ALPHA else f"The data do not show that {name} changes the count"
            else:
                clear = f"{'Rates' if self.exposure else 'Counts'} are {'higher' if higher else 'lower'} for {own}"
                verdict = clear if row.p_value < ALPHA else "The data do not show a difference"
            if self.question["interacts"] and self.column:
                return [f"{sentence} ({p_is(row.p_value)})."]
            return [f"{verdict} ({p_is(row.p_value)}). {sentence}."]
        if sparse := set(self.question["sparse"].get(name, ())):
            rows = [pair for pair in rows if sparse.isdisjoint(map(label_of, (pair[0], self._reference(name))))]
            return [self._against_reference(name, base, rows)]
        return [self._joint(name, averaged), self._against_reference(name, base, rows)]

    def _joint(self, name: str, averaged: str) -> str:
        test = self.comparisons[name].attrs.get("joint_test")
        if test is None:  # a single slope through several values needs none
            factor = any(name in one.columns for one in self.observed.specification.coding.levels)
            return f"The data allow no joint test of all the levels of {name}." * factor
        if test["p_value"] < ALPHA:
            return f"{averaged} {self.measure} differs between the levels of {name} ({p_is(test['p_value'])})."
        return f"Taken together, the levels of {name} do not differ clearly ({p_is(test['p_value'])})."

    def _against_reference(self, name: str, base: str, rows: list[tuple[Any, Any]]) -> str:
        tested = sorted((pair for pair in rows if not np.isnan(pair[1].p_value)), key=lambda pair: pair[1].p_value)
        if not tested:
            return f"No level can be tested against {base}: the data give no sound interval for a comparison."
        clear = [pair for pair in tested if pair[1].p_value < ALPHA]
        kind = self.question["scale"]
        if not clear:
            level, row = tested[0]
            return (
                f"No level differs clearly from {base} once the {len(tested):,} comparisons are allowed for. The "
                f"nearest is {level_name(name, level)}, with a {kind} of {estimated(row, '95% interval ')}."
            )
        named, parts = clear[:_MOST_NAMED], []
        for word, sign in (("higher", 1), ("lower", -1)):
            rows = [(level, row) for level, row in named if sign * (row.estimate - (kind == "ratio")) > 0]
            sizes = [f"{level_name(name, level)}, {estimated(row)}" for level, row in rows]
            parts += [f"{word} for {'; for '.join(sizes)}"] * bool(sizes)
        sentence = f"Against {base}, the mean is clearly {'; and '.join(parts)}. These are {kind}s with 95% intervals."
        if len(clear) > len(named):
            return f"{sentence} Another {len(clear) - len(named):,} also differ clearly."
        rest = [level_name(name, level) for level, _ in tested[len(clear) :]]
        return sentence + f" No clear difference is shown for {joined(rest, 4)}." * bool(rest)

    def _ranking(self, name: str) -> str:
        means = self.means[name].dropna(subset="estimate").sort_values("estimate", ascending=False)
        if len(means) < 2 * _MOST_NAMED:
            return ""
        named = [f"{level_name(name, level)} ({amount(mean)})" for level, mean in means[[name, "estimate"]].to_numpy()]
        return f"The highest means are for {joined(named[:_MOST_NAMED])}; the lowest is for {named[-1]}."

    def _change(self, name: str) -> list[str]:
        """Whether the levels change differently over time, where the model lets them."""
        if "changes" not in self.over_time:
            return []
        time, test, changes = self.question["time"], self._interaction, self.over_time["changes"]
        levels = self.means[name][name]
        who = joined(level_name(name, one) for one in levels) if len(levels) == 2 else f"the levels of {name}"
        if test is None:
            verdict = f"The data allow no test of whether {who} change differently over {time}."
        elif test.p_value < ALPHA:
            verdict = f"{who[0].upper()}{who[1:]} change differently over {time} ({p_is(test.p_value)})."
        else:
            verdict = f"The data do not show that {who} change differently over {time} ({p_is(test.p_value)})."
        if len(levels) > _MOST_NAMED + 1 or not changes["identified"].all():
            return [verdict]
        times = self.question["at"][str(time)]
        sizes = [
            f"{estimated(row, '95% interval ' * (row.Index == 0))} for {level_name(name, level)}"
            for level, row in zip(changes[name], changes.itertuples(), strict=True)
        ]
        verb = "is multiplied by" if self.question["scale"] == "ratio" else "changes by"
        return [f"{verdict} From {time} {times[0]} to {times[-1]} the mean {verb} {joined(sizes)}."]

    @cached_property
    def _interaction(self) -> JointTest | None:
        return None if self.question["sparse"] else change_alike(self.fit, self.question)

    def _curve(self, name: str) -> pd.DataFrame:
        values = self.panel.data[name].dropna().sort_values()
        low, high = values.iloc[[len(values) // 20, -(len(values) // 20) - 1]]
        low, high = (low, high) if low < high else values.iloc[[0, -1]]
        grid = [low + (high - low) * step / 8 for step in range(9)]
        return self.fit.means(name, at=self.question["compare"][name] | {name: grid})

    def _table_by_time(self, page: Page, name: str, by_time: pd.DataFrame) -> None:
        time, means = str(self.question["time"]), self.over_time["means"]
        places, shown = evenly(range(len(by_time)), _MOST_TIMES), dict[Any, Any]()
        rows = by_time.iloc[places]
        shown["", time] = list(rows[time])
        for level, own in means.groupby(name, sort=False, observed=True):
            shown["Mean (95% interval)", level_name(name, level)] = list(map(estimated, own.iloc[places].itertuples()))
        shown[self.question["scale"].capitalize(), rows["contrast"].iloc[0]] = list(map(estimated, rows.itertuples()))
        shown["", "p"] = list(rows["p_value"].map(p_cell))
        some = f", at {len(places)} of the {len(by_time)} times" * (len(places) < len(by_time))
        test = f" Test that the two means change alike: {self._interaction}." * (self._interaction is not None)
        page.table(pd.DataFrame(shown), f"The {self.measure} by {time}{some}.{test}", file="comparisons_by_time")

    def _table_of_columns(self, page: Page) -> None:
        rows, tests = [], []
        for name, table in self.comparisons.items():
            base = _value(self._reference(name))
            rows += [
                (name, f"{_value(level)} against {base}", estimated(row), p_cell(row.p_value))
                for level, row in zip(table[name], table.itertuples(), strict=True)
            ]
            if len(table) > 1 and "joint_test" in table.attrs and name not in self.question["sparse"]:
                tests.append(f" Joint test of {name}: {JointTest(**table.attrs['joint_test'])}.")
        graded = any(map(self._graded, self.comparisons))
        caption = f"Comparisons of the {self.measure}, all else as it is."
        caption += " A measurement is set at its upper and lower quartiles." * graded + "".join(tests)
        names = ["Covariate", "Compared", f"{self.question['scale'].capitalize()} (95% interval)", "p"]
        page.table(pd.DataFrame(rows, columns=names), caption, file="comparisons", most=_MOST_ROWS)


def reference_of(name: str, means: pd.DataFrame, comparisons: pd.DataFrame) -> Any:
    return means[name][~means[name].isin(comparisons[name])].iloc[0]


def levels_table(
    page: Page, name: str, means: pd.DataFrame, comparisons: pd.DataFrame, measure: str, most: int
) -> None:
    """Each level's mean, and its comparison with the reference. Of too many levels, the extremes are shown."""
    base, total = reference_of(name, means, comparisons), len(comparisons)
    kind = "Ratio" if comparisons["contrast"].iloc[0].endswith(f" / {label_of(base)}") else "Difference"
    own = dict(zip(means[name], map(estimated, means.itertuples()), strict=True))
    known = comparisons.sort_values("estimate").dropna(subset="estimate")
    chosen = comparisons if total < most else known if len(known) < most else known.iloc[_ends(len(known), most - 2)]
    rows = [(base, own[base], "reference", DASH)]
    rows += [
        (level, own[level], estimated(row), p_cell(row.p_value))
        for level, row in zip(chosen[name], chosen.itertuples(), strict=True)
    ]
    caption = f"The {measure} at each level of {name}, against {level_name(name, base)}."
    caption += f" Of {total:,} comparisons, the {len(chosen)} lowest and highest are shown." * (len(chosen) < total)
    caption += " The p-values allow for their number (Holm); the intervals do not." * (total > 1)
    if (test := comparisons.attrs.get("joint_test")) and name not in page.options["question"]["sparse"]:
        caption += f" {'Joint test' if total > 1 else 'Test'} that the means are equal: {JointTest(**test)}."
    names = [name, "Mean (95% interval)", f"{kind} (95% interval)", "p"]
    page.table(pd.DataFrame(rows).set_axis(names, axis=1), caption, file="comparisons", labels=1)


def _ends(size: int, most: int) -> list[int]:
    return [*range(most // 2), *range(size - most + most // 2, size)]


def _value(level: Any) -> str:
    return amount(level) if isinstance(level, float) and not level.is_integer() else label_of(level)
