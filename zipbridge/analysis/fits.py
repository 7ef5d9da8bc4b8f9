"""The draws and the fits that an analysis rests on. Each is made when it is first needed, and once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from zipbridge.analysis.baseline import Baseline
from zipbridge.analysis.clustering import OF_AN_ANALYSIS
from zipbridge.analysis.draws import MultipleImputation
from zipbridge.analysis.family import Choice, choose_beta, choose_family, has_bar
from zipbridge.analysis.multiple_impute import multiple_impute
from zipbridge.analysis.pooled_fit import pooled_fit
from zipbridge.analysis.question import Question
from zipbridge.analysis.quiet import quietly
from zipbridge.analysis.request import Request
from zipbridge.analysis.roles import exposures
from zipbridge.analysis.totals import CompletedCells
from zipbridge.analysis.wording import noun_of
from zipbridge.columns import as_numbers
from zipbridge.formula.parse import Formula, parse
from zipbridge.imputation.prepared import prepare
from zipbridge.model.families import BETA, FAMILIES
from zipbridge.model.fit import fit
from zipbridge.model.fitted import Fit
from zipbridge.model.law import Part
from zipbridge.model.pooled import PooledFit
from zipbridge.model.solution import Solution
from zipbridge.panel.panel import Panel


@dataclass(frozen=True, eq=False)
class Fits:
    panel: Panel
    formula: Formula  # the user's
    request: Request
    question: Question
    baseline: Baseline | None
    _likelihoods: dict[tuple[str, str], Fit] = field(default_factory=dict)

    @property
    def noun(self) -> str:
        return noun_of(self.panel)

    @cached_property
    def has_gaps(self) -> bool:
        """Whether a row of the table lacks its count or a covariate."""
        panel = self.panel
        return bool(panel.gaps.any() or panel.data[self.formula.covariates][panel.planned_rows].isna().any(axis=None))

    @cached_property
    def imputation_formula(self) -> str:
        return self.formula.text() if self.baseline is None else self.baseline.for_imputation()

    @cached_property
    @quietly
    def draws(self) -> MultipleImputation | None:
        """Totals also need the counts that have no row."""
        request = self.request
        if not self.has_gaps and not (self.question.totals and self.panel.missing.any()):
            return None
        design: dict[str, Any] = {"cluster": list(request.cluster) or None, "out_of": request.out_of}
        design |= {"family": request.family} if request.of_proportions else {}
        return multiple_impute(
            self.imputation_formula, self.panel, m=request.m, seed=request.seed, **design | request.drawing
        )

    @cached_property
    @quietly
    def cells(self) -> CompletedCells:
        if self.draws is not None:
            return CompletedCells.drawn(self.draws)
        return CompletedCells.observed(prepare(self.formula.text(), self.panel))

    @cached_property
    def seen(self) -> pd.DataFrame:
        """The table as it is modelled, with no count where a covariate is missing."""
        panel = self.panel
        known = panel.data[self.formula.covariates].notna().all(axis=1)
        return self._modelled(panel.data.assign(**{panel.response: panel.data[panel.response].where(known)}))

    @cached_property
    def modelled_formula(self) -> Formula:
        if self.baseline is None:
            return self.formula
        return parse(self.baseline.for_analysis(), self.seen.columns)

    @cached_property
    @quietly
    def choice(self) -> Choice:
        request = self.request
        is_open = not (request.hurdle or request.part != "both" or has_bar(request.formula, self.panel.data.columns))
        if request.of_proportions and is_open:
            return choose_beta(self.modelled_formula, bool((self.panel.y == 0).any()), self.likelihood_of)
        if request.family is not None:
            return Choice(self.modelled_formula.text(), request.family)
        return choose_family(self.modelled_formula, self.candidates, is_open, self.likelihood_of)

    @cached_property
    def observed(self) -> Fit:
        return self.fit_to(self.seen)

    @cached_property
    def answering(self) -> Fit | PooledFit:
        return self._pooled(self.draws) if self.has_gaps and self.draws is not None else self.observed

    @cached_property
    def likelihood(self) -> Fit:
        """The model's own fit to the observed counts, by which its zeros and its spread can be judged."""
        return self.likelihood_of(self.choice.formula, self.choice.family)

    @quietly
    def likelihood_of(self, formula: str, family: str) -> Fit:
        key = parse(formula, self.seen.columns).text(), family
        if key not in self._likelihoods:
            self._likelihoods[key] = fit(formula, self.seen, family=family, **self._likelihood_options)
        return self._likelihoods[key]

    @property
    def families(self) -> dict[str, Fit]:
        """The same formula in each family of its kind."""
        names = self.candidates if self.request.is_bounded else FAMILIES
        return {name: self.likelihood_of(self.choice.formula, name) for name in names}

    @property
    def candidates(self) -> tuple[str, ...]:
        """The plain family, and any that allows for more spread."""
        if self.request.of_proportions:
            return (BETA.name,)
        return ("binomial", "betabinomial") if self.request.is_bounded else ("poisson", "negbin")

    def effort(self, table: pd.DataFrame) -> np.ndarray:
        """What each row's count is set against in a mean: its ceiling, its exposure, or 1."""
        ceiling, per = self.request.out_of, self.question.per
        if self.request.is_bounded:
            return as_numbers(table[ceiling]) if isinstance(ceiling, str) else np.full(len(table), ceiling or 1, float)
        return np.ones(len(table)) if per is None else exposures(self.formula, table) / per

    def refitted(self, table: pd.DataFrame) -> Fit:
        """To the panel's table, completed in another way."""
        return self.fit_to(self._modelled(table))

    def completed_tables(self, most: int) -> list[pd.DataFrame]:
        """Those that the answering fits were given."""
        if not self.has_gaps or self.draws is None:
            return [self.seen]
        return [self._modelled(table) for table in self.draws.datasets[:most]]

    @property
    def errors(self) -> str:
        return self.request.errors or OF_AN_ANALYSIS

    @quietly
    def fit_to(self, rows: pd.DataFrame, formula: str | None = None, **changes: Any) -> Fit:
        """The analysis's model, or one like it."""
        return fit(formula or self.choice.formula, rows, **self._options | changes)

    def pooled(self, draws: MultipleImputation) -> PooledFit:
        """Of the analysis's own draws under another delta. Under their own, it is the answering fit."""
        own = self.draws
        is_same = own is not None and np.array_equal(draws.completions.draws.values, own.completions.draws.values)
        return self.answering if is_same and isinstance(self.answering, PooledFit) else self._pooled(draws)

    @quietly
    def _pooled(self, draws: MultipleImputation) -> PooledFit:
        if self.baseline is None:
            own = {name: value for name, value in self._options.items() if name != "subject"}
            return draws.fit(self.choice.formula, **own)
        tables, same = [self._modelled(table) for table in draws.datasets], not draws.filled_covariates
        return pooled_fit(tables, self.choice.formula, draws.observed, same_covariates=same, **self._options)

    @property
    def solutions(self) -> Sequence[Solution]:
        """The fits that the answer's means come from: one, or one for each imputation."""
        return self.answering.evidence.about(cast(Part, self.request.part)).fits

    @property
    def rests_on_likelihood(self) -> bool:
        """Whether the answer needs the model's distribution to be right, and not only its means."""
        return self._has_random or not self._by_design or self.request.part != "both"

    @property
    def ties_rows(self) -> bool:
        """Whether the estimates allow for what a subject's rows share, and not only their errors."""
        return self._has_random or self._by_design or self.request.correlation is not None

    @property
    def _has_random(self) -> bool:
        return bool(self.formula.random or self.request.random)

    @property
    def _by_design(self) -> bool:
        return self.errors == OF_AN_ANALYSIS and not self.request.is_bounded

    @property
    def units(self) -> Sequence[str]:
        """The columns of the units that are taken to be independent; none if the rows are."""
        return self.request.cluster or self.panel.subject_columns

    @property
    def _likelihood_options(self) -> dict[str, Any]:
        request = self.request
        ceiling = request.out_of if request.is_bounded else None
        return {
            "hurdle": request.hurdle,
            "weights": request.weights,
            "random": list(request.random) or None,
            "out_of": ceiling,
        }

    @property
    def _options(self) -> dict[str, Any]:
        return self._likelihood_options | {
            "family": self.choice.family,
            "cluster": list(self.units) or None,
            "subject": list(self.panel.subject_columns) or None,
            "time": list(self.panel.time_columns) or None,
            "correlation": self.request.correlation,
            "errors": self.errors,
        }

    def _modelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return table if self.baseline is None else self.baseline.with_one_arm(table)
