"""From rows of cells, as a text file or a spreadsheet holds them, to a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from zipbridge.columns import composed, fault, name_key
from zipbridge.errors import DataError, check_choice, command_line, listing
from zipbridge.files.cells import margins, values
from zipbridge.files.cells.layout import SheetBody, lay_out
from zipbridge.files.contents import UNCOMPUTED, ReadOptions, Sheet
from zipbridge.files.table import Table
from zipbridge.files.workbooks.reading import column_letters


def from_sheet(sheet: Sheet, options: ReadOptions, expected: Sequence[str], identifiers: list[str]) -> Table:
    body = lay_out(sheet, expected, options)
    cells, notes, na = body.cells, sheet.notes + body.notes, [composed(code) for code in options.na]
    measured = [name for name in cells if name_key(name) not in identifiers]
    if options.decimal is None:
        mark, certain = values.decimal_mark((c for name in measured for c in cells[name].unique()), sheet.delimiter)
    else:
        check_choice("decimal", options.decimal, (".", ","))
        mark, certain = options.decimal, True
    missing, not_counts = values.missing_marks(options.not_na), {}
    if options.skip_rows is None:
        skipped, said = margins.margin_rows(cells, mark, na)
        cells, notes = cells.drop(index=skipped) if skipped else cells, notes + said
        for name in margins.odd_first_row(cells, mark, {*missing, *na}):
            remedy = (
                f"If the row holds units, give --skip-rows {','.join(map(str, sorted([cells.index[0], *skipped])))}; "
                "if the text marks a missing value, name it with --na."
            )
            not_counts[name] = fault(cells[name], cells.index == cells.index[0], "{} is not a count", remedy)
    doubts, typed = {}, {}
    for name in cells:
        codes = na if name in measured else ()
        are_labels = name not in measured or _would_merge(cells[name], sheet)
        typed[name] = values.type_column(cells[name], mark, missing, codes, are_labels)
        doubt = _spreadsheet_errors(cells[name], body, sheet, [*codes, *options.not_na])
        if doubt := doubt or (None if certain or name not in measured else _doubtful_number(cells[name], mark)):
            doubts[name] = doubt
        if (shared := cells.index.isin(body.merged.get(name, [])) & typed[name].values.notna().to_numpy()).any():
            remedy = "Unmerge the cells, and give each its own count or leave it blank."
            not_counts[name] = fault(cells[name], shared, "the count {} is merged over several cells", remedy)
    if absent := [
        name for name in cells if name not in doubts and "#N/A" in missing and "#N/A" in cells[name].unique()
    ]:
        notes.append(f"Took #N/A for a missing value, in {listing(absent)}.")
    if merged := [name for name, rows in body.merged.items() if cells.index.isin(rows).any()]:
        notes.append(f"Gave each of the merged cells their value, in {listing(merged)}.")
    return Table(
        pd.DataFrame({name: column.values for name, column in typed.items()}),
        pd.DataFrame({name: column.kept for name, column in typed.items()}),
        notes,
        {name: column.spelling for name, column in typed.items() if column.spelling is not None},
        doubts,
        not_counts=not_counts,
        mark=mark,
    )


def _would_merge(column: pd.Series, sheet: Sheet) -> bool:
    """Whether labels such as "8.1" and "8.10" would become one number."""
    quoted = [cell for cell in column.unique() if cell in sheet.quoted] if sheet.quoted else []
    return len(set(map(float, quoted))) < len(quoted)


def _doubtful_number(column: pd.Series, mark: str) -> DataError | None:
    if not (doubtful := [cell for cell in column.unique() if values.is_doubtful(cell, mark)]):
        return None
    problem = "{} could be a decimal or a number of thousands"
    remedy = 'Say which sign marks the decimals in this file: --decimal "." or --decimal ",".'
    return fault(column, column.isin(doubtful).to_numpy(), problem, remedy)


def _spreadsheet_errors(column: pd.Series, body: SheetBody, sheet: Sheet, allowed: list[str]) -> DataError | None:
    texts = [cell for cell in column.unique() if isinstance(cell, str) and cell not in allowed]
    if not (
        errors := [text for text in texts if values.ERROR.fullmatch(text) or (text == "#N/A" and sheet.failed_lookups)]
    ):
        return None
    errors = [UNCOMPUTED] if UNCOMPUTED in errors else errors
    rows = column.index[np.flatnonzero(column.isin(errors))]
    letters = "" if sheet.delimiter else column_letters(body.places[str(column.name)])
    noun, ending = "cell" if letters else "row", "s" if len(rows) > 1 else ""
    where = f"{noun}{ending} {listing((f'{letters}{row}' for row in rows), 5)}"
    if errors == [UNCOMPUTED]:
        return DataError(
            f"Column {column.name!r}, {where}: a formula has no stored value. "
            "Open the file in a spreadsheet program, let it recalculate, and save it."
        )
    return DataError(
        f"Column {column.name!r}, {where}: the spreadsheet shows {listing(errors)}. Correct the formulas; "
        f"if those values are missing, give {command_line(['--na', ','.join(errors)])}."
    )
