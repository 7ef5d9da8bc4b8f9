"""From columns whose file gives their types to a table: declared missing values, value labels and units."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import as_factor, check_frame, composed, fault, is_factor, label_of, name_key
from zipbridge.errors import Caution, DataError, listing, plural
from zipbridge.files.cells import values
from zipbridge.files.contents import R_ATTRIBUTES, Column, Frame, ReadOptions
from zipbridge.files.table import Table
from zipbridge.value_labels import labelled_levels

_SAYS_MISSING = re.compile(
    r"\b(missing|lost|refus\w+|unknown|n/?a|dk|do(n.?t| not) know|no (answer|data|response)|inapplicable"
    r"|not (applicable|asked|answered|available|counted|known|measured|observed|recorded|sampled|stated)"
    r"|perdid[oa]s?|faltantes?|sin datos?|no (sabe|contesta|aplica)|ns/nc|manquante?s?|fehlend|keine angabe)\b",
    re.IGNORECASE,
)
_LOOKS_LIKE_A_CODE = re.compile(r"-\d+|9+[6-9]|88+|77+")


def from_frame(found: Frame, options: ReadOptions, identifiers: list[str]) -> Table:
    if options.skip_rows:
        raise DataError("--skip-rows is for text files and workbooks. Remove the rows where the table was made.")
    columns = [
        replace(column, name=composed(" ".join(column.name.split())) or f"column{place}")
        for place, column in enumerate(found.columns, 1)
    ]
    given_names = {column.name: given.name for column, given in zip(columns, found.columns, strict=True)}
    notes, cautions = list(found.notes), {}
    for column in columns:
        if column.unreadable:
            problem = f"{column.name!r} {column.unreadable}, which zipbridge does not read"
            shown = column.values is not None
            notes.append(
                f"Kept a column only as text: {problem}." if shown else Caution(f"Left out a column: {problem}.")
            )
            cautions[column.name] = DataError(f"Column {problem}. Convert it to numbers, text, a factor or dates.")
    if not (columns := [column for column in columns if column.values is not None]) and cautions:
        raise next(iter(cautions.values()))
    series = [_series(column, notes) for column in columns]
    check_frame(pd.concat(series, axis=1) if series else pd.DataFrame())
    kept = {column.name: one for column, one in zip(columns, series, strict=True)}
    marks = {name: () if name_key(name) in identifiers else options.na for name in kept}
    frame = {column.name: _masked(kept[column.name], column, marks[column.name], options) for column in columns}
    codes, labels = {}, {column.name: _real_labels(column, marks[column.name]) for column in columns if column.labels}
    groups, not_counts = _hold_groups(labels, frame), {}
    for name in labels:
        if name in groups:
            codes[name], frame[name] = frame[name], _factor(frame[name], labels[name])
            kept[name] = _factor(kept[name], next(column.labels for column in columns if column.name == name))
            if caution := _undeclared_missing(codes[name], labels[name], options):
                not_counts[name] = caution
        elif caution := _undeclared_missing(frame[name], labels[name], options):
            cautions[name] = caution
    table = Table(pd.DataFrame(frame), pd.DataFrame(kept), notes, cautions=cautions, not_counts=not_counts, codes=codes)
    table.given_names.update(given_names)
    for column in columns:
        if column.spelling is not None:
            table.spelling[column.name] = pd.Series(column.spelling, table.frame.index, object)
    if attributes := {column.name: column.r_attributes for column in columns if column.r_attributes}:
        table.frame.attrs = table.kept.attrs = {R_ATTRIBUTES: attributes}
    return table


def _series(column: Column, notes: list[str]) -> pd.Series:
    series = pd.Series(column.values, name=column.name)
    series.index = pd.RangeIndex(1, len(series) + 1)
    if isinstance(series.dtype, pd.CategoricalDtype):
        if any(isinstance(level, str) and level != composed(level) for level in series.cat.categories):
            factor = as_factor(series)
            series = pd.Series(factor.as_ordered() if series.cat.ordered else factor, series.index, name=column.name)
    elif pd.api.types.infer_dtype(series) == "string":
        series = series.str.normalize("NFC")
    declared = np.zeros(len(series), bool)
    for low, high in column.missing:
        declared |= (series == low if low == high else series.between(low, high)).to_numpy(bool, na_value=False)
    if declared.any():
        shown = listing(map(label_of, series[declared].unique()), 5)
        notes.append(f"Column {column.name!r}: {plural(int(declared.sum()), 'value')} declared missing ({shown}).")
        series = series.mask(declared)
    if column.unit:
        notes.append(f"Column {column.name!r} is a number of {column.unit}.")
    return series


def _masked(series: pd.Series, column: Column, marks: Any, options: ReadOptions) -> pd.Series:
    """With NA for the usual marks and for the user's, which may name a code by its label."""
    by_label = [code for code, label in column.labels.items() if label in marks]
    if pd.api.types.infer_dtype(series) == "string":
        series = series.str.strip()
        usual = [mark for mark in values.missing_marks(options.not_na) if mark not in column.labels]
        return series.mask(series.isin([*usual, *marks, *by_label]))
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = _trimmed_levels(series)
    if marks and is_factor(series):
        return series.mask(series.isin(list(marks)))
    if marks and pd.api.types.is_numeric_dtype(series):
        return series.mask(series.isin([*values.code_numbers(marks), *by_label]))
    return series


def _trimmed_levels(factor: pd.Series) -> pd.Series:
    """As in a text file: spaces around a label do not count, and a blank is missing."""
    levels = list(factor.cat.categories)
    trimmed = [level.strip() or None if isinstance(level, str) else level for level in levels]
    if trimmed == levels:
        return factor
    places, distinct = pd.factorize(np.array(trimmed, dtype=object))
    codes = np.append(places, -1)[factor.cat.codes]
    return pd.Series(pd.Categorical.from_codes(codes, distinct, factor.cat.ordered), factor.index, name=factor.name)


def _real_labels(column: Column, marks: Any) -> dict[Any, str]:
    """The labels of the codes that are not missing."""
    gone = {*marks, *values.code_numbers(marks)}
    return {
        code: label
        for code, label in column.labels.items()
        if not ({code, label} & gone or any(low <= code <= high for low, high in column.missing))
    }


def _hold_groups(labels: dict[str, dict[Any, str]], frame: dict[str, pd.Series]) -> list[str]:
    """The columns in which every value has a label.

    A count may have a label for 0 and for a lost plot, and by chance no other value. So it takes two labels that name
    something, and columns that share their labels are judged together.
    """
    sets = {name: frozenset(own.items()) for name, own in labels.items()}
    partial = {sets[name] for name, own in labels.items() if not frame[name].dropna().isin(list(own)).all()}
    return [
        name
        for name, own in labels.items()
        if sets[name] not in partial and sum(not _says_missing(*pair) for pair in own.items()) > 1
    ]


def _says_missing(code: Any, label: str) -> bool:
    return code not in (0, 1, 2) and bool(_SAYS_MISSING.search(label))  # 0 "kept" and 1 "lost" are groups


def _factor(series: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """Levels in the order of their codes. Codes that share a label stay apart."""
    codes = sorted({*labels, *series.dropna().unique()})
    texts = [composed(labels.get(code, "")).strip() or label_of(code) for code in codes]
    uses = Counter(texts)
    levels = [
        text if uses[text] == 1 else f"{text} ({label_of(code)})" for code, text in zip(codes, texts, strict=True)
    ]
    if not any(isinstance(code, str) for code in codes):
        levels = labelled_levels(levels, codes)
    places = pd.Index(codes).get_indexer(series)
    return pd.Series(pd.Categorical.from_codes(places, levels), series.index, name=series.name)


def _undeclared_missing(series: pd.Series, labels: dict[Any, str], options: ReadOptions) -> DataError | None:
    """A number such as 99 "lost", which has a label but was never declared missing."""
    if is_factor(series):
        return None
    others = series[~series.isin(list(labels))].dropna().to_numpy(float)
    for code in sorted(labels.keys() - values.code_numbers(options.not_na)):
        shown, bad = label_of(code), (series == code).to_numpy(bool, na_value=False)
        apart = (others >= 0).all() if code < 0 else (others < code - 1).all()  # unlike the end of a scale
        if bad.any() and (_says_missing(code, labels[code]) or (apart and _LOOKS_LIKE_A_CODE.fullmatch(shown))):
            remedy = f"If it marks a missing value give --na={shown}; if it is a real number, --not-na={shown}."
            return fault(series, bad, f"the value {shown} has the label {labels[code]!r}", remedy)
    return None
