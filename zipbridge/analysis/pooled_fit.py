"""`draws.fit`: one model fitted to every completed table."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.errors import DataWarning
from zipbridge.formula.parse import parse
from zipbridge.imputation.multiple import Imputations
from zipbridge.imputation.wider import wider_analysis
from zipbridge.model.families import BOUNDED
from zipbridge.model.fitted import Fit
from zipbridge.model.plan import Options, Plan
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.keys import Names, key_columns


class FittedImputations(Imputations):
    def fit(
        self,
        formula: str | None = None,
        *,
        family: str = "poisson",
        weights: str | None = None,
        cluster: Names | bool | None = True,
        random: Names | None = None,
        hurdle: bool = False,
        errors: str = "auto",
        correlation: str | None = None,
        time: Names | None = None,
        out_of: float | str | None = None,
    ) -> PooledFit:
        """Fit one model to every table and pool the fits by Rubin's rules.

        Args:
            formula: By default the imputation's.
            family: As for :func:`zipbridge.fit`. If proportions were imputed, the beta takes the Poisson's place.
            weights: As for :func:`zipbridge.fit`.
            cluster: The column to cluster the errors by. True is the subject; None gives the model's own errors.
            random: As for :func:`zipbridge.fit`.
            hurdle: As for :func:`zipbridge.fit`.
            errors: As for :func:`zipbridge.fit`. ``"auto"`` makes one choice for all the tables. With random terms
                in the formula and no `cluster` named, that is ``"design"``.
            correlation: As for :func:`zipbridge.fit`.
            time: As for :func:`zipbridge.fit`; by default the panel's.
            out_of: As for :func:`zipbridge.fit`; for a family that needs it, by default the imputation's.
        """
        panel, prepared = self.panel, self.completions.prepared
        subject = panel.subject_columns or None
        by = subject if cluster is True else cluster or None
        groups = [name for names in (by, random) if names for name in np.atleast_1d(names).tolist()]
        model = prepared.coding.formula
        if formula is not None:
            model = parse(formula, panel.data.columns, (*panel.reserved, *groups, weights))
        if model.random and cluster is True and errors == "auto":  # their groups may span the subjects
            errors = "design"
        cautions = [*prepared.notes[len(panel.notes) :], *self.completions.assumption.notes(self.delta)]
        if panel.lacks_rows:
            cautions.append(
                f"The {panel.absent} are not in these fits, which therefore do not allow for their loss. "
                "Give multiple_impute complete_grid=True (--complete-grid)."
            )
        same_response = model.response == panel.response
        if prepared.family and same_response and family == "poisson":
            family = prepared.family
        pooled = pooled_fit(
            self.datasets,
            model.text(),
            self.observed if same_response else None,
            same_covariates=same_response and not prepared.covariates,
            family=family,
            weights=weights,
            cluster=by,
            random=random,
            hurdle=hurdle,
            errors=errors,
            subject=None if by is None else subject,
            correlation=correlation,
            time=time or panel.time_columns or None,
            out_of=prepared.out_of if out_of is None and family in BOUNDED else out_of,
        )
        named = {"cluster": by, "random": random}
        groupings = [key_columns(role, names, panel.data) for role, names in named.items() if names is not None]
        for caution in wider_analysis(prepared, model, groupings=groupings):
            warnings.warn(caution, DataWarning, stacklevel=2)
            cautions.append(caution)
        return pooled.with_cautions(cautions)


def pooled_fit(
    tables: Sequence[pd.DataFrame],
    formula: str,
    observed: np.ndarray | None,
    *,
    same_covariates: bool,
    cautions: Sequence[str] = (),
    errors: str = "auto",
    **options: Any,
) -> PooledFit:
    """`observed` marks the rows whose count was not imputed. With `same_covariates` the design is made once.

    `options` are the others of `zb.fit`.
    """
    chosen = Options(errors=errors, **options)
    first = Plan.of(formula, tables[0], chosen)
    plan_of = partial(_plan_of, first, tables, formula, None if same_covariates else chosen)
    if first.overall is None:
        return _pooled(list(_Fits(plan_of, len(tables))), observed).with_cautions(cautions)
    # Means and comparisons need only the overall mean, so the two parts wait until something is asked of them.
    overall = list(_Fits(lambda place: plan_of(place).overall or first, len(tables)))
    mean_model = _pooled(overall, observed)
    parts = PooledFit(_Fits(plan_of, len(tables), overall), mean_model.complete_df, observed, mean_model=mean_model)
    return parts.with_cautions(cautions)


def _plan_of(first: Plan, tables: Sequence[pd.DataFrame], formula: str, afresh: Options | None, place: int) -> Plan:
    if place == 0:
        return first
    if afresh is not None:
        return Plan.of(formula, tables[place], afresh)
    return first.with_counts(tables[place][first.specification.coding.formula.response])


def _pooled(fits: Sequence[Fit], observed: np.ndarray | None) -> PooledFit:
    spec = fits[0].specification
    df = fits[0].nobs - fits[0].df if spec.cluster is None else spec.clusters - 1
    return PooledFit(fits, max(df, 1), observed)


class _Fits(Sequence[Fit]):
    """The fit to each table, made when it is first needed. All follow the first in their kind of errors."""

    def __init__(self, plan_of: Callable[[int], Plan], size: int, overall: Sequence[Fit] = ()) -> None:
        self._plan_of, self._size, self._overall = plan_of, size, overall
        self._made = dict[int, Fit]()

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place := range(self._size)[place], range):
            return [self[one] for one in place]
        if place not in self._made:
            overall = self._overall[place] if self._overall else None
            self._made[place] = self._plan_of(place).fit(self[0] if place else None, overall)
        return self._made[place]
