"""What R needs to check a result: the data, and zipbridge's claims as the user sees them.

Columns travel as v1, v2, ..., so that no name becomes R code.
"""

from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import as_factor, as_numbers, as_response, is_factor, label_of
from zipbridge.formula.expressions import with_labels_as_numbers
from zipbridge.formula.parse import Formula, Token, as_printed
from zipbridge.imputation.grid import Note
from zipbridge.imputation.impute import Imputation
from zipbridge.imputation.paper.stages import Stage, StageFit
from zipbridge.model.families import ALL_FAMILIES, BOUNDED
from zipbridge.model.fit import fit
from zipbridge.model.fitted import Fit
from zipbridge.model.law import Distribution, law_of
from zipbridge.model.uncertainty.containment import Grouping

# Version 1 had only zero-inflated fits with model or sandwich errors. Version 2 added the other likelihoods and the
# files' digests, and version 3 the other estimators, `overall`, a whole `analysis` and the `listed` files.
# Version 4 added the other kinds of step, and proportions in a panel.
FORMAT_VERSION = 4


def for_r(token: Token) -> str:
    """A formula's token as R must see it: R's own C() is another function."""
    if token.kind == "text":
        return '"' + "".join(c if c.isascii() and c.isalnum() else f"\\U{ord(c):08x}" for c in token.value) + '"'
    return "factor" if token == ("function", "C") else as_printed(token)


def completed_fit(result: Imputation, formula: str | None, family: str | None = None, **options: Any) -> Fit:
    """The model on the completed panel: the imputation's own, unless these arguments of `fit` give another."""
    model = result.completion.prepared.analysis(formula, "The formula")
    family = family or result.completion.options.family
    if family in BOUNDED:
        options = {"out_of": result.completion.prepared.out_of} | options
    return fit(model.text(), result.data, family=family, **options)


def make_record(model: Fit, result: Imputation | None = None) -> dict[str, Any]:
    label = "model" if result is None else "completed panel"
    record = {"format_version": FORMAT_VERSION, "fit": fit_record(model, label) | _design_df(model)}
    if model.mean_model is not None:
        record["overall"] = fit_record(model.mean_model, "overall mean") | _design_df(model.mean_model)
    return record if result is None or not result.stages else record | {"panel": _panel(result)}


def data_record(formula: Formula, data: pd.DataFrame) -> dict[str, Any]:
    data = with_labels_as_numbers(formula, data)
    names = {name: f"v{place}" for place, name in enumerate([formula.response, *formula.covariates])}
    columns: dict[str, Any] = {"row": np.arange(len(data))}
    for name in formula.covariates:
        column = data[name].reset_index(drop=True)
        if not pd.api.types.is_bool_dtype(column):
            column = as_factor(column) if is_factor(column) else as_numbers(column)
        columns[names[name]] = column

    def spell(token: Token) -> str:
        return names[token.value] if token.kind == "column" else for_r(token)

    effects = {"effects": [f"v0 ~ {term.effects.text(spell)} | 0" for term in formula.random]} if formula.random else {}
    return {"formula": formula.fixed.text(spell), "frame": pd.DataFrame(columns), **effects}


def _claims(
    coef: pd.Series, se: np.ndarray, identified: pd.Series, rows: Distribution, loglik: float
) -> dict[str, Any]:
    in_count = coef.index.str.startswith("count_")
    return {
        "terms": coef.index.to_numpy(dtype=object),
        "count": coef.to_numpy()[in_count],
        "zero": coef.to_numpy()[~in_count],
        "se": se,
        "identified": identified.to_numpy(),
        "theta": rows.theta,
        "loglik": loglik,
        "mean": rows.mean,
        "p_zero": rows.mixture.p_zero,
    }


def _theta(family: str, log_theta_se: float) -> dict[str, Any]:
    return {
        "theta_identified": ALL_FAMILIES[family].theta is not None or not np.isnan(log_theta_se),
        "log_theta_se": float(log_theta_se),
    }


def fit_record(model: Fit, label: str) -> dict[str, Any]:
    spec, kept = model.specification, model.coef.notna()
    claims = _claims(
        model.coef[kept],
        model.se[kept].to_numpy(),
        model.identified[kept],
        model.distribution()[1],
        model.estimate.loglik,
    )
    return {
        **claims,
        **_theta(model.family, model.estimate.std_errors[model.estimate.blocks.dispersion].sum()),
        **data_record(spec.coding.formula, spec.data),
        "label": label,
        "family": model.family,
        "zeros": spec.law.zeros.name,
        "errors": model.uncertainty.method,
        "used": spec.used,
        "y": spec.y,
        "ceilings": spec.ceilings,
        "weights": None if spec.weights is None else spec.case_weights,
        "clusters": None if spec.cluster_codes is None else spec.cluster_codes.astype(float),
        "estimator": spec.estimator.name,
        "strata": [_stratum(grouping) for grouping in model.uncertainty.groupings] or None,
        **spec.estimator.record(model.estimate, model.solved.state),
    }


def _stratum(grouping: Grouping) -> dict[str, Any]:
    return {"codes": grouping.codes.astype(float), "slope": grouping.slope, "is_random": grouping.is_random}


def _design_df(model: Fit) -> dict[str, Any]:
    """The coefficients' degrees of freedom, and the model's covariance, by which random effects' strata share them."""
    if not model.uncertainty.by_design:
        return {}
    kept = model.coef.notna().to_numpy()
    jacobian = model.estimate.jacobian[:, model.estimate.blocks.coefficients][:, kept]
    covariance = jacobian.T @ model.uncertainty.inverse @ jacobian
    return {"df": model.tidy()["df"].to_numpy()[kept], "model_covariance": covariance}


def _panel(result: Imputation) -> dict[str, Any]:
    panel, options, prepared = result.panel, result.completion.options, result.completion.prepared
    counts = np.empty(len(panel.frame))
    counts[panel.rows] = prepared.in_units(result.completion.filled.values)
    np.copyto(
        counts[: len(panel.data)], as_response(result.data[panel.response], panel.proportions), where=panel.planned_rows
    )
    trials, wholes = prepared.grid.trials, prepared.in_units(np.ones(panel.y.shape))
    settings = {name: value for name, value in vars(options).items() if name != "history"}
    return {
        **data_record(prepared.coding.formula, panel.frame),
        "rows": panel.rows.T + 1.0,
        "y": (panel.y / wholes).T,
        "unplanned": None if panel.until is None else panel.rows[~panel.planned] + 1.0,
        "limit": prepared.grid.censored_above,
        "trials": None if trials is None else trials.T,
        "completed": (counts[panel.rows] / wholes).T,
        "options": settings
        | {"threshold": float(options.threshold), "components": int(options.components), "scale": bool(options.scale)},
        "stages": [_stage(stage, result, place) for place, stage in enumerate(result.stages)],
    }


def _stage(stage: Stage, result: Imputation, place: int) -> dict[str, Any]:
    history, family = result.completion.options.history, result.completion.options.family
    return {
        "label": f"{result.panel.time} {label_of(stage.time)}",
        "chosen": None if history is None else np.array(history.get(place, ()), dtype=float) + 1,
        "scores": stage.scores.to_numpy(dtype=float),
        "loadings": stage.loadings.to_numpy(dtype=float),
        "share": stage.variance_share,
        "earlier": result.panel.times.get_indexer(stage.history) + 1.0,
        "bound": stage.bound,
        "candidates": stage.weights.columns.to_numpy(dtype=float),
        "weights": stage.weights.to_numpy(dtype=float),
        "cycled": bool((result.completion.filled.notes[place] & Note.CYCLE.value).any()),
        "step1": None if stage.step1 is None else _stage_fit(stage.step1, family),
        "step2": None if stage.step2 is None else _stage_fit(stage.step2, family),
    }


def _stage_fit(found: StageFit, family: str) -> dict[str, Any]:
    size = len(found.coef)
    claims = _claims(found.coef, found.yardsticks[:size], found.identified, found.distribution, found.loglik)
    return {
        **claims,
        **_theta(family, found.yardsticks[size : size + law_of(family).dispersions].sum()),
        **{name: found.fitted[name].to_numpy() for name in ("pi", "lambda")},
        "dependence": found.dependence.to_dict() or None,
        "predictors": found.predictors,
        "held_from": found.held_from,
    }
