"""Recognises the rows of a sheet that are not data: units under the header, and totals."""

import re
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.errors import Caution, DataError, listing
from zipbridge.files.cells.values import MISSING, plain_number, stands_for_number
from zipbridge.files.contents import UNCOMPUTED

_SUM = (
    r"(?:sub-?|grand |gran |overall )?(?:totals?|totale[sn]?|totais|totaux|totali|totaal)(?: general)?|sums?|sumas?"
    r"|soma|somme|summe|gesamt(?:ergebnis|summe)?|razem|celkem|toplam|итого|всего|合计|合計|总计|總計|합계|Σ"
)
_MEAN = r"means?|averages?|avg|promedios?|moyenne|mittelwert|平均"
_NAMES_SUMMARY = re.compile(rf"(?:{_SUM}|{_MEAN})[.:]?", re.IGNORECASE)
_MENTIONS_SUMMARY = re.compile(rf"\b(?:{_SUM}|{_MEAN})\b", re.IGNORECASE)
_MENTIONS_MEAN = re.compile(rf"\b(?:{_MEAN}|m[eé]dias?)\b", re.IGNORECASE)
# Also ordinary labels, so they count only in a row that is unlike the others.
_HINTS_AT_SUMMARY = re.compile(r"(?:all(?: \w+)?|overall|todos|m[eé]dias?)[.:]?", re.IGNORECASE)
_NAMES_STATISTIC = re.compile(
    r"(?:n|count|s\.?[de]\.?m?|st(?:d|andard)?\.? ?(?:dev\w*|err\w*)?|var\w*|cv|median|m[ií]n\w*|m[aá]x\w*|%)[.:]?",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°º²³#].*|.*\w ?(?:/| per | por ) ?[^\W\d].*|n|no\.?|nr\.?|num\.?|number.*|counts?|ind\w*\.?"
    r"|[kcmµμ]?[mgl][23]?|ha|t|h|hr|hours?|min|s|d|days?|wk|weeks?|months?|yr|years?|pp[mb]|deg\w* ?\w?|id|code|date"
    r"|n[uú]mero.*|conteo|d[ií]as|semanas|unidades|units?|anzahl|nombre",
    re.IGNORECASE,
)
_SAMPLE = 500  # rows that are enough to tell what a column holds
_LEAST_TELLING_SUM = 20  # a last row of smaller sums may well match the rows above by chance


def margin_rows(cells: pd.DataFrame, mark: str, na: Any) -> tuple[list[int], list[str]]:
    """The numbers of the rows to skip, and notes that say so. A row that may or may not be data is an error."""
    if len(cells) < 3:
        return [], []
    units = [cells.index[0]] if _holds_units(cells, mark, {*MISSING, *na}) else []
    totals = _total_rows(cells.drop(index=units) if units else cells, mark, na, units)
    notes = [
        f"Skipped row {listing(rows)}, which {'holds' if len(rows) == 1 else 'hold'} {what}."
        for rows, what in ((units, "units"), (totals, "totals or other summaries"))
        if rows
    ]
    return units + totals, [Caution(f"{note} To keep every row give --skip-rows none.") for note in notes]


def odd_first_row(cells: pd.DataFrame, mark: str, na: Any) -> list[str]:
    """The columns of numbers that start with a text, if the first row has no number at all."""
    first, below = cells.iloc[0], cells.iloc[1:_SAMPLE]
    if any(plain_number(cell, mark) for cell in first):
        return []
    texts = [name for name, cell in first.items() if isinstance(cell, str) and cell not in na]
    texts = [name for name in texts if not stands_for_number(first[name])]
    known = {name: [cell for cell in below[name].unique() if cell not in na] for name in texts}
    return [name for name in texts if known[name] and all(plain_number(cell, mark) for cell in known[name])]


def _holds_units(cells: pd.DataFrame, mark: str, na: set[str]) -> bool:
    first, odd = cells.iloc[0], odd_first_row(cells, mark, na)
    if all(isinstance(cell, str) and not cell.strip("-–—=") for cell in first):  # "no unit", or a rule
        return True
    if not odd or any(cell not in na and (cells[name] == cell).sum() > 1 for name, cell in first.items()):
        return False  # a treatment that other rows share, say
    # A subject has a name, which is not text above numbers.
    has_no_subject = first.iloc[0] in na or (cells.columns[0] in odd and len(odd) > 1)
    like_an_identifier = cells.columns[0] not in odd and any(map(str.isdigit, str(first.iloc[0])))
    return has_no_subject or (not like_an_identifier and all(_UNIT.fullmatch(first[name]) for name in odd))


def _numbers(cells: pd.DataFrame, mark: str, na: Any = ()) -> np.ndarray:
    places, distinct = pd.factorize(cells.to_numpy().ravel())
    texts = [plain_number(cell, mark) for cell in distinct]
    return np.array([np.nan if text is None or text in na else float(text) for text in texts])[places].reshape(
        cells.shape
    )


def _total_rows(cells: pd.DataFrame, mark: str, na: Any, units: list[int]) -> list[int]:
    """A row is a summary if it is labelled as one and its numbers bear that out. One sign alone is ambiguous."""
    labels = _summary_labels(cells, mark)
    end = len(cells)  # where the closing block of summaries starts
    while end > 2 and (end - 1 in labels or _NAMES_STATISTIC.fullmatch(_first_text(cells.iloc[end - 1]))):
        end -= 1
    ordinary = np.arange(len(cells)) < end
    ordinary[list(labels)] = False
    # A spreadsheet's SUM takes in codes such as -99, and a person's does not.
    readings = [_numbers(cells, mark, codes) for codes in ([(), na] if na else [()])] if labels else []
    found: list[int] = []
    for place, label in sorted(labels.items())[-_SAMPLE:]:
        group = np.flatnonzero(ordinary[(start := found[-1] if found else 0) : place]) + start
        pairs = ((numbers[place], numbers[rows]) for numbers in readings for rows in (group, ordinary))
        if UNCOMPUTED in cells.iloc[place].tolist() or any(_summarises(*pair, label) for pair in pairs):
            found.append(place)
    if found and found[-1] >= end:
        return list(cells.index[sorted({*found, *range(end, len(cells))})])
    skipped = list(cells.index[found])
    for place in range(end, len(cells)):
        if _NAMES_SUMMARY.fullmatch(label := labels.get(place, "")):
            cause = f"is labelled {label!r}, but its numbers are not the sums or means of the rows above"
            raise _ambiguous(cells.index[place], cause, [*units, *skipped, *cells.index[end:]])
    return skipped + _unlabelled_total(cells.drop(index=skipped) if skipped else cells, mark, units + skipped)


def _unlabelled_total(cells: pd.DataFrame, mark: str, skipped: list[int]) -> list[int]:
    row = _numbers(cells.tail(1), mark)[0]
    if not (row >= np.nansum(_numbers(cells.iloc[:-1].head(_SAMPLE), mark), axis=0).clip(1)).any():
        return []  # which spares a long table the sums
    above, given = _numbers(cells.iloc[:-1], mark), ~np.isnan(row)
    sums = np.isclose(row, np.nansum(above, axis=0), rtol=1e-9)
    telling = int((sums & ((above > 0).sum(axis=0) > 1)).sum())  # zeros and lone counts agree by chance
    if cells.iloc[-1, 0] == "" and (cells.iloc[:-1, 0] != "").all() and telling and (sums == given).all():
        return [cells.index[-1]]
    if telling > 1 and len(above) > 3 and (given & ~sums).sum() <= 1 and row[sums].sum() >= _LEAST_TELLING_SUM:
        cause = "holds the sums of the rows above, but is not labelled as a total"
        raise _ambiguous(cells.index[-1], cause, [*skipped, cells.index[-1]])
    return []


def _summary_labels(cells: pd.DataFrame, mark: str) -> dict[int, str]:
    """By place, the rows that start with a word such as Total, unless it is a level like any other."""
    labels: dict[int, str] = {}
    leading = np.ones(len(cells), bool)  # no number yet: a remark such as "total loss" comes after the numbers
    for _, column in cells.items():
        if not leading.any():
            break
        distinct = column[leading].unique()
        texts = [cell for cell in distinct if isinstance(cell, str) and not cell.isdigit()]
        texts = [text for text in texts if not plain_number(text, mark)]
        words = [text for text in texts if _MENTIONS_SUMMARY.search(text)]
        hints = [text for text in texts if _HINTS_AT_SUMMARY.fullmatch(text)]
        if words or hints:
            marked, blank = column.isin(words + hints).to_numpy(), (cells == "").to_numpy()
            unlike = blank[:, ~blank[~marked].any(axis=0)].any(axis=1)
            unlike |= all(cell == "" or plain_number(cell, mark) for cell in column[~marked].unique())
            alone = column.isin(words) & ~column.duplicated(keep=False)
            if not marked.all():
                places = np.flatnonzero(leading & marked & (unlike | alone)).tolist()
                labels = {place: column.iloc[place] for place in places} | labels
        leading &= column.isin([*texts, ""]).to_numpy()
    return labels


def _first_text(row: pd.Series) -> str:
    return next((str(cell) for cell in row if cell != ""), "")


def _summarises(row: np.ndarray, rows: np.ndarray, label: str) -> bool:
    """Whether most of the row's numbers other than zero are the sums of `rows`, or their rounded means."""
    sums, counts = np.nansum(rows, axis=0), (~np.isnan(rows)).sum(axis=0)
    telling = ~np.isnan(row) & (counts > 0) & ((row != 0) | (sums != 0))
    if len(rows) < 2 or not telling.any():
        return False
    row, sums = row[telling], sums[telling]
    if not _MENTIONS_MEAN.search(label):
        return bool(np.isclose(row, sums, rtol=1e-9).mean() > 0.5)
    decimals = max(1, *(len(f"{number:.6f}".rstrip("0").partition(".")[2]) for number in row))
    return bool((np.abs(row - sums / counts[telling]) <= 0.51 * 10.0**-decimals).mean() > 0.5)


def _ambiguous(number: int, cause: str, rows: list[int]) -> DataError:
    return DataError(
        f"Row {number} {cause}. If it is not data give --skip-rows {','.join(map(str, rows))}; if it is, "
        f"--skip-rows {','.join(str(row) for row in rows if row < number) or 'none'}."
    )
