"""A wide table, with a column for each time, as a long one, and the way back."""

import fnmatch
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import as_response, fault, find_column, name_key, response_array
from zipbridge.errors import DataError, listing
from zipbridge.panel.keys import Names, group_key, require_keys
from zipbridge.panel.times import order_times


@dataclass(frozen=True)
class WideShape:
    table: pd.DataFrame
    columns: dict[str, list[str]]  # the wide columns behind the response, then behind each covariate that has some
    notes: list[str]

    def restore(self, long: pd.DataFrame) -> pd.DataFrame:
        """The wide table, with its gaps filled from the long one."""
        wide, times = self.table.copy(), len(long) // len(self.table)
        for name, sources in ({name: [name] for name in long if name in wide} | self.columns).items():
            for place, source in enumerate(sources):
                if wide[source].isna().any():
                    wide[source] = long[name].array[place::times]
        return wide


class Long(NamedTuple):
    data: pd.DataFrame  # subject by subject, and within each in the order of the wide columns
    subject: list[str]
    time: str
    shape: WideShape


def wide_columns(
    given: Names,
    columns: Sequence[str],
    subject: Sequence[str],
    response: str,
    covariates: Collection[str] | None = None,
) -> dict[str, list[str]]:
    """The columns of the counts, and those of the `covariates` that have a column for each time too; None finds all."""
    named, wanted = _matching(given, columns, subject), {name_key(name): name for name in covariates or ()}
    counts = [name for name in named if _stem_of(name, wanted) is None] or named
    endings, keys = _endings(counts)[1], {name_key(name): name for name in columns}
    found = {response: counts}
    for key, first in keys.items():
        prefix = key.removesuffix(endings[0])
        stem = re.sub(r"[\W_]+$", "", prefix)
        if prefix == key or first in counts or not stem or stem in keys or stem == name_key(response):
            continue
        lacking = [prefix + ending for ending in endings if prefix + ending not in keys]
        if stem in wanted and lacking:
            raise DataError(
                f"The covariate {wanted[stem]!r} has a column {first!r}, but no {listing(map(repr, lacking))}. "
                "It needs one for each time of the counts. Add them, blank if nothing was measured."
            )
        if not lacking and (covariates is None or stem in wanted):
            found[wanted.get(stem, first.strip()[: len(stem)])] = [keys[prefix + ending] for ending in endings]
    return found


def lengthen(
    wide: pd.DataFrame,
    columns: dict[str, list[str]],
    subject: Sequence[str],
    response: str,
    time_order: Sequence[str] | None = None,
    proportions: bool = False,
) -> Long:
    """The time is named after the columns' common stem (week), or else time. Without a subject, rows are numbered."""
    counts = columns[response]
    others = wide.drop(columns=counts)
    if both := [name for name in subject if name in counts]:
        raise DataError(f"Column {both[0]!r} names the subject, so it holds no counts. Leave it out of wide= (--wide).")
    if name_key(response) in map(name_key, others.columns):
        raise DataError(
            f"The table already has a column {response!r}. With wide= (--wide), the formula's left side must be a new "
            "name for the counts, as in: counts ~ treatment."
        )
    taken, notes = {name_key(name) for name in (*others.columns, *columns)}, []
    if subject:
        require_keys(wide, subject, ())
        key = group_key(wide, subject)
        if (repeated := key.duplicated().to_numpy()).any():
            remedy = (
                "A wide table has one row for each subject. If that is a slip, correct the table. If the rows are "
                f"subsamples, name no subject, and keep them together by (1 | {':'.join(subject)}) in the formula."
            )
            raise fault(key, repeated, "the subject {} is duplicated", remedy)
    else:
        subject = [_free_name(("row", "subject", "wide_row"), taken)]
        numbered = pd.api.types.is_integer_dtype(wide.index) and wide.index.is_unique
        others.insert(0, subject[0], wide.index if numbered else np.arange(1, len(wide) + 1))
        notes.append(f"Each row is a subject, known by its number as {subject[0]!r}.")
    stem, endings = _endings(counts)
    stem = re.sub(r"[\W_]+$", "", stem) if re.search(r"\d", counts[0]) else ""
    time = _free_name((stem, "time", "wide_time"), taken | set(subject))
    times, time_notes = _times(counts, endings, time_order)
    places = np.tile(np.arange(len(counts)), len(wide))
    rows = np.repeat(np.arange(len(wide)), len(counts))
    data = others.iloc[rows].copy()
    data[time] = times.take(places)
    for name, sources in list(columns.items())[1:]:
        data[name] = _stacked(wide[sources]).take(places * len(wide) + rows)
        notes.append(f"Took {name} at each time from {listing(sources, 4)}.")
    values = np.column_stack([as_response(wide[name], proportions) for name in counts])
    data[response] = response_array(values.ravel(), proportions)
    return Long(data, list(subject), time, WideShape(wide, columns, notes + time_notes))


def _stacked(columns: pd.DataFrame) -> Any:
    """An empty column takes the others' type."""
    filled = [column for _, column in columns.items() if column.notna().any()] or [columns.iloc[:, 0]]
    if len({pd.api.types.is_numeric_dtype(column) for column in filled}) > 1:
        raise DataError(f"Some of the columns {listing(columns.columns)} hold numbers and some text. Correct them.")
    blank = pd.Series(filled[0].array.take([-1] * len(columns), allow_fill=True))
    return pd.concat([column if column.notna().any() else blank for _, column in columns.items()]).array


def _matching(given: Names, columns: Sequence[str], subject: Sequence[str]) -> list[str]:
    """The columns that a pattern such as ``week*``, or a list of names and patterns, means."""
    found = []
    for piece in given.split(",") if isinstance(given, str) else given:
        if piece.strip() in columns or not re.search(r"[*?\[]", piece):
            found.append(find_column(piece.strip(), columns))
            continue
        others = (name for name in columns if name not in subject)
        names = [name for name in others if fnmatch.fnmatchcase(name_key(name), name_key(piece))]
        if not names:
            raise DataError(f'No column matches --wide "{piece}". The columns are: {listing(columns, 15)}.')
        odd = [name for name in names if not re.search(r"\d", name)]
        if 0 < len(odd) < len(names):
            narrower = piece.rstrip("*") + "*[0-9]"
            raise DataError(
                f'--wide "{piece}" also matches {listing(map(repr, odd))}, which may not be a time. '
                f'List the columns with commas, or narrow the pattern, as in --wide "{narrower}".'
            )
        found += names
    return list(dict.fromkeys(found))


def _stem_of(name: str, stems: Collection[str]) -> str | None:
    stem = re.sub(r"[\W_]*[\d.,]+$", "", name_key(name))
    return stem if stem in stems else None


def _endings(columns: list[str]) -> tuple[str, list[str]]:
    """What the names share, and what is left of each."""
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*map(name_key, columns), strict=False))
    stem = re.sub(r"(\d[\d.,]*)?$", "", "".join(letters[0] for letters in shared), count=1)
    return stem, [name_key(name)[len(stem) :] for name in columns]


def _free_name(names: Sequence[str], taken: Collection[str]) -> str:
    return next((name for name in names if name.isidentifier() and name not in taken), f"{names[-1]}_{len(taken)}")


def _times(columns: list[str], endings: list[str], order: Sequence[str] | None) -> tuple[Any, list[str]]:
    if order is None and all(re.fullmatch(r"\d+([.,]\d+)?", ending) for ending in endings):
        numbers = pd.to_numeric(pd.Index([ending.replace(",", ".") for ending in endings]))
        if not numbers.is_unique:
            same = listing(np.array(columns)[numbers.duplicated(keep=False)])
            raise DataError(f"The columns {same} are the same time. Rename one, or leave it out of wide= (--wide).")
        return numbers.to_numpy(), []
    try:
        levels, notes = list(order_times(pd.Series(columns, name="--wide"), order)[1]), []
    except DataError:
        if order is not None:
            raise
        levels, notes = (columns, [f"Took the times in the order given: {listing(columns)}. --time-order changes it."])
    return pd.Categorical(columns, levels, ordered=True), notes
