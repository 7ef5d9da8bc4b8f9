"""Which comparison's tipping point an analysis seeks, and what it says of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipbridge.analysis import roles
from zipbridge.analysis.answers.answer import Answer
from zipbridge.analysis.answers.totals import Totals
from zipbridge.analysis.draws import MultipleImputation
from zipbridge.analysis.fits import Fits
from zipbridge.analysis.sensitivity import Moved, cells_at, tipping_table
from zipbridge.analysis.totals import CompletedCells
from zipbridge.analysis.wording import ALPHA, amount, capitalised, joined, level_name, value_of
from zipbridge.columns import label_of
from zipbridge.model.answers.estimand import Comparison, Estimated
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.overview import clock

DELTAS = (-2.0, -1.0, -0.5, 0.5, 1.0, 2.0)
_MOST_COMPARISONS = 12  # among more, one would always be about to tip
_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Tipping:
    fits: Fits
    draws: MultipleImputation
    comparisons: Sequence[Comparison]
    fit: Fit | PooledFit  # to the draws as they are
    refit: Callable[[MultipleImputation], Fit | PooledFit]
    is_trend: bool = False

    @classmethod
    def of(cls, fits: Fits, answer: Answer) -> "Tipping | None":
        """None if the answer rests on no imputed count, or draws no conclusion."""
        if (draws := fits.draws) is None:
            return None
        if isinstance(answer, Totals):
            if (trend := answer.trend) is None or answer.trend_fit is None or not fits.panel.missing.any():
                return None

            def refit(shifted: MultipleImputation) -> Fit | PooledFit:
                return trend.fitted_to(CompletedCells.drawn(shifted))

            return cls(fits, draws, [trend.comparison], answer.trend_fit, refit, is_trend=True)
        if not answer.headlines or not fits.panel.gaps.any() or fits.question.sparse:
            return None
        return cls(fits, draws, answer.headlines, fits.answering, fits.pooled)

    def table(self) -> pd.DataFrame | None:
        """None if there are too many comparisons."""
        unshifted = self._compared(self.fit)
        if len(unshifted) > _MOST_COMPARISONS:
            return None
        moved, scale = self.moved, self.comparisons[0].scale
        return tipping_table(self.draws, unshifted, lambda one: self._compared(self.refit(one)), moved, DELTAS, scale)

    @property
    def moved(self) -> Moved:
        """Those outside the reference, where one factor is compared. A baseline came before any treatment."""
        fits, (first, *others) = self.fits, self.comparisons
        name, data = first.columns[0], fits.panel.data
        moved = Moved(np.ones(fits.panel.y.shape, bool), noun=fits.noun)
        if not (
            others
            or self.is_trend
            or name not in data
            or data[name].hasnans
            or roles.is_measurement(name, fits.formula, data)
        ):
            moved = cells_at(self.draws, name, self._outside_reference(first))
        if fits.baseline is not None and not self.is_trend:
            moved = moved._replace(cells=moved.cells & (clock(fits.panel) > fits.baseline.last))
        return moved

    def sentence(self, table: pd.DataFrame) -> str:
        own = table[(table["delta"] == 0) & table["p_value"].notna()]
        if own.empty:
            return "There is none, since no comparison can be tested."
        whose, is_single = self._whose(), (table["delta"] == 0).sum() == 1
        if own["tipping_point"].isna().all():
            low, high = (amount(math.exp(delta), 2) for delta in (table["delta"].min(), table["delta"].max()))
            what = self._name(own["contrast"].iloc[0]) if is_single else f"each comparison{self._when}"
            span = f"anything from {low} to {high} times what was imputed"
            return f"Not reached. The conclusion on {what} holds if {whose} are {span}."
        row = own.loc[own["tipping_point"].abs().idxmin()]
        change = "would no longer be clear" if row["p_value"] < ALPHA else "would become clear"
        name, factor = capitalised(self._name(row["contrast"])), amount(math.exp(row["tipping_point"]), 2)
        sentence = f"{name} {change} if {whose} were {factor} times what was imputed."
        return sentence if is_single else f"{sentence} It is the first to tip."

    def _compared(self, fit: Fit | PooledFit) -> pd.DataFrame:
        """Each row's ``contrast`` tells it from the others."""
        tables = []
        for comparison in self.comparisons:
            # The evidence of both parts refers back to its fit, which would keep every delta's tables in memory.
            evidence = fit.overall.evidence if comparison.part == "both" else fit.evidence
            table, name = Estimated.of(comparison, evidence).table, comparison.columns[0]
            labels = list(table["contrast"])
            if pd.api.types.is_float_dtype(table[name]) and len(comparison.columns) == 1:
                labels = [" ".join(_rounded(word) for word in label.split(" ")) for label in labels]
            if len(self.comparisons) > 1 or roles.is_measurement(
                name, evidence.fits[0].specification.coding.formula, self.fits.panel.data
            ):
                labels = [f"{name} {label}" for label in labels]
            for by in comparison.by:
                labels = [
                    f"{label} for {level_name(by, level)}" for label, level in zip(labels, table[by], strict=True)
                ]
            tables.append(table.assign(contrast=labels))
            tables[-1].attrs = {}
        if len(tables) == 1:
            return tables[0]
        return pd.concat([table.loc[:, "contrast":] for table in tables], ignore_index=True)

    def _outside_reference(self, comparison: Comparison) -> list[object]:
        name = comparison.columns[0]
        if comparison.contrasts is not None:
            return [level for one in comparison.contrasts.values() for level, weight in one.items() if weight > 0]
        return list(comparison.estimand(self.fit.evidence.fits[0]).keys[name])

    def _whose(self) -> str:
        moved = self.moved
        odds = "the odds of " if self.fits.panel.proportions or self.fits.request.out_of is not None else ""
        if moved.column is None:
            return f"{odds}{moved}"
        names = [level_name(moved.column, level) for level in moved.levels]
        which = joined(names) if len(names) <= _MOST_NAMED else "all levels but the reference"
        return f"{odds}the missing {moved.noun}s of {which}"

    def _name(self, contrast: str) -> str:
        return "the trend" if self.is_trend else f"the comparison {contrast}{self._when}"

    @property
    def _when(self) -> str:
        first = self.comparisons[0]
        held = {name: value for name, value in first.at.items() if not isinstance(value, list)}
        times = roles.clocks(self.fits.panel, list(held))
        return f" at {times[0]} {label_of(held[times[0]])}" if times else ""


def _rounded(word: str) -> str:
    return word if word in ("/", "-") else value_of(float(word))
