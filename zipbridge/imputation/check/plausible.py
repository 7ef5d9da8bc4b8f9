"""Imputed counts that lie far outside what their subject has shown."""

from typing import NamedTuple

import numpy as np
from scipy.special import pdtr

from zipbridge.errors import plural
from zipbridge.imputation.baselines import subject_by_time
from zipbridge.imputation.check.measures import Finding, Scale
from zipbridge.imputation.grid import Grid

_LEAST_OBSERVED = 3
_FOLD, _SLACK = 5.0, 10.0


class Flags(NamedTuple):
    """The gaps with an implausible value, as positions in the flattened grid."""

    cells: np.ndarray
    share: np.ndarray  # of the gap's values
    furthest: np.ndarray
    lowest: np.ndarray  # of the subject's observed counts
    highest: np.ndarray


def _outside(
    values: np.ndarray, lowest: np.ndarray, highest: np.ndarray, expected: np.ndarray, unit: float
) -> np.ndarray:
    """Over five times the subject's range, or under a fifth of it. The range is widened to what that time suggests."""
    too_high = values > _FOLD * np.maximum(highest, expected) + _SLACK * unit
    too_low = _FOLD * values + _SLACK * unit < np.minimum(lowest, expected)
    return too_high | too_low


def plausibility(grid: Grid, exposure: np.ndarray, imputed: np.ndarray, scale: Scale) -> tuple[Finding, Flags]:
    """`imputed` has a row for each imputation. Real counts stray too, so the draws may stray as often as they do."""
    y, expected = np.where(exposure > 0, grid.y, np.nan), subject_by_time(grid.y, exposure)
    if grid.proportions:
        expected = np.minimum(expected, 1.0)
    seen, ordered = (~np.isnan(y)).sum(axis=0), np.sort(y, axis=0)
    lowest, second, runner_up, highest = (
        ordered[np.clip(place, 0, len(y) - 1), np.arange(len(seen))] for place in (0, 1, seen - 2, seen - 1)
    )
    # Each observed count is judged against the subject's others.
    known, fitted = np.nan_to_num(y), expected * ~np.isnan(y)
    without = expected * (known.sum(axis=0) - known) / np.maximum(fitted.sum(axis=0) - fitted, 1e-9)
    judged = ~np.isnan(y) & (seen > _LEAST_OBSERVED)
    astray = _outside(
        y, np.where(y == lowest, second, lowest), np.where(y == highest, runner_up, highest), without, scale.unit
    )
    strays, trials = (astray & judged).sum(axis=0), judged.sum(axis=0)

    cells = np.flatnonzero(grid.gaps)
    subjects = cells % len(seen)
    eligible = seen[subjects] >= _LEAST_OBSERVED
    outside = _outside(imputed, lowest[subjects], highest[subjects], expected.flat[cells], scale.unit) & eligible
    # A short record is exceeded more easily, so the two rates are compared within subjects, each by its precision.
    draws = np.bincount(subjects, minlength=len(seen)) * len(imputed)
    weights = trials * draws / np.maximum(trials + draws, 1)
    drawn = weights @ (np.bincount(subjects, outside.sum(axis=0), len(seen)) / np.maximum(draws, 1))
    counted = weights @ (strays / np.maximum(trials, 1))
    rate, usual = (float(found / max(weights.sum(), 1e-9)) for found in (drawn, counted))
    passed = rate < 3 * usual + 0.01 or pdtr(round(counted), drawn) > 0.005
    detail = (
        f"{plural(int(outside.sum()), 'imputed value')} fell far outside the subject's observed range. Subject for "
        f"subject, {rate:.1%} of the imputed and {usual:.1%} of the observed {scale.noun}s do."
    )
    hit = outside.any(axis=0)
    values, own = imputed[:, hit], subjects[hit]
    distance = np.abs(scale.logs(values) - scale.logs(expected.flat[cells[hit]])) * outside[:, hit]
    furthest = values[distance.argmax(axis=0), np.arange(len(own))]
    flags = Flags(cells[hit], outside[:, hit].mean(axis=0), furthest, lowest[own], highest[own])
    return Finding("implausible values", rate, usual, bool(passed), detail), flags
