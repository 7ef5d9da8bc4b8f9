"""Runs a user's own analysis on each completed table, and reads what it returns."""

import math
import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.errors import DataError, DataWarning, listing
from zipbridge.formula.design import Design
from zipbridge.imputation.multiple import Imputations
from zipbridge.imputation.wider import wider_analysis
from zipbridge.inference.pooled_analysis import PooledAnalysis
from zipbridge.model.fitted import Fit
from zipbridge.model.identification import Aliases


class _Result(NamedTuple):
    terms: list[str]
    estimates: np.ndarray
    covariance: np.ndarray
    df: float = math.inf
    converged: bool = True
    columns: np.ndarray | None = None  # the design, where the result shows it


def pool_analysis(
    analysis: Callable[[pd.DataFrame], Any],
    draws: Imputations,
    complete_df: float | None,
) -> PooledAnalysis:
    if complete_df is not None and not (isinstance(complete_df, Real) and complete_df > 0):
        raise DataError(f"df must be a number above 0, not {complete_df!r}.")
    results, tables, observed = list[_Result](), draws.datasets, draws.observed
    for number, table in enumerate(tables, 1):
        try:
            results.append(_read(analysis(table.copy())))
        except Exception as error:
            error.add_note(f"In the analysis of imputation {number} of {len(tables)}.")
            raise
        if (terms := results[-1].terms) != results[0].terms:
            raise DataError(
                f"The analysis gives the terms {listing(results[0].terms)} for imputation 1, but {listing(terms)} "
                f"for imputation {number}. It must give the same ones, in the same order."
            )
    first, notes = results[0], list[str]()
    estimates = np.array([result.estimates for result in results])
    if stopped := [number for number, result in enumerate(results, 1) if not result.converged]:
        notes.append(f"The analysis did not converge for imputation {listing(stopped)}.")
    for caution in wider_analysis(draws.completions.prepared, first.terms):
        warnings.warn(caution, DataWarning, stacklevel=3)
        notes.append(caution)
    unobserved = []
    if first.columns is not None and len(first.columns) == len(observed):
        aliases = Aliases.of(Design(first.columns.T, first.columns.T[:0], *np.zeros((2, 0))), observed)
        unobserved = np.flatnonzero(aliases.involved.any(axis=0)).tolist()
    covariances = np.array([result.covariance for result in results])
    return PooledAnalysis.of(
        first.terms, estimates, covariances, complete_df or first.df, notes=notes, unobserved=unobserved
    )


def _read(result: Any) -> _Result:
    if isinstance(result, Fit):
        spec = result.specification
        df = max(spec.clusters - 1 if spec.clusters else result.nobs - result.df, 1)
        found = result.coefficients
        return _Result(spec.coding.names, found.values, found.covariance, df, result.converged)
    if hasattr(result, "params") and hasattr(result, "cov_params"):
        return _from_statsmodels(result)
    if isinstance(result, tuple | list) and len(result) == 2:
        return _from_pair(*result)
    raise DataError(
        f"The analysis must return a fitted statsmodels result or (estimates, covariance), not {type(result).__name__}."
    )


def _from_pair(estimates: Any, covariance: Any) -> _Result:
    estimates = pd.Series(estimates) if isinstance(estimates, dict) else estimates
    named = isinstance(estimates, pd.Series)
    if named and isinstance(covariance, pd.DataFrame | pd.Series) and set(covariance.index) == set(estimates.index):
        covariance = covariance.loc[(estimates.index,) * covariance.ndim]
    try:
        values, matrix = np.atleast_1d(np.asarray(estimates, float)), np.atleast_1d(np.asarray(covariance, float))
    except (TypeError, ValueError):
        raise DataError("The estimates and the covariance that the analysis returns must be numbers.") from None
    if values.ndim > 1 or matrix.shape not in (values.shape, values.shape * 2):
        raise DataError(
            f"The analysis returns estimates of shape {values.shape} and a covariance of shape {matrix.shape}. "
            "It must return a list of estimates with a square matrix, or with a variance each."
        )
    terms = list(map(str, estimates.index if named else range(len(values))))
    return _Result(terms, values, np.diag(matrix) if matrix.ndim == 1 else matrix)


def _from_statsmodels(result: Any) -> _Result:
    found, model = _from_pair(result.params, result.cov_params()), getattr(result, "model", None)
    groups = getattr(model, "groups", None)
    groups = getattr(result, "cov_kwds", {}).get("groups") if groups is None else groups
    df = getattr(result, "df_resid", math.inf) if groups is None else len(pd.unique(np.ravel(groups))) - 1
    converged = getattr(result, "converged", getattr(result, "mle_retvals", {}).get("converged", True))
    columns = getattr(model, "exog", None)
    leading = list(getattr(model, "exog_names", None) or ())[: 0 if columns is None else columns.shape[1]]
    # A zero-inflated result lists its zero part first, so its terms are not the design's columns.
    in_order = bool(leading) and found.terms[: len(leading)] == leading and not leading[0].startswith("inflate_")
    return found._replace(df=max(float(df), 1.0), converged=bool(converged), columns=columns if in_order else None)
