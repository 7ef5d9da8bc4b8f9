"""Rows with the same subject and time: subsamples of the design, or a slip."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from zipbridge.columns import check_frame, label_of
from zipbridge.errors import DataError
from zipbridge.panel.keys import Names, group_key, optional_columns

_MOST_TRIED = 12  # columns, in pairs, when no single one tells duplicates apart
# A slip touches a few pairs, or one time, or copies whole rows. A design repeats many pairs, with rows that differ.
_LEAST_REPEATED_SHARE = 0.2
_LEAST_DIFFERING_PAIRS = 3


def has_subsamples(data: pd.DataFrame, subject: Names | None, time: Names | None) -> bool:
    """Whether subjects have several rows at a time so regularly that the study must have been designed so."""
    check_frame(data)
    subjects, times = optional_columns("subject", subject, data), optional_columns("time", time, data)
    if not subjects or not times:
        return False
    who, when = (pd.factorize(group_key(data, names), use_na_sentinel=False)[0] for names in (subjects, times))
    return _by_design(data, _pairs(who, when), when)


def duplicate_error(data: pd.DataFrame, keys: pd.DataFrame, names: Sequence[Sequence[str]], response: str) -> DataError:
    """`keys` has the subject and the time of each row, and `names` the columns of each."""
    subject_codes, time_codes = (pd.factorize(column)[0] for _, column in keys.items())
    pairs = _pairs(subject_codes, time_codes)
    second = int(pd.Index(pairs).duplicated().argmax())
    first = int((pairs == pairs[second]).argmax())
    (subject, who), (time, when) = ((name, label_of(column.iloc[first])) for name, column in keys.items())
    rows, both = f"Rows {data.index[first]} and {data.index[second]}", f"have {subject} {who} at {time} {when}"
    subsamples = "give visits='subsamples' (--visits subsamples), which keeps every row with its subject"
    telling = _telling(data.drop(columns=[response, *names[0], *names[1]]), pairs)
    if _by_design(data, pairs, time_codes):
        found = f"{rows} both {both}, and there are many such duplicates. If they are subsamples, {subsamples}."
    else:
        found = f"{rows} are duplicates: both {both}. "
        found += "" if telling else "No other column tells such rows apart. "
        found += f"If that is a slip, correct the table. If they are subsamples, {subsamples}."
    return DataError(f"{found} {_wider_keys(names, telling)}" if telling else found)


def _wider_keys(names: Sequence[Sequence[str]], telling: list[tuple[str, ...]]) -> str:
    """A wider subject parts rows that were together, so it is offered only with the term that keeps them so."""
    subjects, times = ([*own, *telling[0]] for own in names)
    return (
        f"Such rows are told apart by {' or by '.join(' with '.join(map(repr, one)) for one in telling)}. "
        f"If that is part of the time, give time={times} (--time {','.join(times)}). If each is a subject that was "
        f"followed over time, give subject={subjects} (--subject {','.join(subjects)}), and keep those of one "
        f"{' with '.join(names[0])} together by (1 | {':'.join(names[0])}) in the formula."
    )


def _pairs(subject_codes: np.ndarray, time_codes: np.ndarray) -> np.ndarray:
    return pd.factorize(subject_codes * (time_codes.max() + 1) + time_codes)[0]


def _by_design(data: pd.DataFrame, pairs: np.ndarray, time_codes: np.ndarray) -> bool:
    repeated = np.bincount(pairs) > 1
    if repeated.mean() < _LEAST_REPEATED_SHARE:
        return False
    distinct = ~data.astype(str).duplicated().to_numpy()
    differing = np.bincount(pairs[distinct], minlength=len(repeated)) > 1
    at_several_times = np.ptp(time_codes[differing[pairs]]) > 0 if differing.any() else False
    return bool(differing.sum() >= _LEAST_DIFFERING_PAIRS and (at_several_times or time_codes.max() == 0))


def _telling(others: pd.DataFrame, pairs: np.ndarray) -> list[tuple[str, ...]]:
    """Up to three columns, or pairs of them, that leave no duplicate. One that only numbers the rows is no key."""
    codes = {name: pd.factorize(column)[0] for name, column in others.items() if isinstance(name, str)}
    complete = sorted((name for name in codes if codes[name].min() >= 0), key=lambda name: codes[name].max())
    few = [name for name in complete if 2 * codes[name].max() < len(pairs)]
    for tried in (combinations(few, 1), combinations(few[:_MOST_TRIED], 2)):
        apart = [one for one in tried if pd.MultiIndex.from_arrays([pairs, *map(codes.get, one)]).is_unique]
        if apart:
            return apart[:3]
    return []
