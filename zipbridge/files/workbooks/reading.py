"""A workbook's sheets through calamine, with what it reads as blank put back: errors and uncomputed formulas."""

import io
from collections.abc import Callable
from dataclasses import dataclass, field

from zipbridge.errors import plural
from zipbridge.files.contents import Merge, ReadRequest, Sheet
from zipbridge.limits import MAX_SHEET_CELLS


@dataclass
class Survey:
    """What a sheet's own XML adds to its values. Rows count from 1 and columns from 0."""

    faults: dict[tuple[int, int], str] = field(default_factory=dict)
    merges: list[Merge] = field(default_factory=list)
    hidden_rows: int = 0
    failed_lookups: bool = False
    height: int = 0  # as far as values reach, if that was looked at
    width: int = 0


def column_letters(place: int) -> str:
    """A for 0, AA for 26."""
    return (column_letters(place // 26 - 1) if place >= 26 else "") + chr(65 + place % 26)


def hidden_rows_notes(count: int) -> list[str]:
    return [f"Also read {plural(count, 'row')} that the sheet hides or filters out."] if count else []


def load_sheets(request: ReadRequest, survey_of: Callable[[str], Survey]) -> list[Sheet]:
    import python_calamine as calamine

    book, sheets = calamine.CalamineWorkbook.from_filelike(io.BytesIO(request.content)), []
    for about in book.sheets_metadata:
        sheets.append(sheet := Sheet(about.name, hidden=about.visible != calamine.SheetVisibleEnum.Visible))
        if about.typ != calamine.SheetTypeEnum.WorkSheet:
            continue
        survey = survey_of(about.name)
        if survey.height * survey.width > MAX_SHEET_CELLS:  # the reader would allocate the whole rectangle
            sheet.problem = (
                f"The sheet {about.name!r} reaches to cell {column_letters(survey.width - 1)}{survey.height}, beyond "
                f"the limit of {MAX_SHEET_CELLS:,} cells. Delete the stray cells, or save the table as CSV."
            )
            continue
        rows = book.get_sheet_by_name(about.name).to_python(skip_empty_area=False)
        if survey.faults:
            height, last = map(max, zip(*survey.faults, strict=True))
            rows += [[] for _ in range(height - len(rows))]
            for row in rows:
                row += [""] * (max(last + 1, len(rows[0])) - len(row))
            for (number, place), text in survey.faults.items():
                rows[number - 1][place] = text
        sheet.rows, sheet.numbers, sheet.merges = rows, range(1, len(rows) + 1), survey.merges
        sheet.failed_lookups = survey.failed_lookups
        sheet.notes += hidden_rows_notes(survey.hidden_rows)
    return sheets
