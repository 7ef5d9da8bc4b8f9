"""The self-check on arrays: hide some observed counts, have them forecast, and take the measures."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipbridge.imputation.baselines import subject_by_time
from zipbridge.imputation.check.measures import (
    COUNTS,
    PROPORTIONS,
    Breakdown,
    Finding,
    Forecast,
    bias,
    coverage,
    error,
    zeros,
)
from zipbridge.imputation.check.plausible import Flags, plausibility
from zipbridge.imputation.grid import Grid

_LEAST_HIDDEN, _ENOUGH_HIDDEN, _MOST_HIDDEN = 10, 400, 3_000
_LEAST_SHARED_ERROR = 1.2  # a short run of the chain adds some of its own
_SPANS = 8  # a long series is also judged in this many stretches
_SIZES = ("the smallest third of the subjects", "the middle third of the subjects", "the largest third of the subjects")


class Trial(NamedTuple):
    hidden: int
    findings: list[Finding]
    flags: Flags


def run_trial(
    grid: Grid,
    imputed: np.ndarray,
    forecaster: Callable[[np.ndarray], np.ndarray],
    order: np.ndarray,
    times: Breakdown,
    groups: Sequence[Breakdown],
    rng: np.random.Generator,
) -> Trial:
    """Judge a model.

    Args:
        grid: The observed counts.
        imputed: The model's values for the gaps, a row for each imputation.
        forecaster: Given observed cells to forget, it returns a sorted row of draws for each.
        order: An order of the subjects that does not follow their labels.
        times: The grid's rows, with their names.
        groups: The formula's factors.
        rng: Chooses the cells to hide.
    """
    offset = grid.design.count_offset
    exposure = np.exp(offset - offset.max()) if grid.trials is None else grid.trials * grid.exposed
    scale = PROPORTIONS if grid.proportions else COUNTS
    plausible, flags = plausibility(grid, exposure, imputed, scale)
    rows, places = np.nonzero((~np.isnan(grid.y) & (exposure > 0))[:, order])
    size = min(max(min(len(rows) // 3, _ENOUGH_HIDDEN), len(rows) // 5), _MOST_HIDDEN)
    if size < _LEAST_HIDDEN:
        return Trial(0, [plausible], flags)
    chosen, hidden = _even_sample(grid.y[rows, order[places]] == 0, size, rng), np.zeros(grid.y.shape, bool)
    hidden[rows[chosen], order[places[chosen]]] = True
    shared_error = max(len(rows) / (len(rows) - size), _LEAST_SHARED_ERROR)
    forecast = Forecast(grid.y[hidden], forecaster(hidden), shared_error, scale)
    left = np.where(hidden, np.nan, grid.y)

    own = pd.Series(left.ravel()).groupby(np.tile(grid.subjects, len(left)))
    subjects, means = grid.subjects[np.nonzero(hidden)[1]], subject_by_time(left, exposure, grid.places)[hidden]
    medians = np.nan_to_num(own.median().to_numpy(), nan=np.nanmedian(left))[subjects]
    if grid.proportions:
        means = np.minimum(means, 1.0)
    baselines = {
        "the subject's median": medians if grid.proportions else np.floor(medians),
        scale.rival: means if grid.proportions else np.rint(means),
        "filling with 0": np.zeros(size),
    }
    averages = (own.sum() / np.maximum(own.count(), 1)).to_numpy()[subjects]
    by_size = Breakdown("", np.quantile(averages, [1 / 3, 2 / 3]).searchsorted(averages), _SIZES)
    by_time, by_group = (
        [one._replace(codes=np.broadcast_to(one.codes, hidden.shape)[hidden]) for one in listed]
        for listed in (_with_spans(times), groups)
    )
    findings = [
        error(forecast, baselines, means),
        coverage(forecast),
        zeros(forecast),
        bias(forecast, by_time, "bias by time"),
        bias(forecast, [*by_group, by_size], "bias by group"),
        plausible,
    ]
    if grid.places is not None and len(times.labels) == 1:
        findings = [finding for finding in findings if finding.measure != "bias by time"]
    return Trial(size, findings, flags)


def _with_spans(times: Breakdown) -> list[Breakdown]:
    count = len(times.labels)
    if count <= 2 * _SPANS:
        return [times]
    spans = np.arange(count) * _SPANS // count
    ends = [np.flatnonzero(spans == span)[[0, -1]] for span in range(_SPANS)]
    labels = [f"{times.labels[first]} to {times.labels[last]}" for first, last in ends]
    return [times, Breakdown(times.name, spans[times.codes], labels)]


def _even_sample(is_zero: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The same share of the zeros and of the rest. Otherwise the luck of the sample could fail a sound model."""
    shuffled = np.lexsort([rng.random(len(is_zero)), is_zero])
    return shuffled[((np.arange(size) + rng.random()) * len(is_zero) / size).astype(int)]
