"""Decides what a column of cells holds: numbers, dates, truth values or text."""

import datetime
import re
import string
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import label_of

MISSING = ("", "NA", "N/A", "#N/A", "NaN", ".", "-")
# Among numbers these can mean nothing else; among labels "Na" might be sodium.
_MISSING_AMONG_NUMBERS = {"na", "n/a", "nan", "#n/a", "<na>", "null", "–", "—"}
_MISSING_AMONG_NUMBERS |= {f".{letter}" for letter in string.ascii_lowercase}  # Stata's and SAS's
# A spreadsheet's errors, in any language, and the ### of a narrow column. They survive being saved as text.
ERROR = re.compile(r"#[¡¿]?[^\W\da-z][^\Wa-z]*(?:[/ ][^\Wa-z]+)?[!?]|#GETTING_DATA|Err:\d{3}|#{4,}")
_PLAIN_SIGNS = str.maketrans("−０１２３４５６７８９．，＋－", "-0123456789.,+-")  # as East Asian keyboards type them
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} \xa0\u202f']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_CODE = re.compile(r"0\d+|\+?\d{16,}")  # leading zeros and very long digits mark an identifier
_PLAIN_INTEGER = re.compile(r"-?\d+")


class Typed(NamedTuple):
    values: pd.Series  # with NA for every mark of a missing value
    kept: pd.Series  # for output: as `values`, but a text column keeps its marks
    spelling: pd.Series | None  # for CSV output: a numeric column's digits as they were typed


def missing_marks(not_na: Collection[str]) -> list[str]:
    return [mark for mark in MISSING if not mark or mark not in not_na]


def stands_for_number(text: str) -> bool:
    """Whether the text takes the place of a number that is not there, as n/a or an error does."""
    return text.casefold() in _MISSING_AMONG_NUMBERS or bool(ERROR.fullmatch(text))


def decimal_mark(texts: Iterable[Any], delimiter: str | None) -> tuple[str, bool]:
    """The decimal mark that the file's numbers show, and whether a value such as 1.234 is then beyond doubt."""
    votes = {".": 0, ",": 0}
    for text in texts:
        if isinstance(text, str) and ("." in text or "," in text):
            fits = [mark for mark in votes if _NUMBER[mark].fullmatch(text)]
            if len(fits) == 1:
                votes[fits[0]] += 1
    if votes["."] == votes[","]:
        return ("," if delimiter == ";" else "."), False
    return max(votes, key=votes.__getitem__), not all(votes.values())


def is_doubtful(cell: Any, mark: str) -> bool:
    """Whether the other decimal mark would read a grouped number such as 1,234 differently."""
    other = "," if mark == "." else "."
    return isinstance(cell, str) and other in cell and all(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def plain_number(cell: Any, mark: str) -> str | None:
    """The cell's digits with a decimal point and no grouping, or None if it is not a number."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, str) and _NUMBER[mark].fullmatch(
        text := cell if cell.isascii() else cell.translate(_PLAIN_SIGNS)
    ):
        return re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", ".")
    return None


def code_numbers(codes: Sequence[str]) -> set[float]:
    """The users' marks for a missing value that are numbers, so that -99 also matches -99.0."""
    return {float(text) for code in codes if (text := plain_number(code, ".") or plain_number(code, ",")) is not None}


def type_column(cells: pd.Series, mark: str, missing: Collection[str], codes: Sequence[str], identifier: bool) -> Typed:
    """An identifier becomes a number only if it is a plain integer, so that plots 1.1 and 1.10 stay apart."""
    places, distinct = pd.factorize(cells)

    def spread(values: Sequence[Any] | np.ndarray, dtype: Any) -> pd.Series:
        return pd.Series(pd.array(values, dtype=dtype).take(places), cells.index, name=cells.name)

    digits, coded = [plain_number(cell, mark) for cell in distinct], code_numbers(codes)
    absent = [
        cell in missing or cell in codes or (text is not None and float(text) in coded)
        for cell, text in zip(distinct, digits, strict=True)
    ]
    present = [(cell, text) for cell, text, gone in zip(distinct, digits, absent, strict=True) if not gone]
    numeric = all(
        str(cell).casefold() in _MISSING_AMONG_NUMBERS
        if text is None
        else not _CODE.fullmatch(text) and not (identifier and not _PLAIN_INTEGER.fullmatch(label_of(cell)))
        for cell, text in present
    )
    if numeric and (not present or any(text for _, text in present)):
        numbers = np.array(
            [np.nan if gone or text is None else float(text) for text, gone in zip(digits, absent, strict=True)]
        )
        typed = np.array([np.nan if text is None else float(text) for text in digits])
        return Typed(spread(numbers, _number_type(numbers)), spread(typed, _number_type(typed)), spread(digits, object))
    known = [None if gone else cell for cell, gone in zip(distinct, absent, strict=True)]
    if all(isinstance(cell, datetime.date) for cell, _ in present):
        values = spread(pd.to_datetime(known), None)
        return Typed(values, values, None)
    labels = [label_of(pd.Timestamp(cell) if isinstance(cell, datetime.date) else cell) for cell in distinct]
    kept = spread([label or None for label in labels], object)
    if all(label_of(cell) in ("TRUE", "FALSE") for cell, _ in present):
        values = spread([None if cell is None else label_of(cell) == "TRUE" for cell in known], "boolean")
        return Typed(values, values, None)
    return Typed(
        spread([None if cell is None else label for cell, label in zip(known, labels, strict=True)], object), kept, None
    )


def _number_type(numbers: np.ndarray) -> str:
    known = numbers[~np.isnan(numbers)]
    if len(known) and (np.abs(known) < 1e15).all() and (known % 1 == 0).all():
        return "int64" if len(known) == len(numbers) else "Int64"
    return "float64"
