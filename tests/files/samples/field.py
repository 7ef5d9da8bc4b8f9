"""Writes draft.xlsx, from which `soffice --convert-to xlsx` (and xls, ods) makes the field.* samples."""

import datetime

import openpyxl

book = openpyxl.Workbook()
old, counts, errors = book.active, book.create_sheet("counts"), book.create_sheet("errors")
old.title, old.sheet_state, book.active = "old", "hidden", 1
for row in (["plot", "treatment", "week1"], [9, "z", 9]):
    old.append(row)
for row in (
    ["Larvae on maize, 2001"],
    [],
    ["plot", "treatment", "sown", "wet", "Larvae"],
    [None, None, None, None, "week1", "week2", "week3"],
    ["001", "Maíz", datetime.date(2001, 3, 5), True, 0, "=1+2", 5],
    ["002", None, datetime.date(2001, 3, 6), False, 1, '=IF(1>2,1,"")', 0],
    ["003", "None", datetime.date(2001, 3, 7), False, 4, 2, None],
    ["004", None, datetime.date(2001, 3, 8), True, 0, 0, 7],
    ["Total", None, None, None, "=SUM(E5:E8)", "=SUM(F5:F8)", "=SUM(G5:G8)"],
    [],
    ["Counted by the field station"],
):
    counts.append(row)
for cells in ("A1:G1", "A3:A4", "B3:B4", "C3:C4", "D3:D4", "E3:G3", "B5:B6", "B7:B8", "A9:D9", "A11:G11"):
    counts.merge_cells(cells)
counts.row_dimensions[7].hidden = True
for row in (["id", "y"], [1, "=1/0"], [2, 3], [3, "=MATCH(99,A2:A3,0)"]):
    errors.append(row)
book.save("draft.xlsx")
