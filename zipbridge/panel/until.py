"""The last time at which each subject could be counted. Later times are not gaps."""

import numpy as np
import pandas as pd

from zipbridge.columns import as_numbers, fault, holds_dates, is_factor, label_of
from zipbridge.errors import DataError, listing
from zipbridge.panel.times import as_dates


def last_places(column: pd.Series, subject_codes: np.ndarray, times: pd.Index, spaced: bool) -> np.ndarray:
    """For each subject, the place among `times` of the last that is not after its value in `column`.

    A subject with no value was there to the end. If the times are `spaced`, as numbers and dates are, a value may
    lie between two of them; otherwise it must be one of them.
    """
    known = column.notna().to_numpy()
    given, subjects = column[known], subject_codes[known]
    last = np.full(subject_codes.max() + 1, len(times) - 1)
    if not known.any():
        return last
    places = _by_value(given, pd.Series(times)) if spaced else _by_label(given, times)
    firsts = pd.Series(places).groupby(subjects).transform("first").to_numpy()
    if (differing := places != firsts).any():
        problem = "the subject's last time is {} here and another in an earlier row"
        raise fault(given, differing, problem, "The column for until= (--until) must have one value for each subject.")
    last[subjects] = places
    return last


def refuse_later_counts(counts: pd.Series, later: np.ndarray, until: str) -> None:
    if (counted := later & counts.notna().to_numpy()).any():
        remedy = f"Correct {until!r}; or leave the count blank, if the subject could no longer be counted."
        raise fault(counts, counted, f"the count {{}} lies after the subject's last time in {until!r}", remedy)


def _by_value(given: pd.Series, times: pd.Series) -> np.ndarray:
    if is_factor(given):
        given = _from_text(given, holds_dates(times))
    if holds_dates(given) != holds_dates(times):
        kind = "dates" if holds_dates(times) else "numbers"
        raise DataError(f"The times are {kind}, so column {given.name!r} for until= (--until) must hold {kind} too.")
    if pd.api.types.is_datetime64_any_dtype(given) and (given == given.dt.normalize()).all():
        times = pd.to_datetime(times).dt.normalize()  # a last day includes a visit at any hour of it
    return np.searchsorted(as_numbers(times), as_numbers(given), side="right") - 1


def _from_text(given: pd.Series, are_dates: bool) -> pd.Series:
    codes, labels = pd.factorize(given)
    dates = as_dates([label_of(label) for label in labels], given.name) if are_dates else None
    values = pd.Series(dates or pd.to_numeric(np.array(labels, object), errors="coerce"))
    if (unread := values.isna().to_numpy()[codes]).any():
        remedy = "Give the subject's last time, or leave it blank if the subject was there to the end."
        raise fault(given, unread, "{} is not a time", remedy)
    return pd.Series(values.array.take(codes), given.index, name=given.name)


def _by_label(given: pd.Series, times: pd.Index) -> np.ndarray:
    codes, found = pd.factorize(given)
    labels = pd.Index([label_of(time) for time in times])
    places = labels.get_indexer([label_of(value) for value in found])[codes]
    if (places < 0).any():
        raise fault(given, places < 0, "{} is not one of the times", f"They are: {listing(labels, 15)}.")
    return places
