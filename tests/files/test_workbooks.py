import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import zipbridge as zb
from zipbridge.files.workbooks import writing
from zipbridge.files.write import write_workbook

pytestmark = pytest.mark.filterwarnings("error::zipbridge.DataWarning")

KINDS = ["xlsx", "xls", "ods"]


@pytest.mark.parametrize(
    ("name", "wide"), [("merged_cells", "week*"), ("two_header_rows", "week*"), ("hidden_sheet", None)]
)
def test_a_workbook_reads_as_the_clean_file(samples, corn_file, opened, cells, name, wide):
    data = opened(samples / f"{name}.xlsx", "larvae", "treatment", subject="plot", wide=wide).data
    assert cells(data["larvae"]) == cells(corn_file["larvae"])
    assert data["treatment"].tolist() == corn_file["treatment"].map({1: "a", 2: "b", 3: "c"}).tolist()


@pytest.mark.parametrize(
    ("name", "message"),
    [("uncomputed_formulas", "D2, .* 22 more.* Open the file"), ("error_cells", "D2, D3, D4, D5.*#DIV/0!.*--na")],
)
def test_a_cell_without_a_value_is_no_gap(samples, name, message):
    with pytest.raises(zb.DataError, match=message):
        zb.read_table(samples / f"{name}.xlsx")


@pytest.mark.parametrize("kind", KINDS)
def test_a_field_sheet_as_libreoffice_saves_it(samples, opened, cells, kind):
    source = opened(samples / f"field.{kind}", "larvae", "treatment", subject="plot", wide="week*")
    assert {name: cells(column) for name, column in source.table.frame.items()} == {
        "plot": ["001", "002", "003", "004"],
        "treatment": ["Maíz", "Maíz", "None", "None"],
        "sown": list(pd.date_range("2001-03-05", periods=4)),
        "wet": [True, False, False, True],
        "week1": [0, 1, 4, 0],
        "week2": [3, None, 2, 0],
        "week3": [5, 0, None, 7],
    }
    for said in ("sheet 'counts'", "1 row that the sheet hides", "rows 3 to 4", "row 9, which holds totals"):
        assert said in " ".join(source.notes)


@pytest.mark.parametrize("kind", KINDS)
def test_errors_matter_only_where_they_are_used(samples, opened, cells, kind):
    path = samples / f"field.{kind}"
    assert "B2, B4: the spreadsheet shows #DIV/0!, #N/A" in str(opened(path, "id", sheet="errors").table.doubts["y"])
    assert cells(opened(path, "y", sheet="errors", na=["#DIV/0!", "#N/A"]).data["y"]) == [None, 3, None]


@pytest.fixture
def book(tmp_path):
    def make(change, **options):
        with xlsxwriter.Workbook(tmp_path / "a.xlsx", options) as workbook:
            sheet = workbook.add_worksheet()
            for number, row in enumerate([["plot", "y"], [1, 4], [2, 5], [3, 6]]):
                sheet.write_row(number, 0, row)
            change(sheet, workbook)
        return tmp_path / "a.xlsx"

    return make


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda sheet, _: sheet.write_formula("B2", "=2+2"), "cell B2: a formula has no stored value"),
        (lambda sheet, _: sheet.merge_range("B2:B3", 9), "row 3: the count 9.* is merged"),
        (lambda sheet, _: sheet.write("XFD1000000", 1), "reaches to cell XFD1000000"),
    ],
)
def test_what_would_be_misread_is_refused(book, opened, change, message):
    with pytest.raises(zb.DataError, match=message):
        opened(book(change), "y")


def test_what_does_no_harm_is_read(book, opened, cells):
    def change(sheet, workbook):
        sheet.write_formula("B2", "=#N/A", None, "#N/A")
        sheet.write_blank("XFD1000000", None, workbook.add_format({"bold": True}))
        workbook.add_worksheet("stray").write("XFD1000000", 1)

    assert cells(opened(book(change), "y").data["y"]) == [None, 5, 6]


def test_a_workbook_of_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "MOST_ROWS", 5)
    monkeypatch.setattr(writing, "MOST_COLUMNS", 2)
    texts = ["=1+1", "007", "http://a.b", "<r>&</r>", "x" * 40_000]
    one = pd.DataFrame({"a": [1]})
    tables = {"a/b": pd.DataFrame({"=A1": texts}), "A:B": one, "'history'": one, "": one.head(0)}
    tables |= {"x" * 40: pd.DataFrame({"a": range(6), "b": 0.5, "c": float("inf")})}
    names = write_workbook(tables, tmp_path / "tables.xlsx")
    assert names == ["a_b", "A_B (2)", "history (2)", "table", "x" * 31, *("x" * 27 + f" ({n})" for n in (2, 3, 4))]
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    expected = ["=A1", *texts[:-1], "x" * 32_766 + "…"]
    assert [(cell.value, cell.data_type) for (cell,) in book["a_b"].rows] == [(text, "s") for text in expected]
    assert [list(book[name].values) for name in names[-3::2]] == [[("a", "b"), (5, 0.5)], [("c",), ("inf",)]]
