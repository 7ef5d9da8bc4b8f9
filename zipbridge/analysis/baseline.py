"""Counts from before treatment, which all the arms are taken to share (Liang and Zeger 2000).

At the baseline every subject is put in one arm, so the model has a single mean there. A subject's baseline count then
tells the fit how high that subject runs, through the dependence of its counts, and the arms are compared at the later
times alone. That is the analysis of covariance of a count, and it needs no logarithm of 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.analysis import roles
from zipbridge.analysis.question import Question
from zipbridge.columns import is_factor, label_of, with_columns
from zipbridge.errors import DataError
from zipbridge.formula.parse import Formula, Token, as_printed, columns_of, label_of_term, r_name
from zipbridge.levels import find_level
from zipbridge.panel.overview import time_codes
from zipbridge.panel.panel import Panel

_MOST_TIMES = 24  # at each of which the arms get a mean of their own, and over which a mean is averaged


@dataclass(frozen=True)
class Baseline:
    panel: Panel
    formula: Formula  # the user's
    treatments: Sequence[str]  # what is compared: columns, or terms
    times: pd.Series  # all of them, in order
    last: int  # the place among those of the last time before treatment

    @classmethod
    def of(cls, panel: Panel, formula: Formula, question: Question, time: str) -> "Baseline":
        if len(panel.time_columns) != 1:
            raise DataError(
                "baseline= (--baseline) names a time, so it needs one column of times: give time= (--time)."
            )
        firsts = np.unique(time_codes(panel), return_index=True)[1]
        times = panel.data[panel.time_columns[0]].iloc[firsts].reset_index(drop=True)
        last = find_level(time, times, panel.time)
        if last == len(times) - 1:
            raise DataError(f"The baseline {time} is the last {panel.time}, so nothing comes after it.")
        treatments = [comparison.columns[0] for comparison in question.comparisons]
        columns = [column for name in treatments for column in roles.columns_behind(name, formula)]
        if not treatments or len(roles.clocks(panel, columns)) == len(columns):
            raise DataError(
                "baseline= (--baseline) adjusts a comparison of treatments: name them with compare= (--compare). To "
                "set after against before, compare the times and leave the baseline out."
            )
        return cls(panel, formula, treatments, times, last)

    @property
    def time(self) -> str:
        return self.panel.time_columns[0]

    @property
    def label(self) -> str:
        return f"{self.time} {label_of(self.times.iloc[self.last])}"

    @property
    def later(self) -> np.ndarray:
        """For each row of the panel's table, whether it comes after the baseline."""
        return time_codes(self.panel) > self.last

    @property
    def later_times(self) -> list[Any]:
        """Of very many, some that are spread as the rows are."""
        later = self.times.iloc[self.last + 1 :]
        if len(later) <= _MOST_TIMES or self.panel.visits == "shared":
            return list(later)
        places = np.sort(time_codes(self.panel)[self.later])
        return list(self.times.iloc[np.unique(roles.evenly(list(places), _MOST_TIMES))])

    def about_later_times(self, question: Question) -> Question:
        """Unless the user chose the times."""
        at = {self.time: self.later_times}
        comparisons = (replace(one, at=at | dict(one.at)) for one in question.comparisons)
        return replace(question, comparisons=tuple(comparisons))

    def with_one_arm(self, table: pd.DataFrame) -> pd.DataFrame:
        """`table` is the panel's, completed or not. Its rows at the baseline all get one treatment, the first."""
        later, shared = self.later, {}
        for name in self._treatment_columns:
            first = self.panel.data[name].dropna().sort_values().iloc[0]
            shared[name] = table[name].where(later, first)
        return with_columns(table, shared)

    def for_analysis(self) -> str:
        """The user's formula, with a mean for the baseline, and an effect at the last time that is its own."""
        # What a treatment interacts with has its own effect at the baseline, so it is no matter which arm stands in.
        partners = [f"{term} * {self._after}" for term in self._partners]
        if self._lacks_own_course:
            return self._with(f"({self._effects}) * {self._each_time}", *partners)
        return self._with(*partners, *([] if self._has_each_time or partners else [self._after]))

    def for_imputation(self) -> str:
        """The draws keep each subject in its real arm, so the arms must be free to start alike and then to part."""
        more = [f"({self._effects}) * {term} * {self._after}" for term in self._partners]
        if self._lacks_own_course:
            more.append(f"({self._effects}) * {self._each_time}")
        elif not (self._has_each_time and self._interacts):
            more.append(f"({self._effects}) * {self._after}")
        return self._with(*more)

    @property
    def _interacts(self) -> bool:
        first = self.treatments[0]
        return self.time in [*roles.columns_behind(first, self.formula), *roles.modifiers(first, self.formula)]

    @property
    def _lacks_own_course(self) -> bool:
        return not self._interacts and self.panel.visits == "shared" and 1 < len(self.later_times) <= _MOST_TIMES

    @property
    def _has_each_time(self) -> bool:
        return self.time in self.formula.in_terms and self.formula.reads_as_groups(self.panel.data[self.time])

    @property
    def _each_time(self) -> str:
        return r_name(self.time) if is_factor(self.times) else f"factor({r_name(self.time)})"

    @property
    def _effects(self) -> str:
        """The variables through which the first treatment acts."""
        own = set(roles.columns_behind(self.treatments[0], self.formula))
        return " + ".join(one.text() for one in self.formula.variables if own & set(one.columns) and not one.is_offset)

    @property
    def _partners(self) -> list[str]:
        """The rest of each interaction that holds a treatment, the time apart."""
        aside = {self.time, *self._treatment_columns}
        terms = (term for term in self.formula.count.terms if self._treatment_columns & set(columns_of(term)))
        rests = (tuple(one for one in term if not aside & set(one.columns)) for term in terms)
        return list(dict.fromkeys(label_of_term(rest) for rest in rests if rest))

    @property
    def _treatment_columns(self) -> set[str]:
        columns = {column for name in self.treatments for column in roles.columns_behind(name, self.formula)}
        return columns - set(roles.clocks(self.panel, list(columns)))

    @property
    def _after(self) -> str:
        before, time = self.times.iloc[: self.last + 1], r_name(self.time)
        if pd.api.types.is_numeric_dtype(before) and not is_factor(before):
            return f"I({time} > {label_of(before.iloc[-1])})"
        texts = [as_printed(Token("text", label_of(one))) for one in before]
        return "I(" + " & ".join(f"{time} != {text}" for text in texts) + ")"

    def _with(self, *terms: str) -> str:
        formula = self.formula
        return f"{r_name(formula.response)} ~ {' + '.join([formula.count.text(), *terms])} | {formula.zero.text()}"
