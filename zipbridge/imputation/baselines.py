"""The fills that any method must beat: the subject's mode, 0 everywhere, and a Poisson model of subject and time."""

import numpy as np
import pandas as pd
from scipy import sparse

from zipbridge.compiled import kernel
from zipbridge.imputation.grid import Filled, Grid, Note
from zipbridge.panel.panel import Places


@kernel
def modes(ordered: np.ndarray) -> np.ndarray:
    """The most frequent value of each sorted row: the smallest if several tie, NaN if the row has none."""
    found = np.empty(len(ordered))
    for i, row in enumerate(ordered):
        found[i], longest, run = np.nan, 0, 0
        for j in range(len(row)):
            run = run + 1 if j and row[j] == row[j - 1] else 1
            if run > longest and not np.isnan(row[j]):
                found[i], longest = row[j], run
    return found


def fill_mode(grid: Grid) -> Filled:
    """A subject who was never observed gets the mode of the whole panel. Proportions have no mode, so get medians."""
    filled = Filled.start(grid.y)
    own = _subject_medians(grid) if grid.proportions else _subject_modes(grid)
    if (unseen := np.isnan(own)).any():
        own[unseen] = np.nanmedian(grid.y) if grid.proportions else modes(np.sort(grid.y, axis=None)[None])
        filled.notes[:, unseen] = Note.UNSEEN_SUBJECT
    np.copyto(filled.values, own, where=np.isnan(grid.y))
    filled.values[np.isneginf(grid.design.count_offset)] = 0.0
    if grid.trials is not None:
        filled.notes[filled.values > grid.trials] |= Note.CAPPED.value
        np.minimum(filled.values, grid.trials, out=filled.values)
    return filled


def _subject_medians(grid: Grid) -> np.ndarray:
    """For each column, that of its subject."""
    medians = pd.Series(grid.y.ravel()).groupby(np.tile(grid.subjects, len(grid.y))).median()
    return medians.reindex(grid.subjects).to_numpy(copy=True)


def _subject_modes(grid: Grid) -> np.ndarray:
    """For each column, that of its subject."""
    if grid.places is None:
        return modes(np.sort(np.ascontiguousarray(grid.y.T), axis=1))
    tally = pd.DataFrame({"subject": grid.subjects, "count": grid.y[0]}).groupby(["subject", "count"]).size()
    commonest = tally.sort_values(ascending=False, kind="stable").reset_index().drop_duplicates("subject")
    return commonest.set_index("subject")["count"].reindex(grid.subjects).to_numpy(copy=True)


def fill_zero(grid: Grid) -> Filled:
    return Filled.start(np.nan_to_num(grid.y))


def subject_by_time(y: np.ndarray, exposure: np.ndarray | float = 1.0, places: Places | None = None) -> np.ndarray:
    """Each cell's mean under the Poisson model with an effect for each subject and each time, as in TRIM.

    It is fitted by scaling rows and columns in turn. A subject or time with no count gets the average effect.
    Subsamples bring their `places`.
    """
    counts, weights = np.nan_to_num(y), ~np.isnan(y) * exposure
    if places is not None:
        pairs = places.times.ravel(), places.subjects.ravel()
        counts, weights = (sparse.csr_array((cells.ravel(), pairs)) for cells in (counts, weights))

    def scaled(totals: np.ndarray, expected: np.ndarray) -> np.ndarray:
        average = totals.sum() / max(expected.sum(), 1e-300)
        return np.where(expected > 0, totals / np.maximum(expected, 1e-300), average)

    by_time = np.ones(counts.shape[0])
    for _ in range(50):
        by_subject = scaled(counts.sum(axis=0), by_time @ weights)
        by_time = scaled(counts.sum(axis=1), weights @ by_subject)
    if places is not None:
        return by_time[places.times] * by_subject[places.subjects] * exposure
    return by_time[:, None] * by_subject * exposure
