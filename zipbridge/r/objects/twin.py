"""A fit as the object that R's own function returns: pscl's zeroinfl or hurdle, a glm, or MASS's negbin."""

from typing import Any

import numpy as np

from zipbridge.errors import DataError, listing
from zipbridge.files.r_objects.stream import Node
from zipbridge.formula.design import build
from zipbridge.formula.parse import Formula, as_printed, parse
from zipbridge.model.fitted import Fit
from zipbridge.r.objects.glm import glm_fields
from zipbridge.r.objects.language import side
from zipbridge.r.objects.model_frame import ModelFrame
from zipbridge.r.objects.nodes import call, function, matrix, named, node, symbol, texts


def twin(fit: Fit) -> Node:
    """R's object with zipbridge's estimates.

    Clustered errors, and a geometric glm's fixed θ, have no place in R's classes. Such an object also has the class
    ``zipbridge_fit``, whose methods are in the R package's ``methods.R``.
    """
    if reason := why_no_twin(fit):
        raise DataError(reason)
    spec = fit.specification
    frame, names = ModelFrame(spec), _r_names(fit)
    if spec.law.zeros.name == "none":
        names = [name.removeprefix("count_") for name in names]
        fields, classes = glm_fields(fit, frame, names)
    else:
        fields, classes = _pscl_fields(fit, frame, names)
    own: dict[str, Any] = {"parameters": fit.df} if classes[0] == "negbin" and fit.family == "geometric" else {}
    if spec.cluster is not None:
        method = fit.uncertainty.method
        own |= {"vcov": matrix(fit.vcov.to_numpy(), names, names), "clusters": spec.clusters, "errors": method}
        if "vcov" in fields:
            own["bread"] = matrix(_model_covariance(fit)[: len(names), : len(names)] * fit.nobs, names, names)
            # Without our methods, sandwich would take vcov * n for its bread, and so cluster twice in silence.
            # As an array of length 1, n stops that product and changes nothing else.
            fields["n"] = node(fit.nobs, {"dim": 1})
    attributes = {
        "class": texts(["zipbridge_fit", *classes] if own else classes),
        "cluster": None if spec.cluster_codes is None else spec.cluster_codes + 1,  # sandwich::vcovCL's default
    }
    fields["zipbridge"] = own or None
    return node({name: value for name, value in fields.items() if value is not None}, attributes)


def why_no_twin(fit: Fit) -> str | None:
    spec = fit.specification
    if spec.estimator.groupings:
        return "A fit with a random intercept or slope has no twin in pscl or glm."
    if spec.estimator.name != "likelihood":
        return f"A {f'{fit.family} fit' if spec.estimator.has_likelihood else 'GEE'} has no twin in pscl or glm."
    if lone := [variable.text() for variable, levels in spec.coding.levels.items() if len(levels) < 2]:
        return f"This fit has no twin in R, which refuses a factor with one level: {listing(lone)}. Leave it out."
    aliased = [name for name, dropped in zip(spec.coding.names, fit.estimate.aliased, strict=False) if dropped]
    if aliased and spec.law.zeros.name != "none":
        return (
            f"This fit has no twin in R, because pscl cannot hold aliased columns: {listing(aliased)}. "
            "Leave those terms out, or merge the levels."
        )
    return None


def _r_names(fit: Fit) -> list[str]:
    """The coefficients' names, with factor() for C()."""
    spec = fit.specification
    formula: Formula = spec.coding.formula
    text = formula.text(lambda token: "factor" if token == ("function", "C") else as_printed(token))
    if text == formula.text():
        return spec.coding.names
    return build(parse(text, spec.data.columns), spec.data, spec.used)[1].names


def _model_covariance(fit: Fit) -> np.ndarray:
    """Of the coefficients and log θ, whatever the fit's own errors are."""
    found = fit.estimate
    covariance = found.jacobian.T @ found.precision.inverse @ found.jacobian / fit.specification.case_weights.mean()
    covariance[~found.identified] = covariance[:, ~found.identified] = np.nan
    return covariance


def _pscl_fields(fit: Fit, frame: ModelFrame, names: list[str]) -> tuple[dict[str, Any], list[str]]:
    spec, (count, zero) = fit.specification, frame.parts
    kind, negbin = "hurdle" if spec.law.zeros.name == "hurdle" else "zeroinfl", fit.family == "negbin"
    design, params = spec.coding.apply(spec.data[spec.used]), fit.estimate.params
    width, mean = len(design.count), fit.distribution()[1].mean
    coefficients = {
        "count": named(params[:width], (name.removeprefix("count_") for name in names[:width])),
        "zero": named(params[width : len(names)], (name.removeprefix("zero_") for name in names[width:])),
    }
    formula, full = call("|", side(count), side(zero)), frame.terms(count, zero)
    weights = {} if spec.weights is None else {"weights": symbol(spec.weights)}
    theta = [fit.theta, np.sqrt(_model_covariance(fit)[-1, -1])]
    if kind == "hurdle":
        theta = [named(value, ["count"]) for value in theta]
    fields = {
        "coefficients": coefficients,
        "residuals": frame.by_row(np.sqrt(spec.case_weights) * (spec.y - mean)),
        "fitted.values": frame.by_row(mean),
        "optim": {
            "par": params,
            "value": fit.loglik,
            "counts": named([fit.estimate.iterations] * np.ones(2, int), ["function", "gradient"]),
            "convergence": int(not fit.converged),
        },
        "method": "Newton",
        "start": coefficients,
        "weights": frame.by_row(spec.case_weights),
        "offset": {
            "count": design.count_offset if count.offsets else None,
            "zero": design.zero_offset if zero.offsets else None,
        },
        "n": fit.nobs,
        "df.null": fit.nobs - 2,
        "df.residual": fit.nobs - fit.df,
        "terms": {"count": frame.terms(count), "zero": frame.terms(zero, with_response=False), "full": full},
        "theta": theta[0] if negbin else None,
        "SE.logtheta": theta[1] if negbin else None,
        "loglik": fit.loglik,
        "vcov": matrix(fit.vcov.to_numpy(), names, names),
        "dist": {"count": fit.family, "zero": "binomial"} if kind == "hurdle" else fit.family,
        "link": "logit",
        "linkinv": function(
            ["eta"], call(call("$", call("stats::make.link", "logit"), symbol("linkinv")), symbol("eta")), "pscl"
        ),
        "separate": False if kind == "hurdle" else None,
        "converged": fit.converged,
        "call": call(
            f"pscl::{kind}",
            formula=call("~", symbol(spec.coding.formula.response), formula),
            data=frame.data,
            **weights,
            dist=fit.family,
        ),
        "formula": frame.formula(formula),
        "levels": frame.levels(),
        "contrasts": {"count": frame.contrasts(count), "zero": frame.contrasts(zero)},
        "model": frame.frame(full),
        "y": frame.by_row(spec.y.astype(int)),
        "na.action": frame.omitted,
    }
    return fields, [kind]
