"""The imputers that the joint model is measured against. Each takes a grid and a seed, and returns a filled grid."""

import warnings

import numpy as np
from common import mice_pmm, wide
from rpy2.rinterface_lib.embedded import RRuntimeError
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

from zipbridge.imputation.baselines import fill_mode, subject_by_time
from zipbridge.imputation.grid import Grid

_MOST_CHAINED_TIMES = 40  # beyond this, chained equations take minutes for one mask
_NEIGHBOURS = 6


def _scikit(imputer: KNNImputer | IterativeImputer, grid: Grid, forward: np.ufunc, back: np.ufunc) -> np.ndarray:
    table, times = wide(grid), len(grid.y)
    table[:, :times] = forward(table[:, :times])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.maximum(np.rint(back(imputer.fit_transform(table)[:, :times].T)), 0)


def knn(grid: Grid, seed: int) -> np.ndarray:
    return _scikit(KNNImputer(keep_empty_features=True), grid, np.positive, np.positive)


def iterative(grid: Grid, seed: int) -> np.ndarray:
    nearest = None if len(grid.y) <= _MOST_CHAINED_TIMES else 15
    imputer = IterativeImputer(random_state=seed, keep_empty_features=True, n_nearest_features=nearest)
    return _scikit(imputer, grid, np.log1p, np.expm1)


def mice(grid: Grid, seed: int) -> np.ndarray:
    if len(grid.y) > _MOST_CHAINED_TIMES:
        return np.full(grid.y.shape, np.nan)
    try:
        return np.median(mice_pmm(grid, 15, seed), axis=0)
    except RRuntimeError:  # with fewer subjects than predictors its regressions can be singular
        return np.full(grid.y.shape, np.nan)


def boosting(grid: Grid, seed: int) -> np.ndarray:
    """The median, by gradient boosting on the subject's other times, the time's other subjects and the covariates."""
    y, known = np.log1p(grid.y), ~np.isnan(grid.y)
    times, own = len(y), np.nan_to_num(y)
    padded = np.pad(y, ((_NEIGHBOURS, _NEIGHBOURS), (0, 0)), constant_values=np.nan)
    lags = [lag for lag in range(-_NEIGHBOURS, _NEIGHBOURS + 1) if 0 < abs(lag) < times]
    features = [padded[_NEIGHBOURS + lag : _NEIGHBOURS + lag + times] for lag in lags]
    with np.errstate(invalid="ignore", divide="ignore"):
        for axis in (0, 1):
            features.append((own.sum(axis, keepdims=True) - own) / (known.sum(axis, keepdims=True) - known))
    features += [np.broadcast_to(np.arange(times)[:, None], y.shape), *grid.design.count]
    table = np.stack(features, axis=-1)
    table = table[..., ~np.isnan(table[known]).all(axis=0)]
    model = HistGradientBoostingRegressor(
        loss="absolute_error", min_samples_leaf=10, max_leaf_nodes=15, random_state=seed
    )
    model.fit(table[known], y[known])
    return np.maximum(np.rint(np.expm1(model.predict(table.reshape(y.size, -1)))), 0).reshape(y.shape)


PEERS = {
    "zeros": lambda grid, seed: np.zeros(grid.y.shape),
    "mode": lambda grid, seed: fill_mode(grid).values,
    "site × time": lambda grid, seed: np.rint(subject_by_time(grid.y)),
    "KNN": knn,
    "Iterative": iterative,
    "mice pmm": mice,
    "boosting": boosting,
}
