"""Stand-ins for the log means of levels whose counts are all 0, so that a joint test of ratios can still be made.

Such a level has no log mean, but its G clusters bound it. If their totals are negative binomial with the relative
variance α that the other levels show, and M is their expected sum,

    P(all 0) = (1 + αM/G)^(−G/α)

The stand-in is the M at which that is 1/2, the median-unbiased estimate of exact Poisson regression. Its error is
such that its upper 95% limit is the M at which that is 0.025.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from zipbridge.columns import label_of
from zipbridge.inference.estimates import Estimates
from zipbridge.model.answers.axes import axis_values
from zipbridge.model.specification import Specification

_TAIL = 0.025  # of a two-sided 95% interval
_NEARLY_POISSON = 1e-6  # the least α, which keeps the formula from dividing by 0


def empty_levels(observed: Specification, levels: pd.DataFrame) -> np.ndarray:
    """Those that have observed counts, all 0."""
    places = _level_of_rows(observed, levels)
    rows, totals = (np.bincount(places + 1, values, len(levels) + 1)[1:] for values in (None, observed.y))
    return (rows > 0) & (totals == 0)


def with_stand_ins(logs: Sequence[Estimates], observed: Specification, levels: pd.DataFrame) -> list[Estimates]:
    """`logs` has each fit's log means at the `levels`."""
    lacking = np.isnan(np.sum([one.values for one in logs], axis=0))
    if not lacking.any() or not (empty := lacking & empty_levels(observed, levels)).any():
        return list(logs)
    cells = _summed(observed, levels)
    others = ~lacking & (cells["count"] > 0).to_numpy()
    if not others.any():
        return list(logs)
    alpha = max(float(np.nan_to_num(cells["alpha"][others].mean())), _NEARLY_POISSON)
    clusters, exposure = cells["clusters"].to_numpy()[empty], cells["exposure"].to_numpy()[empty]
    median, limit = (clusters / alpha * np.expm1(-np.log(chance) * alpha / clusters) for chance in (0.5, _TAIL))
    variances = (np.log(limit / median) / ndtri(_TAIL)) ** 2
    plain = np.log(cells["count"][others] / cells["exposure"][others]).to_numpy()
    found = []
    for one in logs:
        values, covariance = one.values.copy(), one.covariance.copy()
        # The model's means differ from the plain ones by the mix of the other covariates, and the unit of a rate.
        values[empty] = np.log(median / exposure) + np.mean(one.values[others] - plain)
        covariance[empty] = covariance[:, empty] = 0.0
        covariance[empty, empty] = variances
        gradients = None if one.gradients is None else np.where(empty, 0.0, one.gradients)
        found.append(one._replace(values=values, covariance=covariance, gradients=gradients))
    return found


def _level_of_rows(spec: Specification, levels: pd.DataFrame) -> np.ndarray:
    """For each fitted row; −1 if it is at none of them."""
    rows, own, wanted = spec.data[spec.used], [], []
    for name, column in levels.items():
        codes, values = pd.factorize(axis_values(str(name), spec.coding.formula, rows))
        own.append(np.array([label_of(value) for value in values], object)[codes])
        wanted.append([label_of(value) for value in column])
    places = {key: place for place, key in enumerate(zip(*wanted, strict=True))}
    return np.array([places.get(key, -1) for key in zip(*own, strict=True)])


def _summed(spec: Specification, levels: pd.DataFrame) -> pd.DataFrame:
    """Each level's count, exposure, number of clusters, and moment estimate of α."""
    rows = {
        "level": _level_of_rows(spec, levels),
        "cluster": np.arange(len(spec.y)) if spec.cluster_codes is None else spec.cluster_codes,
        "count": spec.y,
        "exposure": np.exp(spec.coding.apply(spec.data[spec.used]).count_offset),
    }
    clusters = pd.DataFrame(rows).groupby(["level", "cluster"]).sum()
    by_level = clusters.groupby("level")
    cells = by_level.sum().assign(clusters=by_level.size())
    expected = clusters["exposure"].mul(cells["count"] / cells["exposure"], level="level")
    squares = ((clusters["count"] - expected) ** 2).groupby("level").sum()
    excess = squares * cells["clusters"] / (cells["clusters"] - 1) - cells["count"]
    alpha = (excess / (expected**2).groupby("level").sum()).where(cells["clusters"] > 1)
    return cells.assign(alpha=alpha).reindex(range(len(levels)))
