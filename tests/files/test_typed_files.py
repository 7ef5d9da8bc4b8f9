"""Stata, SPSS, SAS and Parquet."""

import datetime
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

import zipbridge as zb

pytestmark = pytest.mark.filterwarnings("error::zipbridge.DataWarning")

DAY, NOON = pd.Timestamp("2024-01-08"), pd.Timestamp("2024-01-08 12:00")


def test_a_label_on_an_extended_missing_value(samples, corn_file, cells):
    table = zb.read_table(samples / "missing_label.dta")
    assert cells(table["larvae"]) == cells(corn_file["larvae"])
    assert list(table["treatment"].cat.categories) == ["ctl", "low", "high"]


def test_wide_counts_whose_zero_has_a_label(samples, corn_file, opened, cells):
    source = opened(samples / "labelled_zero.sav", "larvae", subject="plot", wide="week*")
    assert cells(source.data["larvae"]) == cells(corn_file["larvae"])
    assert source.table.frame["week1"].sum() == 0


def test_stata_times(tmp_path):
    days = (DAY - pd.Timestamp("1960-01-01")).days
    noon = (days + 0.5) * 86_400_000
    stored = {"%tdDD/NN/CCYY": days, "%-td": days, "%d": days, "%tcHH:MM": noon, "%tC": noon + 27_000, "%tm": 768}
    names = dict(zip("abcdef", stored, strict=True))
    table = pd.DataFrame([stored.values()], columns=list(names), dtype=float)
    pyreadstat.write_dta(table, tmp_path / "a.dta", variable_format=names, version=12)
    assert zb.read_table(tmp_path / "a.dta").iloc[0].tolist() == [DAY, DAY, DAY, NOON, NOON, 768]


@pytest.mark.parametrize("name", ["a.sav", "a.zsav"])
def test_spss_missing_values_and_times(saved, cells, name):
    code = """haven::write_sav(compress = if (grepl("zsav", path)) "zsav" else "byte", path = path, tibble::tibble(
      y = haven::labelled_spss(c(3, 99, -2), c(lost = 99), na_values = 99, na_range = c(-Inf, -1)),
      g = haven::labelled_spss(c(2, 9, 1), c(ctl = 2, high = 1, other = 9), na_values = 9),
      s = haven::labelled_spss(c("a", "x", "b"), na_values = "x"), t = hms::hms(c(90000, NA, 1)),
      month = structure(as.Date("2024-01-08") + c(0, NA, 0), format.spss = "MOYR8")))"""
    table = zb.read_table(saved(code, name))
    expected = [[3, None, None], ["ctl", None, "high"], ["a", None, "b"], [90000, None, 1], [DAY, None, DAY]]
    assert [cells(column) for _, column in table.items()] == expected
    assert list(table["g"].cat.categories) == ["high", "ctl"]


@pytest.mark.parametrize(("name", "writer"), [("a.sas7bdat", "write_sas"), ("a.xpt", "write_xpt")])
def test_sas_files(saved, cells, name, writer):
    code = f"""haven::{writer}(path = path, tibble::tibble(y = c(3, haven::tagged_na("A")), g = c("Ma\\u00edz", ""),
      day = as.Date(c("2024-01-08", NA)), noon = as.POSIXct(c("2024-01-08 12:00", NA), tz = "UTC")))"""
    table = zb.read_table(saved(code, name))
    assert [cells(column) for _, column in table.items()] == [[3, None], ["Maíz", None], [DAY, None], [NOON, None]]


def test_a_weight_set_in_spss_is_mentioned(samples, tmp_path):
    content = bytearray((samples / "labelled_zero.sav").read_bytes())
    content[76] = 1  # the first variable
    (tmp_path / "a.sav").write_bytes(content)
    with pytest.warns(zb.DataWarning, match="--weights"):
        zb.read_table(tmp_path / "a.sav")


def test_a_portable_file(tmp_path, cells):
    pyreadstat.write_por(pd.DataFrame({"Y": [3, None], "DAY": [DAY.date(), None]}), tmp_path / "a.por")
    assert [cells(column) for _, column in zb.read_table(tmp_path / "a.por").items()] == [[3, None], [DAY, None]]


def test_a_labelled_code_that_was_never_declared_missing(saved, opened, cells):
    path = saved("saveRDS(tibble::tibble(y = haven::labelled(c(0, 3, 99), c(none = 0, lost = 99))), path)")
    with pytest.raises(zb.DataError, match=r"row 3: the value 99 has the label 'lost'.*--na=99.*--not-na=99"):
        opened(path, "y")
    with pytest.warns(zb.DataWarning, match="--na=99"):
        zb.read_table(path)
    assert cells(opened(path, "y", na=["99"]).data["y"]) == cells(zb.read_table(path, na="lost")["y"]) == [0, 3, None]
    assert cells(opened(path, "y", not_na=["99"]).data["y"]) == [0, 3, 99]


def test_labelled_counts_are_counts_and_labelled_times_go_by_their_codes(saved, opened):
    code = "y = haven::labelled(1:0, c(none = 0L, one = 1L)), t = haven::labelled(2:1, c(dry = 1L, wet = 2L))"
    data = opened(saved(f"saveRDS(tibble::tibble({code}), path)"), "y", time="t").data
    assert (data["y"].tolist(), list(data["t"].cat.categories)) == ([1, 0], ["dry", "wet"])


def test_long_integers_keep_every_digit(samples, cells):
    assert cells(zb.read_table(samples / "large_identifiers.parquet")["id"])[:3] == [None, 2**60, 2**60 + 1]


def test_parquet_types(tmp_path, cells):
    columns = {
        "unsigned": pa.array([2**64 - 1, None], pa.uint64()),
        "decimal": [Decimal("1.1"), None],
        "long": [Decimal(10**25 + 1), None],
        "day": [DAY.date(), None],
        "time": [datetime.time(12), None],
        "flag": [True, None],
        "factor": pa.array(["b", None]).dictionary_encode(),
        "nothing": [None, None],
        "nested": [[2, 3], None],
        "labelled": [1, 99],
    }
    table = pa.table(columns)
    field = table.schema.field("labelled").with_metadata({"ARROW:extension:name": "arrow.r.vctrs"})
    parquet.write_table(table.cast(table.schema.set(9, field)), tmp_path / "a.parquet")
    with pytest.warns(zb.DataWarning, match="'nested' has the type list|'labelled' has .*arrow.r.vctrs"):
        found = zb.read_table(tmp_path / "a.parquet")
    expected = [2**64 - 1, 1.1, str(10**25 + 1), DAY, "12:00:00", True, "b", None, "[2, 3]"]
    assert [cells(column) for _, column in found.items()] == [[value, None] for value in expected]


@pytest.mark.parametrize("index", [pd.RangeIndex(1, 3, name="plot"), pd.Index([1, 2], name="plot")])
def test_a_named_pandas_index_is_a_column(tmp_path, index):
    pd.DataFrame({"month": pd.period_range("2024-01", periods=2, freq="M")}, index).to_parquet(tmp_path / "a.pq")
    months = [pd.Timestamp("2024-01-01"), pd.Timestamp("2024-02-01")]
    assert zb.read_table(tmp_path / "a.pq").to_dict("list") == {"plot": [1, 2], "month": months}
