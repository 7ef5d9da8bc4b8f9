"""`zb.to_r`: a result as R's own object, in the embedded R."""

from typing import Any

from zipbridge.analysis.draws import MultipleImputation
from zipbridge.errors import DataError, UnavailableError
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.r import session
from zipbridge.r.installation import missing_package
from zipbridge.r.objects.nodes import serialise
from zipbridge.r.objects.twin import twin
from zipbridge.r.tables import draws_as_mids

_UNPACK = 'if (inherits(x, c("zipbridge_fit", "zipbridge_mids"))) zb_register_methods(); x'


def to_r(result: Fit | MultipleImputation) -> Any:
    """A fit or multiple imputations as the object that R's own packages would have made.

    Args:
        result: A fit, which becomes a ``zeroinfl``, ``hurdle``, ``glm`` or ``negbin`` with zipbridge's estimates and
            errors, and carries its data. Or draws, which become mice's ``mids``.

    Returns:
        An rpy2 object. Pass it to an R function, assign it in ``rpy2.robjects.globalenv``, or save it with R's
        ``saveRDS``.

    Raises:
        DataError: R has no such object, as for a random intercept. The message says why.
        UnavailableError: R, a suitable rpy2, or the object's R package is missing.

    Example:
        >>> from rpy2.robjects import r
        >>>
        >>> model = zb.to_r(zb.fit("larvae ~ treatment + week | 1", zb.datasets.corn()))
        >>> print(r["summary"](model))
    """
    if isinstance(result, Fit):
        built, plain = twin(result), result.specification.law.zeros.name == "none"
        package = "pscl" if not plain else "stats" if result.family == "poisson" else "MASS"
    elif isinstance(result, MultipleImputation):
        built, package = draws_as_mids(result), "mice"
    else:
        advice = " For a pooled fit, pass its draws or one of its fits." * isinstance(result, PooledFit)
        raise DataError(f"to_r takes the result of fit or multiple_impute, not {type(result).__name__}.{advice}")
    if not session.run("requireNamespace(x, quietly = TRUE)", package)[0]:
        raise UnavailableError(missing_package(package))
    return session.for_user(_UNPACK, serialise(built))
