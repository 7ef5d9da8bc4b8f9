"""The parts of R's ``glm`` and ``MASS::glm.nb`` objects, at zipbridge's estimate (?glm, section Value)."""

import math
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.special import xlogy

from zipbridge.files.r_objects.stream import Kind, Node
from zipbridge.formula.design import Design
from zipbridge.model.fitted import Fit
from zipbridge.r.objects.language import side
from zipbridge.r.objects.model_frame import ModelFrame
from zipbridge.r.objects.nodes import call, function, matrix, named, node, symbol

_FAMILY_FUNCTIONS = ("linkfun", "linkinv", "variance", "dev.resids", "aic", "mu.eta", "validmu", "valideta", "simulate")
_LARGEST_THETA = 1e9  # as good as the Poisson; beyond it MASS's deviance is lost in rounding


def glm_fields(fit: Fit, frame: ModelFrame, names: list[str]) -> tuple[dict[str, Any], list[str]]:
    spec, found, part = fit.specification, fit.estimate, frame.parts[0]
    design, y, prior = spec.coding.apply(spec.data[spec.used]), spec.y, spec.case_weights
    theta = math.inf if fit.family == "poisson" else min(fit.theta, _LARGEST_THETA)
    mean = np.maximum(np.exp(found.eta), np.finfo(float).eps)  # as R's log link has it
    working, residuals = prior * mean / (1 + mean / theta), (y - mean) / mean
    aliased, terms = found.aliased[: len(names)], frame.terms(part)
    rank = int((~aliased).sum())
    arguments = {"formula": call("~", symbol(spec.coding.formula.response), side(part)), "data": frame.data}
    arguments |= {} if spec.weights is None else {"weights": symbol(spec.weights)}
    family = call("stats::poisson") if theta == math.inf else call("MASS::negative.binomial", theta)
    fields = {
        "coefficients": named(np.where(aliased, np.nan, found.params[: len(names)]), names),
        "residuals": frame.by_row(residuals),
        "fitted.values": frame.by_row(mean),
        **_decomposition(design.count.T, found.eta - design.count_offset + residuals, working, aliased, names),
        "rank": rank,
        "family": _family(family, theta),
        "linear.predictors": frame.by_row(found.eta),
        "deviance": _deviance(y, mean, prior, theta),
        "aic": fit.aic,
        "null.deviance": _deviance(y, _null_mean(fit, design, part.intercept, theta), prior, theta),
        "iter": found.iterations,
        "weights": frame.by_row(working),
        "prior.weights": frame.by_row(prior),
        "df.residual": fit.nobs - rank,
        "df.null": fit.nobs - part.intercept,
        "y": frame.by_row(y),
        "converged": fit.converged,
        "boundary": False,
        "model": frame.frame(terms),
        "na.action": frame.omitted,
        "call": call("MASS::glm.nb", **arguments)
        if fit.family == "negbin"
        else call("stats::glm", family=family, **arguments),
        "formula": frame.formula(side(part)),
        "terms": terms,
        "data": frame.home.value[0][1],
        "offset": design.count_offset if part.offsets else None,
        "control": {"epsilon": 1e-8, "maxit": 25.0, "trace": False},
        "method": "glm.fit",
        "contrasts": frame.contrasts(part),
        "xlevels": frame.levels(),
    }
    if fit.family == "poisson":
        return fields, ["glm", "lm"]
    gradient = found.jacobian[:, found.blocks.dispersion].sum(axis=1)
    spread = gradient @ found.precision.inverse @ gradient / prior.mean()
    # MASS cannot print a summary whose error of θ is 0 or missing.
    error = (
        1e-16
        if fit.family == "geometric"
        else theta * math.sqrt(spread)
        if found.identified[found.blocks.dispersion].all()
        else math.inf
    )
    return fields | {"theta": theta, "SE.theta": error, "twologlik": 2 * fit.loglik}, ["negbin", "glm", "lm"]


def _decomposition(
    columns: np.ndarray, response: np.ndarray, weights: np.ndarray, aliased: np.ndarray, names: list[str]
) -> dict[str, Any]:
    """The last weighted least squares, as LINPACK leaves it: each Householder vector is LAPACK's times its τ."""
    order, root, rank = np.argsort(aliased, kind="stable"), np.sqrt(weights), int((~aliased).sum())
    packed, tau, *_ = lapack.dgeqrf(columns[:, order] * root[:, None])
    effects = lapack.dormqr("L", "T", packed[:, :rank], tau[:rank], (response * root)[:, None], 64)[0].ravel()
    upper, ordered = np.triu(packed), [names[place] for place in order]
    scales = np.pad(tau, (0, len(names) - len(tau)))
    stored = matrix(upper + np.tril(packed, -1) * scales, None, ordered)
    square = np.pad(upper[: len(names)], ((0, len(names) - len(tau)), (0, 0)))
    qr = {"qr": stored, "rank": rank, "qraux": scales, "pivot": order + 1, "tol": 1e-11}
    return {
        "effects": named(effects, ordered[:rank] + [""] * (len(effects) - rank)),
        "R": matrix(square, ordered, ordered),
        "qr": node(qr, {"class": "qr"}),
    }


def _family(maker: Node, theta: float) -> Node:
    """Each function hands over to that of R's own family, whose code therefore need not be written here."""
    package = "stats" if theta == math.inf else "MASS"
    functions = {
        name: function(["..."], call(call("$", maker, symbol(name)), symbol("...")), package)
        for name in _FAMILY_FUNCTIONS
    }
    label = "poisson" if theta == math.inf else f"Negative Binomial({round(theta, 4):.15g})"
    initialize = Node(Kind.EXPRESSION, [call("eval", call("$", maker, symbol("initialize")))])
    return node({"family": label, "link": "log", **functions, "initialize": initialize}, {"class": "family"})


def _deviance(y: np.ndarray, mean: np.ndarray, weights: np.ndarray, theta: float) -> float:
    rest = y - mean if theta == math.inf else (y + theta) * np.log1p((y - mean) / (mean + theta))
    return float(2 * weights @ (xlogy(y, y / mean) - rest))


def _null_mean(fit: Fit, design: Design, intercept: bool, theta: float) -> np.ndarray:
    """The means with only the intercept and the offset, at the same θ."""
    y, weights, exposure = fit.specification.y, fit.specification.case_weights, np.exp(design.count_offset)
    if not intercept:
        return exposure
    rate = max(weights @ y / (weights @ exposure), 1e-300)
    for _ in range(200):  # the score Σ w (y − μ) / (1 + μ/θ) is zero where the rate is this weighted mean
        damped = weights / (1 + rate * exposure / theta)
        rate, before = max(damped @ y / (damped @ exposure), 1e-300), rate
        if math.isclose(rate, before, rel_tol=1e-12):
            break
    return rate * exposure
