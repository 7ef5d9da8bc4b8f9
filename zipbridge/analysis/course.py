"""The plain mean count over time, with no model behind it but the imputations'.

A cell's mean is r = Σy / Σe, where e is a row's exposure, or 1. Its G subjects are independent, so

    var(r) = G / (G − 1) Σ (yᵢ − r eᵢ)² / (Σe)²

with yᵢ and eᵢ the sums of subject i. Completed tables are pooled by Rubin's rules, on G − 1 degrees of freedom.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from zipbridge.columns import as_numbers
from zipbridge.inference.comparisons import means_table
from zipbridge.inference.pooling import Pooled, rubin
from zipbridge.levels import distinct_values
from zipbridge.panel.overview import periods, subject_codes
from zipbridge.panel.panel import Panel


def course(
    panel: Panel,
    tables: Sequence[pd.DataFrame],
    group: str | None,
    effort: Callable[[pd.DataFrame], np.ndarray] | None = None,
) -> pd.DataFrame:
    """``time``, ``group`` and the columns of ``fit.means``, for each period and level with an observed count.

    With each row's `effort`, the means are rates or proportions.
    """
    when, times = periods(panel)
    levels = [""] if group is None else distinct_values(panel.data[group])[1]
    subjects, size, found = subject_codes(panel), len(times) * len(levels), []
    for table in tables:
        y = as_numbers(table[panel.response])
        e = np.ones(len(y)) if effort is None else effort(table)
        cells = when if group is None else when + len(times) * pd.Index(levels).get_indexer(table[group])
        known = ~np.isnan(y + e) & (cells >= 0)
        found.append(_ratios(cells[known], subjects[known], y[known], e[known], size))
    means, errors, sizes = map(np.array, zip(*found, strict=True))
    pooled = np.full((4, size), np.nan)
    for count in np.unique(sizes[0]):
        same = sizes[0] == count
        pooled[:, same] = rubin(means[:, same], errors[:, same], max(count - 1, 1))
    keys = {"time": np.tile(times, len(levels)), "group": np.repeat(np.array(levels, object), len(times))}
    seen = np.isin(np.arange(size), cells[panel.data[panel.response].notna().to_numpy()])
    return pd.concat([pd.DataFrame(keys), means_table(Pooled(*pooled), 0.95)], axis=1)[seen].reset_index(drop=True)


def _ratios(
    cells: np.ndarray, subjects: np.ndarray, y: np.ndarray, e: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    pairs, pair = np.unique(subjects * size + cells, return_inverse=True)
    cells, y, e = pairs % size, np.bincount(pair, y), np.bincount(pair, e)
    count, total = np.bincount(cells, minlength=size), np.bincount(cells, e, size)
    with np.errstate(divide="ignore", invalid="ignore"):  # an empty cell has no mean, and one subject gives no error
        mean = np.bincount(cells, y, size) / total
        squares = np.bincount(cells, (y - mean[cells] * e) ** 2, size)
        return mean, np.where(count > 1, np.sqrt(squares * count / (count - 1)) / total, np.nan), count
