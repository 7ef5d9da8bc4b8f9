"""`zb.fit`: from a formula and a table to a fitted model."""

import pandas as pd

from zipbridge.model.fitted import Fit
from zipbridge.model.plan import Options, Plan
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
    subject: Names | None = None,
    correlation: str | None = None,
    time: Names | None = None,
    out_of: float | str | None = None,
) -> Fit:
    """Fit a zero-inflated, hurdle or plain count regression, by maximum likelihood or by estimating equations.

    Args:
        formula: ``response ~ count terms | zero terms``, as in pscl. Without ``|`` both get the same fixed terms.
            With ``| 0`` there is no zero part, as in R's ``glm`` and ``MASS::glm.nb``. Either part may have lme4's
            random terms, such as ``(1 | farm/plot)``.
        data: A row for each observation. Rows with a missing response are dropped, and counted in the result.
        family: ``"poisson"``, ``"negbin"`` or ``"geometric"``. For counts with a ceiling ``"binomial"`` or
            ``"betabinomial"``, and for proportions ``"beta"``; the means of these three are proportions.
        weights: A column of case weights.
        cluster: A column or a list of them, usually the subject, within which the errors allow any dependence.
        random: A column, or a list of them, whose groups each get a normal random intercept in the count part.
        hurdle: Fit ``pscl::hurdle``'s model, whose zero part is the log-odds of a count above 0.
        errors: ``"design"`` weighs the clusters as their dependence calls for, and gives each comparison the degrees
            of freedom of the design; without `cluster` each row stands alone. With `cluster` there are also
            ``"sandwich"``, which needs many clusters; ``"jackknife"``, which leaves out each in turn and uses t and F
            distributions; and ``"auto"``, which takes the jackknife unless the sandwich can be trusted.
        subject: Where each cluster holds several subjects, their column or columns. Alone, it is the cluster.
        correlation: Fit a GEE with this working correlation: ``"exchangeable"`` within each cluster, or ``"ar1"``
            within each subject.
        time: For ``"ar1"``, the column or columns that order the rows. Successive times are one step apart.
        out_of: For those three families, a number or a column: the trials of each count, or 100 for percentages.

    Example:
        >>> fit = zb.fit("larvae ~ treatment + week | 1", zb.datasets.corn(), cluster="plot", errors="design")
        >>> print(fit.compare("treatment"))
    """
    options = Options(family, weights, cluster, random, hurdle, errors, subject, correlation, time, out_of)
    return Plan.of(formula, data, options).fit()
