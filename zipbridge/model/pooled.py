"""One model fitted to every imputed table, as users hold it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from zipbridge.display import Summary
from zipbridge.errors import listing
from zipbridge.inference.pooled_analysis import FMI, PooledTerms, unobserved_note
from zipbridge.inference.pooling import Pooled, rubin
from zipbridge.model.answers.evidence import Evidence
from zipbridge.model.answers.questions import Answers
from zipbridge.model.components import components_table, printed_components
from zipbridge.model.description import random_effects_cautions
from zipbridge.model.diagnosis import single_cluster_note
from zipbridge.model.fitted import Fit, printed_overall, printed_parts


@dataclass(frozen=True, repr=False, eq=False)
class PooledFit(PooledTerms, Answers):
    """One model fitted to every imputed table and pooled by Rubin's rules, made by ``draws.fit``.

    Whatever the observed counts do not identify is NaN, even if every completed table identifies it.

    Attributes:
        fits: The fit to each table.
        complete_df: The degrees of freedom had nothing been missing: the number of clusters less one, or without
            clustering the number of rows less the number of parameters. With ``errors="design"`` each contrast has
            its own instead.
    """

    fits: Sequence[Fit]
    complete_df: int
    observed: np.ndarray | None = None  # the rows whose count was not imputed
    cautions: tuple[str, ...] = ()  # about the imputations
    mean_model: "PooledFit | None" = None

    @property
    def overall(self) -> "PooledFit":
        """The pooled fit that means and comparisons come from, as for a single fit."""
        return self.mean_model or self

    def with_cautions(self, cautions: Sequence[str]) -> "PooledFit":
        mean_model = None if self.mean_model is None else self.mean_model.with_cautions(cautions)
        return replace(self, cautions=tuple(cautions), mean_model=mean_model)

    @cached_property
    def evidence(self) -> Evidence:
        if self.mean_model is None:
            return self._own_evidence
        return replace(self.mean_model.evidence, parts=partial(getattr, self, "_own_evidence"))

    @cached_property
    def _own_evidence(self) -> Evidence:
        if self.observed is None or self.observed.all():
            return Evidence(self.fits, self.complete_df)
        return Evidence(self.fits, self.complete_df, self.fits[0].on_rows(self.observed))

    @property
    def errors(self) -> str:
        """The errors of each fit: ``"design"``, ``"model"``, ``"sandwich"`` or ``"jackknife"``."""
        return self.overall.fits[0].errors

    @property
    def analysis(self) -> str:
        """Which analysis of each table its answers come from, in plain words."""
        return self.overall.fits[0].analysis

    @property
    def method(self) -> str:
        """The same for a paper's methods, with references."""
        return self.overall.fits[0].method

    @property
    def variance_components(self) -> pd.DataFrame:
        """As for a single fit, from the average of the fits' variances and covariances."""
        return components_table([fit.specification.estimator.components(fit.estimate) for fit in self.fits])

    @property
    def notes(self) -> tuple[str, ...]:
        """Which terms were not pooled and why, and any doubts about the imputations."""
        first, m, notes = self.fits[0], len(self.fits), []
        terms, pooled = self.pooled_terms()
        loose = np.isnan([fit.coefficients.values for fit in self.fits]).sum(axis=0) * ~self._own_evidence.unobserved
        if loose.any():
            counted = [f"{term} ({count} of {m})" for term, count in zip(terms, loose, strict=True) if count]
            simplify = first.specification.coding.formula.zero.terms and any(t.startswith("zero_") for t in counted)
            advice = " A simpler part, such as '| 1' for the zeros, may be identified in all." if simplify else ""
            notes.append(f"Not identified in some imputations, and so not pooled: {listing(counted, 20)}.{advice}")
        if (invented := np.isnan(pooled.estimate) & (loose == 0)).any():
            notes.append(unobserved_note(np.array(terms)[invented]))
        notes += single_cluster_note(first) + random_effects_cautions(first)
        if stopped := sum(not (fit.converged and fit.overall.converged) for fit in self.fits):
            notes.append(f"{stopped} of the {m} fits did not converge.")
        return (*notes, *self._on_random_terms(), *self.cautions)

    def _on_random_terms(self) -> list[str]:
        """Why any fit failed, and what most fits say. A variance at 0 in a few of them is only chance."""
        m, fits = len(self.fits), [fit for fit in self.fits if fit.specification.coding.formula.random]
        said = Counter(
            (note, fit.converged)
            for fit in fits
            for note in fit.specification.estimator.notes(fit.estimate, fit.solved.state)
        )
        return [
            f"In {n} of the {m} fits: {note}" for (note, converged), n in said.items() if 2 * n > m or not converged
        ]

    def pooled_terms(self) -> tuple[Sequence[str], Pooled]:
        return self.fits[0].specification.coding.names, self._pooled_coefficients

    @cached_property
    def _pooled_coefficients(self) -> Pooled:
        evidence = self._own_evidence
        if self.fits[0].uncertainty.by_design:
            return evidence.contrasts(evidence.coefficients)
        values, variances = np.swapaxes([(fit.values, fit.variances) for fit in evidence.coefficients], 0, 1)
        return rubin(values, np.sqrt(variances), self.complete_df)

    def summary(self) -> Summary:
        first = self.fits[0]
        spec = first.specification
        line = f"Rubin's rules over {len(self.fits)} imputations; {first.uncertainty.describe(spec.cluster)}. {FMI}"
        parts = printed_parts(self.tidy(), spec.law)
        if spec.coding.formula.random:
            parts += printed_components(self.variance_components)
        overall = [] if self.mean_model is None else printed_overall(self.mean_model.tidy(), first.overall)
        return Summary(f"Pooled fit: {first.formula}", [*overall, *parts, line, *self.notes])
