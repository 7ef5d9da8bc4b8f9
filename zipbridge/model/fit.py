"""`zb.fit`: from a formula and a table to a fitted model."""

import warnings

import numpy as np
import pandas as pd

from zipbridge.columns import as_counts, as_numbers, check_frame, fault, find_column, require_complete
from zipbridge.errors import DataError, DataWarning, check_choice
from zipbridge.formula.design import build
from zipbridge.formula.parse import parse
from zipbridge.model.estimate import cluster_scores, describe, pose, solve
from zipbridge.model.families import FAMILIES
from zipbridge.model.fitted import Fit, Specification
from zipbridge.model.law import law_of
from zipbridge.model.random_intercept import integrate


def fit(
    formula: str,
    data: pd.DataFrame,
    *,
    family: str = "poisson",
    weights: str | None = None,
    cluster: str | None = None,
    random: str | None = None,
) -> Fit:
    """Fit a zero-inflated count regression by maximum likelihood.

    Args:
        formula: ``response ~ count terms | zero terms``, as in pscl. Without ``|`` both parts get the same terms.
        data: A row for each observation. Rows with a missing response are dropped, and counted in the result.
        family: ``"poisson"``, ``"negbin"`` or ``"geometric"``.
        weights: A column of case weights.
        cluster: A column, usually the subject, within which the errors allow any dependence.
        random: A column whose groups each get a normal random intercept in the count part.
    """
    check_frame(data)
    check_choice("family", family, FAMILIES)
    weights, cluster, random = (
        _column(role, name, data) for role, name in (("weights", weights), ("cluster", cluster), ("random", random))
    )
    parsed = parse(formula, data.columns, (weights, cluster, random))
    y = as_counts(data[parsed.response])
    used = ~np.isnan(y)
    dropped = int(len(y) - used.sum())
    case_weights = None
    if weights is not None:
        case_weights = _weights(data[weights], used)
        used &= case_weights > 0
        case_weights = case_weights[used]
    if not used.any():
        raise DataError(
            f"Column {parsed.response!r} has no observed count with a weight above 0, so there is nothing to fit."
        )
    design, coding = build(parsed, data, used)
    for part, columns in (("count", design.count), ("zero", design.zero)):
        if not columns.any():
            raise DataError(f"Every column of the {part} part is 0 throughout. Give it an intercept.")
    clusters, groups = (None if name is None else _codes(data[name], used) for name in (cluster, random))
    if clusters is not None and groups is not None and len(set(zip(groups, clusters, strict=True))) > groups.max() + 1:
        raise DataError(f"Each group of {random!r} must lie within one cluster of {cluster!r}. Cluster by {random!r}.")
    problem = pose(y[used], design, law_of(family), case_weights, groups)
    optimum = solve(problem)
    found = describe(problem, optimum, None if clusters is None else cluster_scores(problem, optimum.params, clusters))
    modes = None if groups is None else integrate(problem.law, problem.grouped(), optimum.params).modes
    if not found.converged:
        warnings.warn("The fit did not converge; see its summary.", DataWarning, stacklevel=2)
    # The copy keeps the fit true to its data, whatever the caller does to the table afterwards.
    needed = [name for name in (parsed.response, *parsed.covariates, weights, cluster, random) if name is not None]
    kept = data[list(dict.fromkeys(needed))]
    return Fit(Specification(coding, problem.law, weights, cluster, random, kept, used, y[used]), found, dropped, modes)


def _column(role: str, name: object, data: pd.DataFrame) -> str | None:
    if name is not None and not isinstance(name, str):
        raise DataError(f"{role} must be the name of a column, not {type(name).__name__}.")
    return None if name is None else find_column(name, data.columns)


def _weights(column: pd.Series, used: np.ndarray) -> np.ndarray:
    require_complete(column, "weight", used)
    values = as_numbers(column)
    if (bad := used & ((values < 0) | np.isinf(values))).any():
        raise fault(column, bad, "the weight {} is negative or infinite", "Weights must be 0 or more.")
    return values


def _codes(column: pd.Series, used: np.ndarray) -> np.ndarray:
    require_complete(column, "group", used)
    codes, groups = pd.factorize(column[used])
    if len(groups) < 2:
        raise DataError(f"Column {column.name!r} has one group. Clustered errors and random intercepts need several.")
    return codes
