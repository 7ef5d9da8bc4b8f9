"""`zb.to_r`: a result as R's own object, in the embedded R."""

import warnings
from typing import Any

import numpy as np

from zipbridge.analysis.draws import MultipleImputation
from zipbridge.analysis.study import Analysis
from zipbridge.errors import DataError, DataWarning, UnavailableError
from zipbridge.files.formats import rds
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.r import session
from zipbridge.r.calls import modelled_table, same_model
from zipbridge.r.installation import missing_package
from zipbridge.r.objects.nodes import serialise
from zipbridge.r.objects.twin import twin, why_no_twin
from zipbridge.r.tables import draws_as_mids

_UNPACK = 'if (inherits(x, c("zipbridge_fit", "zipbridge_mids"))) zb_register_methods(); x'
_FIT = """local({
  before <- options(contrasts = c("contr.treatment", "contr.treatment"))
  on.exit(options(before))
  eval(str2lang(x$call), list2env(x["data"], parent = globalenv()))
})"""
_SAME_MAXIMUM = 0.01  # of the log-likelihood, as in validation


def to_r(result: Fit | MultipleImputation) -> Any:
    """A fit or multiple imputations as the object that R's own packages would have made.

    Args:
        result: A fit, which becomes a ``zeroinfl``, ``hurdle``, ``glm`` or ``negbin`` with zipbridge's estimates and
            errors, and carries its data. One with random terms or a bounded family is fitted again by glmmTMB, and a
            Poisson GEE without a zero part by geepack. Or draws, which become mice's ``mids``.

    Returns:
        An rpy2 object. Pass it to an R function, assign it in ``rpy2.robjects.globalenv``, or save it with R's
        ``saveRDS``.

    Raises:
        DataError: R has no such object, as for ``random=`` or the GEE of ``errors="design"``. The message says what
            to run instead.
        UnavailableError: R, a suitable rpy2, or the object's R package is missing.

    Example:
        >>> from rpy2.robjects import r
        >>>
        >>> model = zb.to_r(zb.fit("larvae ~ treatment + week | 1", zb.datasets.corn()))
        >>> print(r["summary"](model))
    """
    if isinstance(result, Fit) and result.specification.estimator.name != "likelihood":
        return _fitted_in_r(result)
    if isinstance(result, Fit):
        built, plain = twin(result), result.specification.law.zeros.name == "none"
        package = "pscl" if not plain else "stats" if result.family == "poisson" else "MASS"
    elif isinstance(result, MultipleImputation):
        built, package = draws_as_mids(result), "mice"
    else:
        advice = " Pass its draws or one of its fits." if isinstance(result, PooledFit | Analysis) else ""
        raise DataError(f"to_r takes the result of fit or multiple_impute, not {type(result).__name__}.{advice}")
    _require(package)
    return session.for_user(_UNPACK, serialise(built))


def _fitted_in_r(fit: Fit) -> Any:
    """glmmTMB's and geepack's objects hold their own solver's state, so those packages must fit the model."""
    call = same_model(fit)
    if not call.is_same_model:
        instead = f"In R, run: {call.code}. {call.difference} zb.export(fit, folder) writes that `data`."
        raise DataError(f"{why_no_twin(fit)} {instead}")
    _require(call.package)
    found = session.for_user(_FIT, rds.to_bytes({"call": call.code, "data": modelled_table(fit)}))
    if call.difference:
        warnings.warn(call.difference, DataWarning, stacklevel=3)
    if fit.specification.estimator.has_likelihood:
        loglik = float(np.ma.filled(session.run("as.numeric(logLik(held))", held=found), np.nan)[0])
        if not abs(loglik - fit.loglik) <= _SAME_MAXIMUM:
            said = f"glmmTMB's log-likelihood is {loglik:.3f} and zipbridge's {fit.loglik:.3f}. See zb.validate."
            warnings.warn(said, DataWarning, stacklevel=3)
    return found


def _require(package: str) -> None:
    if not session.run("requireNamespace(x, quietly = TRUE)", package)[0]:
        raise UnavailableError(missing_package(package))
