"""Puts times in their natural order, whether they are numbers, dates or labels."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import fault, is_factor, label_of, natural_key
from zipbridge.errors import DataError, listing
from zipbridge.value_labels import level_numbers

DATE_ORDERS = ("dmy", "mdy")
_STAGES = ("pre before baseline", "during mid", "post after", "follow-up followup")
_MONTHS = (
    "january enero", "february febrero", "march marzo", "april abril", "may mayo", "june junio", "july julio",
    "august agosto", "september septiembre", "october octubre", "november noviembre", "december diciembre",
)  # fmt: skip
_CLOCK = r"(?:[ T](\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?)(?:z| ?utc|[-+]\d\d:?\d\d)?)?"
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,10})[-/. ]+(\d{1,2}|[a-z]{3,10})[-/., ]+(\d{1,4})" + _CLOCK, re.IGNORECASE)
_SIGNED_NUMBER = re.compile(r"(?:(?<![\w-])-)?\d+(?:[.,]\d+)?")
_LAST_SHORT_YEAR = 68  # two digits up to this mean 20xx, and the others 19xx, as in POSIX and in R


def order_times(
    column: pd.Series, order: Sequence[Any] | None = None, in_years: bool = False
) -> tuple[np.ndarray, pd.Index]:
    """Each row's place in time, and the distinct times in order. `order` lists them where that is not evident.

    `in_years` says that another column holds the year, so that months run from January.
    """
    ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
    ordered = ordered or bool(level_numbers(column))  # value labels come in the order of their numbers
    codes, found = pd.factorize(column, sort=ordered or not is_factor(column))
    times = pd.Index(found)
    labels = [label_of(time) for time in times]
    if order is not None:
        keys = _given_places(column, labels, codes, [label_of(time) for time in order])
    elif ordered or not is_factor(column):
        return codes, times
    else:
        keys = _evident_keys(column, times, labels, in_years)
    ranks = sorted(range(len(keys)), key=keys.__getitem__)
    return np.argsort(ranks)[codes], times[ranks]


def as_dates(labels: Sequence[str], name: object, date_order: str | None = None) -> list[pd.Timestamp] | None:
    """The labels as dates, or None if they are not all dates."""
    readings = {
        order: [_date(label, order) for label in labels] for order in DATE_ORDERS if date_order in (None, order)
    }
    valid = [dates for dates in readings.values() if None not in dates]
    if len(valid) == 2 and valid[0] != valid[1]:
        example = next(label for label, one, other in zip(labels, *valid, strict=True) if one != other)
        raise DataError(
            f"Column {name!r}: in dates such as {example!r} the day and the month could be either way round. "
            "Say which with --date-order dmy or --date-order mdy (in Python, convert with pandas.to_datetime)."
        )
    return valid[0] if valid else None


def _month(word: str) -> int | None:
    plain = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode().casefold().rstrip(".")
    for number, names in enumerate(_MONTHS, 1):
        if len(plain) >= 3 and any(name.startswith(plain) for name in names.split()):
            return number
    return None


def _stage(label: str) -> int | None:
    """Of a study whose times are named by where they lie around the treatment."""
    word = re.sub(r"[ ._-]?(treatment|test)$", "", label.casefold().strip())
    return next((place for place, names in enumerate(_STAGES) if word in names.split()), None)


def _date(label: str, order: str) -> pd.Timestamp | None:
    if (match := _DATE.fullmatch(label.strip())) is None:
        return None
    first, second, third, clock = match.groups()
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if len(year) == 2:
        year = ("19" if int(year) > _LAST_SHORT_YEAR else "20") + year
    try:
        date = f"{year}-{int(month) if month.isdigit() else _month(month) or 0:02}-{int(day):02}"
        pd.Timestamp.fromisoformat(date)  # refuses month 13, which the constructor would swap with the day
        return pd.Timestamp(f"{date} {clock or ''}")
    except ValueError:
        return None


def _given_places(column: pd.Series, labels: list[str], codes: np.ndarray, order: list[str]) -> list[Any]:
    unlisted = np.array([label not in order for label in labels])
    if unlisted.any():
        remedy = "List every time in time_order= (--time-order), spelt as in the table."
        raise fault(column, unlisted[codes], "the time {} is not in the given time order", remedy)
    return [order.index(label) for label in labels]


def _evident_keys(column: pd.Series, times: pd.Index, labels: list[str], in_years: bool) -> list[Any]:
    keys: list[Any] | None = [0] if len(labels) == 1 else as_dates(labels, column.name) or _numbered(labels)
    if keys is None and None not in (months := [_month(label) for label in labels]):
        keys = months if in_years or _within_one_year(months) else None
    if keys is None and None not in (stages := [_stage(label) for label in labels]):
        keys = stages
    if keys is None and isinstance(column.dtype, pd.CategoricalDtype):
        levels = list(column.cat.categories)
        if levels not in (sorted(levels, key=str), sorted(levels, key=natural_key)):  # someone chose this order
            keys = [levels.index(time) for time in times]
    if keys is None or len(set(keys)) < len(keys):
        raise DataError(
            f"Column {column.name!r}: the times {listing(map(repr, labels))} have no evident order. "
            "List them from first to last with --time-order A,B,C (time_order=[...] in Python)."
        )
    return keys


def _numbered(labels: list[str]) -> list[Any] | None:
    """The numbers in labels that are alike but for them, such as week2 and week10."""
    skeletons = {re.sub(r"[\s_]", "", _SIGNED_NUMBER.sub("#", label)).casefold() for label in labels}
    if len(skeletons) > 1:
        return None
    keys = [tuple(float(text.replace(",", ".")) for text in _SIGNED_NUMBER.findall(label)) for label in labels]
    varying = [place for place, values in enumerate(zip(*keys, strict=True)) if len(set(values)) > 1]
    if len(varying) == 1:
        return keys
    # With two running numbers only a leading year, or their agreement, says which counts first.
    years = [place for place in varying if all(1900 <= key[place] <= 2200 for key in keys)]
    if years and len(varying) == 2:
        return [(key[years[0]], *key) for key in keys]
    if re.fullmatch(r"[^/.-]*", skeletons.pop()) or sorted(keys) == sorted(keys, key=lambda key: key[::-1]):
        return keys
    return None


def _within_one_year(months: list[Any]) -> bool:
    """False for a season such as November to February, whose order the names do not give."""
    ordered = sorted(months)
    return max(np.diff(ordered)) <= ordered[0] + 12 - ordered[-1]
