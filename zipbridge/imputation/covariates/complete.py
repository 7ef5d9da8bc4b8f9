"""From a table with gaps in its covariates to completed columns."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
import pandas as pd

from zipbridge.columns import fault
from zipbridge.errors import DataError
from zipbridge.formula.parse import Formula
from zipbridge.imputation.covariates.chain import Chain
from zipbridge.imputation.covariates.gaps import Covariate, Unit, read_covariate
from zipbridge.imputation.covariates.terms import Codes
from zipbridge.imputation.groupings import group_codes

_SWEEPS_FOR_A_FILL = 41


def draw_covariates(
    formula: Formula,
    frame: pd.DataFrame,
    y: np.ndarray,
    subjects: np.ndarray,
    times: np.ndarray,
    m: int,
    rng: np.random.Generator,
    groupings: Sequence[Sequence[str]] = (),
) -> list[pd.DataFrame]:
    """Draw the missing covariates given the observed counts and covariates.

    Args:
        formula: The count model.
        frame: A row for each planned cell, with the formula's covariates.
        y: Each row's count, NaN where it is missing.
        subjects: Each row's subject, as an integer.
        times: Each row's time, as an integer that rises with it.
        m: The number of draws.
        rng: The source of randomness.
        groupings: The columns of each grouping, such as the farm. Their gaps are drawn too, in rows without a count.

    Returns:
        m tables with the rows and index of `frame`, and its covariates that had gaps, completed. Each drawn value
        is one that was observed, and each column keeps its type.
    """
    table = _Table(formula, frame, y, subjects, times, groupings)
    if not table.unknown:
        return [table.completed({}) for _ in range(m)]
    # The more is missing, the longer the parameters remember the last draw.
    share = max(float(np.mean(covariate.codes < 0)) for covariate in table.unknown)
    gap = int(np.clip(np.round(3 / (1 - share)), 3, 20))
    return [table.completed(codes) for codes in islice(table.chain(rng).sweeps(), gap - 1, gap * m, gap)]


def fill_covariates(
    formula: Formula,
    frame: pd.DataFrame,
    y: np.ndarray,
    subjects: np.ndarray,
    times: np.ndarray,
    rng: np.random.Generator,
    groupings: Sequence[Sequence[str]] = (),
) -> pd.DataFrame:
    """One typical value for each missing covariate: the median of its draws, or their commonest level.

    The arguments are those of :func:`draw_covariates`, and the result is like one of its tables.
    """
    table = _Table(formula, frame, y, subjects, times, groupings)
    if not table.unknown:
        return table.completed({})
    chain = table.chain(rng)
    draws = list(islice(chain.sweeps(), _SWEEPS_FOR_A_FILL))
    typical = {one.name: _typical(one, np.array([draw[one.name] for draw in draws])) for one in table.unknown}
    # Values that are each typical may together make a term such as log(a − b) undefined. A draw never does.
    return table.completed(typical if chain.possible(typical) else draws[-1])


def _typical(covariate: Covariate, draws: np.ndarray) -> np.ndarray:
    if covariate.is_ordered:
        return np.sort(draws, axis=0)[len(draws) // 2]
    votes = np.array([(draws == draw).sum(axis=0) for draw in draws])
    return draws[votes.argmax(axis=0), np.arange(draws.shape[1])]


def _read_labels(column: pd.Series, y: np.ndarray, units: dict[Unit, np.ndarray]) -> Covariate:
    """A grouping's column. Who would have made a lost count may be drawn, but not where a real one belongs."""
    labels = read_covariate(column, True, units)
    if (unknown := (labels.codes < 0) & ~np.isnan(y)).any():
        raise fault(column, unknown, "the group of an observed count is missing", "Fill it in.")
    return labels


class _Table:
    """The caller's rows, put in an order that depends only on what they hold."""

    def __init__(
        self,
        formula: Formula,
        frame: pd.DataFrame,
        y: np.ndarray,
        subjects: np.ndarray,
        times: np.ndarray,
        groupings: Sequence[Sequence[str]],
    ) -> None:
        subjects, times = (np.unique(codes, return_inverse=True)[1] for codes in (subjects, times))
        y = np.asarray(y, dtype=float)
        units = {"subject": subjects, "time": times}
        labels = {name: _read_labels(frame[name], y, units) for names in groupings for name in names}
        for names in groupings:
            if not any(labels[name].has_gaps for name in names):
                units[f"({', '.join(names)})"] = group_codes(pd.DataFrame({n: labels[n].codes for n in names}), names)
        covariates = [read_covariate(frame[n], formula.reads_as_groups(frame[n]), units) for n in formula.covariates]
        covariates += [label for name, label in labels.items() if name not in formula.covariates]

        contents = [times, np.nan_to_num(y, nan=-1), *(one.codes for one in covariates if not one.names(subjects))]
        hashes = pd.util.hash_pandas_object(pd.DataFrame(np.column_stack(contents)), index=False).to_numpy()
        fingerprints = np.zeros(subjects.max() + 1, dtype=np.uint64)
        np.add.at(fingerprints, subjects, hashes)
        units["subject"] = subjects = np.argsort(np.argsort(fingerprints, kind="stable"))[subjects]
        order = np.lexsort((hashes, times, subjects))  # the hashes put subsamples in order

        self._formula, self._frame, self._back = formula, frame, np.argsort(order)
        self._rows = y[order], {unit: codes[order] for unit, codes in units.items()}, frame.index[order]
        self._covariates = [covariate.take(order) for covariate in covariates]
        self.unknown = [covariate for covariate in self._covariates if covariate.has_gaps]

    def chain(self, rng: np.random.Generator) -> Chain:
        if np.isnan(self._rows[0]).all():
            raise DataError(f"Column {self._formula.response!r} has no observed count.")
        return Chain(self._formula.fixed, self._covariates, *self._rows, rng)

    def completed(self, drawn: Codes) -> pd.DataFrame:
        columns = {
            one.name: one.completed(self._frame[one.name], drawn.get(one.name, one.codes)[self._back])
            for one in self._covariates
            if self._frame[one.name].hasnans
        }
        return pd.DataFrame(columns, self._frame.index)
