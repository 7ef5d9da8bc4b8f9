"""`zb.fit`: from a formula and a table to a fitted model."""

import warnings

import pandas as pd

from zipbridge.errors import DataError, DataWarning, check_choice
from zipbridge.formula.design import Design
from zipbridge.model.estimators.estimator import Start
from zipbridge.model.fitted import Fit
from zipbridge.model.specification import Specification, specify
from zipbridge.model.uncertainty.errors import ERRORS
from zipbridge.panel.keys import Names


def fit(
    formula: str,
    data: pd.DataFrame,
    *,
    family: str = "poisson",
    weights: str | None = None,
    cluster: Names | None = None,
    random: Names | None = None,
    hurdle: bool = False,
    errors: str = "sandwich",
) -> Fit:
    """Fit a zero-inflated, hurdle or plain count regression by maximum likelihood.

    Args:
        formula: ``response ~ count terms | zero terms``, as in pscl. Without ``|`` both parts get the same terms.
            With ``| 0`` there is no zero part, as in R's ``glm`` and ``MASS::glm.nb``.
        data: A row for each observation. Rows with a missing response are dropped, and counted in the result.
        family: ``"poisson"``, ``"negbin"`` or ``"geometric"``.
        weights: A column of case weights.
        cluster: A column or a list of them, usually the subject, within which the errors allow any dependence.
        random: A column, or a list of them, whose groups each get a normal random intercept in the count part.
        hurdle: Fit ``pscl::hurdle``'s model, whose zero part is the log-odds of a count above 0.
        errors: With `cluster`: ``"sandwich"``, which needs many clusters; ``"jackknife"``, which leaves out each
            in turn and uses t and F distributions; or ``"auto"``, which takes the jackknife unless the sandwich
            can be trusted.

    Example:
        >>> fit = zb.fit("larvae ~ treatment + week | 1", zb.datasets.corn(), cluster="plot", errors="auto")
        >>> print(fit.compare("treatment"))
    """
    check_errors(errors, cluster)
    return fit_specified(*specify(formula, data, family, hurdle, weights, cluster, random), errors)


def check_errors(errors: str, cluster: object) -> None:
    check_choice("errors", errors, ERRORS)
    if errors == "jackknife" and cluster is None:
        raise DataError("The jackknife leaves out one cluster at a time. Name their column with cluster= (--cluster).")


def fit_specified(spec: Specification, design: Design, errors: str, start: Start | None = None) -> Fit:
    found = Fit.of(spec, design, errors, start)
    if not found.converged:
        warnings.warn("The fit did not converge; see its summary.", DataWarning, stacklevel=3)
    return found
