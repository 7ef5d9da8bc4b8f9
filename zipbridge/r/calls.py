"""The R code that fits a fit's model, for an export's README, for `to_r` and for messages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import with_columns
from zipbridge.formula.expressions import with_labels_as_numbers
from zipbridge.formula.parse import Token, r_name
from zipbridge.formula.splines import spline_kind
from zipbridge.model.fitted import Fit
from zipbridge.model.gee.correlated import CorrelatedGee
from zipbridge.r.record import for_r
from zipbridge.r.tables import table_for_r

_GLM_FAMILIES = {"poisson": ["family = poisson"], "geometric": ["family = MASS::negative.binomial(1)"], "negbin": []}
_GLMMTMB_FAMILIES = {"poisson": "poisson", "negbin": "glmmTMB::nbinom2", "geometric": "glmmTMB::nbinom2"}
_GLMMTMB_FAMILIES |= {"binomial": "binomial", "betabinomial": "glmmTMB::betabinomial", "beta": "glmmTMB::beta_family"}
_NO_PACKAGE = (
    "No R package solves {}. An export's reproduce.R does, with the plain R in check.R. "
    "This is the nearest standard analysis, and its numbers will differ somewhat."
)


class Call(NamedTuple):
    code: str
    difference: str = ""  # how its result differs from zipbridge's; nothing if it does not
    is_same_model: bool = True  # if not, it is only the nearest that R has

    @property
    def package(self) -> str:
        return self.code.partition("::")[0]


def modelled_table(fit: Fit) -> pd.DataFrame:
    """The `data` of `same_model`: the model's columns, with no count in a row that was not fitted.

    ``.cluster`` numbers the clusters. Under a working correlation ``.series`` and ``.wave`` give the rows' places, and
    the rows are in that order, as geepack needs.
    """
    spec, formula = fit.specification, fit.specification.coding.formula
    codes = {".cluster": spec.cluster_codes}
    if isinstance(spec.estimator, CorrelatedGee):
        codes |= {".series": spec.estimator.correlation.groups.codes, ".wave": spec.estimator.correlation.waves}
    table = with_labels_as_numbers(formula, spec.data)
    table = with_columns(table, {formula.response: table[formula.response].where(spec.used)})
    table = table_for_r(table, formula.response, table.columns.drop(formula.response))
    for name, values in codes.items():
        if values is not None:
            table[name] = pd.Series(values + 1, np.flatnonzero(spec.used), "Int64")
    return table.sort_values(list(table.filter([".series", ".wave"])), kind="stable", ignore_index=True)


def same_model(fit: Fit) -> Call:
    """The call that fits it to `data`, which is its `modelled_table`, with its kind of errors where R has those."""
    spec, method = fit.specification, fit.uncertainty.method
    if _needs_glmmtmb(fit):
        return _glmmtmb(fit, "data = data")
    if isinstance(spec.estimator, CorrelatedGee) and spec.law.zeros.name == "none" and fit.family == "poisson":
        return _geeglm(fit, spec.estimator)
    code = by_likelihood(fit, "data = data")
    if spec.estimator.has_likelihood:
        return Call(code if spec.cluster is None else f'clustered({code}, data$.cluster, "{method}")')
    clusters = "seq_len(nrow(data))" if spec.cluster is None else "data$.cluster"
    what = "this model's GEE" if isinstance(spec.estimator, CorrelatedGee) else 'the GEE of errors="design"'
    return Call(f'clustered({code}, {clusters}, "jackknife")', _NO_PACKAGE.format(what), False)


def on_completed(fit: Fit) -> Call:
    """For an unclustered fit to the table `completed`."""
    arguments = ["data = completed", *_exposed_only(fit)]
    return _glmmtmb(fit, *arguments) if _needs_glmmtmb(fit) else Call(by_likelihood(fit, *arguments))


def within_mids(fit: Fit, subject: Sequence[str]) -> Call:
    """For a fit by likelihood inside mice's ``with``, clustered by the `subject` columns if there are any."""
    code, names = by_likelihood(fit, *_exposed_only(fit)), list(map(r_name, subject))
    if not names:
        return Call(code)
    cluster = f"interaction({', '.join(names)})" if len(names) > 1 else names[0]
    rows = f"[{_exposed(fit)}]" if fit.specification.unexposed else ""
    return Call(f'clustered({code}, {cluster}{rows}, "{fit.uncertainty.method}")')


def by_likelihood(fit: Fit, *arguments: str) -> str:
    zeros, formula = fit.specification.law.zeros.name, fit.specification.coding.formula
    if zeros == "none":
        function = "MASS::glm.nb" if fit.family == "negbin" else "glm"
        return _call(fit, function, _count_formula(fit), *arguments, *_GLM_FAMILIES[fit.family])
    function = "pscl::hurdle" if zeros == "hurdle" else "pscl::zeroinfl"
    return _call(fit, function, formula.text(_spelt), *arguments, f'dist = "{fit.family}"')


def _needs_glmmtmb(fit: Fit) -> bool:
    return bool(fit.specification.estimator.groupings) or fit.specification.law.family.bounded


def _glmmtmb(fit: Fit, *arguments: str) -> Call:
    spec, zeros, differences = fit.specification, fit.specification.law.zeros.name, []
    count, family = _count_formula(fit), _GLMMTMB_FAMILIES[fit.family]
    unlike = fit.family == "geometric" or spec.random is not None
    if spec.random is not None:
        count += f" + (1 | {r_name(spec.random)})"
        differences.append("glmmTMB uses the Laplace approximation where random= uses quadrature.")
    if fit.family == "beta" and (spec.y == 1).any():
        differences.append("glmmTMB refuses proportions of 1, which zipbridge takes as censored. Lower them first.")
        unlike = True
    if zeros == "hurdle" and fit.family in ("binomial", "betabinomial"):
        differences.append("glmmTMB has no hurdle for this family, so this is the zero-inflated model.")
        unlike = True
    elif zeros == "hurdle":
        family = family if fit.family == "beta" else f"glmmTMB::truncated_{family.removeprefix('glmmTMB::')}"
        differences.append("glmmTMB's zero part models the chance of a zero, so its signs are reversed.")
    if fit.family == "geometric":
        differences.append("glmmTMB estimates θ, which the geometric family holds at 1.")
    if spec.cluster is not None:
        differences.append("glmmTMB's errors are the model's own, and not clustered.")
    zero = f"ziformula = ~ {spec.coding.formula.zero.text(_spelt)}"
    code = _call(fit, "glmmTMB::glmmTMB", count, *arguments, f"family = {family}", zero)
    return Call(code, " ".join(differences), not unlike)


def _geeglm(fit: Fit, estimator: CorrelatedGee) -> Call:
    correlation = estimator.correlation
    layout = [
        "id = .series",
        *([] if correlation.waves is None else ["waves = .wave"]),
        f'corstr = "{correlation.name}"',
    ]
    code = _call(fit, "geepack::geeglm", _count_formula(fit), "data = data", "family = poisson", *layout)
    if fit.uncertainty.method == "sandwich" and len(correlation.groups) == fit.specification.clusters:
        return Call(code)
    return Call(code, "geepack has the same estimates. Its errors are a plain sandwich, too small with few clusters.")


def _call(fit: Fit, function: str, *arguments: str) -> str:
    weights = fit.specification.weights
    return f"{function}({', '.join([*arguments, *([] if weights is None else [f'weights = {r_name(weights)}'])])})"


def _count_formula(fit: Fit) -> str:
    spec, formula = fit.specification, fit.specification.coding.formula
    response, out_of = r_name(formula.response), r_name(spec.out_of) if isinstance(spec.out_of, str) else spec.out_of
    if spec.law.family.bounded and out_of is not None:
        response = f"{response} / {out_of}" if fit.family == "beta" else f"cbind({response}, {out_of} - {response})"
    return f"{response} ~ {formula.count.text(_spelt)}"


def _spelt(token: Token) -> str:
    """The splines with their package, which need not be attached."""
    kind = spline_kind(token.value) if token.kind == "function" else None
    return for_r(token) if kind is None else f"splines::{kind}"


def _exposed_only(fit: Fit) -> list[str]:
    return [f"subset = {_exposed(fit)}"] if fit.specification.unexposed else []


def _exposed(fit: Fit) -> str:
    offsets = fit.specification.coding.formula.count.offsets
    return f"is.finite({' + '.join(offset.text(_spelt) for offset in offsets)})"
