"""What R needs to recompute an analysis: the completed tables, what was asked of them, and zipbridge's answers.

Every question is a grid of rows and a matrix of weights, so a new kind needs no new R code. R's side starts in
code/analysis.R.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from zipbridge.analysis.answers.totals import Totals
from zipbridge.analysis.study import Analysis
from zipbridge.analysis.totals import base_rows
from zipbridge.analysis.wording import noun_of_fit
from zipbridge.columns import as_numbers, label_of
from zipbridge.inference.estimates import Estimates
from zipbridge.model.answers.estimand import Estimand, Estimated
from zipbridge.model.answers.evidence import Evidence
from zipbridge.model.answers.population import Population
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.model.solution import Solution
from zipbridge.r.record import FORMAT_VERSION, data_record, fit_record
from zipbridge.r.workload import tables_to_refit

_MOST_DESIGN_CELLS = 1e7  # of the rows that a table's means average over: R holds them as dense matrices
_MOST_MEANS = 500  # their covariance is recorded for every table
_NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "p_value", "df"]
_DRAWN = "they are random draws, which R takes as given; zipbridge's self-check tests them"
_TIPPING_POINT = "the tipping point", "it rests on further draws"


def analysis_record(study: Analysis, seconds: float, pooled: PooledFit | None = None) -> dict[str, Any]:
    """R gets as many tables as it can fit in about so many `seconds`. It checks the coefficients of `pooled` too."""
    unchecked = [(f"the imputed {study.fits.noun}s", _DRAWN)] if study.draws is not None else []
    unchecked += [] if study.tipping is None else [_TIPPING_POINT]
    claims = dict[str, Estimated | _Coefficients]()
    for name, found in study.estimated.items():
        if len(found.estimand.grid.levels) > _MOST_MEANS:
            unchecked.append((name, f"it rests on more than {_MOST_MEANS} means"))
        else:
            claims[name] = found
    claims |= {} if pooled is None else _coefficients_of(pooled)
    record = _record(claims, None if study.totals is None else _totals(study.totals), unchecked, seconds)
    record["analysis"]["shown"] = _numbers(study.answer) if claims.keys() >= study.estimated.keys() else None
    return record


def pooled_record(pooled: PooledFit, seconds: float) -> dict[str, Any]:
    return _record(_coefficients_of(pooled), None, [(f"the imputed {noun_of_fit(pooled.fits[0])}s", _DRAWN)], seconds)


class _Coefficients(NamedTuple):
    evidence: Evidence
    table: pd.DataFrame


def _coefficients_of(pooled: PooledFit) -> dict[str, _Coefficients]:
    fits = {"pooled coefficients": pooled} | ({} if pooled.overall is pooled else {"overall mean": pooled.overall})
    return {name: _Coefficients(one.evidence.about("count"), one.tidy()) for name, one in fits.items()}


def _record(
    claims: Mapping[str, Estimated | _Coefficients], totals: Any, unchecked: list[tuple[str, str]], seconds: float
) -> dict[str, Any]:
    by_model = defaultdict[int, dict[str, Estimated | _Coefficients]](dict)
    for name, claim in claims.items():
        by_model[id(claim.evidence.fits[0])][name] = claim
    models = [
        _model("model" if len(by_model) == 1 else f"model for {next(iter(own))}", own, seconds / len(by_model))
        for own in by_model.values()
    ]
    left = pd.DataFrame(unchecked, columns=["quantity", "reason"]) if unchecked else None
    return {"format_version": FORMAT_VERSION, "analysis": {"models": models, "totals": totals, "unchecked": left}}


def _model(label: str, claims: Mapping[str, Estimated | _Coefficients], seconds: float) -> dict[str, Any]:
    evidence = next(iter(claims.values())).evidence
    fits = cast(Sequence[Fit], evidence.fits)
    alike = takewhile(lambda fit: np.array_equal(fit.estimate.aliased, fits[0].estimate.aliased), fits)
    rows = sum(_size(_population(fits[0], one.estimand)) for one in claims.values() if isinstance(one, Estimated))
    refitted = list(alike)[: tables_to_refit(fits[0], len(fits), rows, seconds)]
    records = [fit_record(fit, label) for fit in refitted]
    return {
        "label": label,
        "m": len(fits),
        "fits": [*records[:1], *(_changes(records[0], record) for record in records[1:])],
        "by_design": fits[0].uncertainty.by_design,
        "observed": _observed(evidence),
        "answers": [
            _answer(name, claim, refitted) if isinstance(claim, Estimated) else _coefficients(name, claim)
            for name, claim in claims.items()
        ],
    }


def _observed(evidence: Evidence) -> np.ndarray | None:
    """Which of the fitted rows were not imputed."""
    used = evidence.fits[0].specification.used
    return None if evidence.observed is None else evidence.observed.specification.used[used]


def _changes(first: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Each row's fitted values are compared for the first table only."""
    return {
        name: value
        for name, value in later.items()
        if name == "y" or (name not in ("mean", "p_zero") and not _is_same(value, first[name]))
    }


def _is_same(one: Any, other: Any) -> bool:
    if isinstance(one, pd.DataFrame):
        return one.equals(other)
    return not isinstance(one, list) and np.array_equal(one, other)


def _answer(name: str, found: Estimated, refitted: Sequence[Solution]) -> dict[str, Any]:
    estimand = found.estimand
    return {
        "label": name,
        "kind": "means",
        "levels": len(estimand.grid.levels),
        "per": estimand.grid.per,
        **{key: getattr(estimand, key) for key in ("part", "link", "weights", "tested", "families", "adjust")},
        "level": found.level,
        "chances": estimand.part == "zero" or found.evidence.fits[0].specification.law.family.bounded,
        "grids": _grids(estimand, refitted),
        "each": _each(found.each),
        "table": _numbers(found.table),
        "test": None if found.test is None else found.test._asdict(),
        "stand_ins": None if found.test is None else _stand_ins(found.each, found.each_tested),
    }


def _coefficients(name: str, claim: _Coefficients) -> dict[str, Any]:
    """As comparisons by differences, each of one coefficient with 0. R's design has no aliased column."""
    kept = np.flatnonzero(~claim.evidence.fits[0].estimate.aliased[: len(claim.table)])
    return {
        "label": name,
        "kind": "coefficients",
        **{"link": "identity", "weights": np.eye(len(kept)), "families": 1, "adjust": "none", "level": 0.95},
        "each": _each([one.take(kept) for one in claim.evidence.coefficients]),
        "table": _numbers(claim.table.iloc[kept]),
        "test": None,
    }


def _each(each: Sequence[Estimates]) -> list[dict[str, np.ndarray]]:
    return [{"values": one.values, "covariance": one.covariance} for one in each]


def _numbers(table: pd.DataFrame) -> pd.DataFrame:
    """A covariate may be called "estimate" too, but the numbers come last."""
    return table.loc[:, ~table.columns.duplicated("last")].filter(_NUMBERS).astype(float)


def _grids(estimand: Estimand, fits: Sequence[Solution]) -> list[dict[str, Any]]:
    """One for each fit; one for all, if they have the same covariates; none, if they are too large."""
    shared = all(one.specification.coding is fits[0].specification.coding for one in fits)
    populations = [_population(fit, estimand) for fit in (fits[:1] if shared else fits)]
    if not all(0 < _size(one) * len(one.coding.names) <= _MOST_DESIGN_CELLS for one in populations):
        return []
    return [_grid(fit, population, estimand) for fit, population in zip(fits, populations, strict=False)]


def _population(fit: Solution, estimand: Estimand) -> Population:
    return Population.of(fit.specification, estimand.grid, len(fit.uncertainty.full_leverage.clusters) > 0)


def _size(population: Population) -> int:
    return int(population.known.sum()) * population.grid.cells.weights.shape[1] * len(population.shares)


def _grid(fit: Solution, population: Population, estimand: Estimand) -> dict[str, Any]:
    levels = np.flatnonzero(population.known)
    formula, shares = fit.specification.coding.formula, population.row_shares(levels)
    level, cell, _ = np.indices(shares.shape)
    clusters, counted = population.row_clusters(levels), shares > 0
    # The rows follow the fitted ones, so that their factors get the same levels.
    fitted, rows = fit.specification.data[formula.covariates], population.rows(levels)[counted.ravel()]
    frame = data_record(formula, pd.concat([fitted, rows[formula.covariates]], ignore_index=True))["frame"]
    on_logs = estimand.grid.cells.on_logs and estimand.part != "zero"
    return {
        "frame": frame.iloc[len(fitted) :],
        "level": levels[level][counted] + 1,
        "cell": (level * shares.shape[1] + cell)[counted] if on_logs else None,
        "share": shares[counted],
        "ceilings": _ceilings(fit.specification.coding.ceiling, rows),
        "cluster": None if clusters is None else clusters[counted] + 1,
    }


def _ceilings(ceiling: float | str | None, rows: pd.DataFrame) -> np.ndarray | float | None:
    """Only a hurdle's mean needs them, and only its rows have the column."""
    if isinstance(ceiling, str):
        return as_numbers(rows[ceiling]) if ceiling in rows else None
    return ceiling


def _stand_ins(each: Sequence[Estimates], tested: Sequence[Estimates]) -> dict[str, Any]:
    """What the joint test takes for the levels whose counts are all 0."""
    values = np.array([means.values for means in tested])
    empty = np.flatnonzero(np.isnan([means.values for means in each]).any(axis=0) & ~np.isnan(values).any(axis=0))
    return {"levels": empty + 1, "values": values[:, empty], "variances": tested[0].variances[empty]}


def _totals(totals: Totals) -> dict[str, Any]:
    """The cells, and the tables of totals, rates and indices that were summed from them."""
    cells, panel, grid = totals.fits.cells, totals.fits.panel, totals.fits.cells.prepared.grid
    counts, rows = grid.y[panel.planned], totals.sums.iloc[:, : len(totals.by)]
    places = _label_places(pd.concat([rows, cells.columns(list(rows))[list(rows)]], ignore_index=True))
    common = {
        "m": len(cells.counts),
        "rows": places.iloc[: len(rows)],
        "cells": places.iloc[len(rows) :],
        "counts": counts,
        "imputed": cells.counts[:, np.isnan(counts)].T.astype(float),
        "exposed": grid.exposed[panel.planned],
    }
    per = None if totals.rates is None else totals.per
    exposures = None if per is None else cells.exposures[: max(len(cells.prepared.covariates), 1)].T.copy()
    tables = [{"label": "totals", "table": _numbers(totals.sums), "per": None, "bases": None}]
    if totals.rates is not None:
        tables.append({"label": "rates", "table": _numbers(totals.rates), "per": per, "bases": None})
    if totals.index is not None:
        bases = base_rows(rows, {rows.columns[0]: rows.iloc[0, 0]}, ())
        tables.append({"label": "index", "table": _numbers(totals.index), "per": per, "bases": bases + 1})
    return {**common, "exposures": exposures, "tables": tables}


def _label_places(table: pd.DataFrame) -> pd.DataFrame:
    """R finds each cell's row of a table by its labels, which travel as their places among the column's labels."""
    places = {}
    for number, (_, column) in enumerate(table.items()):
        codes, values = pd.factorize(column, use_na_sentinel=False)
        places[f"v{number}"] = pd.factorize(np.array([label_of(value) for value in values], object))[0][codes]
    return pd.DataFrame(places)
