"""What R's classes, workspaces and ways of saving can hold."""

import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.files.write import write_table

pytestmark = pytest.mark.filterwarnings("error::zipbridge.DataWarning")

DAY = pd.Timestamp("2024-01-08")
PANEL = ["--subject", "plot", "--time", "week"]


@pytest.mark.parametrize(
    "name",
    [
        *("int64_counts.rds", "int64_identifiers.rds", "haven_missing_code.rds", "haven_labelled.rds"),
        *("local_midnight.rds", "strptime.rds", "difftime.rds", "scaled_column.rds", "na_level.rds"),
        *("with_glm.RData", "with_mice.RData"),
    ],
)
def test_the_counts_are_those_of_the_clean_file(samples, corn_file, opened, cells, name):
    assert cells(zb.read_table(samples / name)["larvae"]) == cells(corn_file["larvae"])
    assert cells(opened(samples / name, "larvae", "treatment").data["larvae"]) == cells(corn_file["larvae"])


def test_a_declared_missing_code_does_not_reverse_the_slope(samples):
    fit = zb.fit("larvae ~ week | 1", zb.read_table(samples / "haven_missing_code.rds"))
    assert fit.coef["count_week"] == pytest.approx(0.286, abs=5e-4)


def test_the_samples_own_columns(samples, corn_file, opened):
    def column(file, name):
        return zb.read_table(samples / f"{file}.rds")[name]

    week = corn_file["week"]
    assert column("int64_identifiers", "plot").tolist() == (corn_file["plot"] + 3_000_000_000).tolist()
    assert list(column("haven_labelled", "treatment").cat.categories) == ["ctl", "low", "high"]
    assert column("difftime", "el").tolist() == week.tolist()
    assert column("scaled_column", "z").to_numpy() == pytest.approx((week - 5) / week.std())
    assert list(column("na_level", "g").cat.categories) == ["a", "NA"]
    days = opened(samples / "strptime.rds", "larvae", subject="plot", time="day").data["day"]
    assert days.dt.tz_localize(None).tolist() == (DAY + pd.to_timedelta(7 * (week - 1), "D")).tolist()


def test_a_moment_with_no_zone_is_local(samples, monkeypatch, cli):
    monkeypatch.setenv("TZ", "Europe/Madrid")
    assert zb.read_table(samples / "local_midnight.rds")["day"].iloc[0] == DAY.tz_localize("Europe/Madrid")
    run = cli("impute", samples / "local_midnight.rds", "-f", "larvae ~ 1", *PANEL[:3], "day", "--method", "mode")
    assert run.out.splitlines()[1].endswith(",2024-01-08")


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ('bit64::as.integer64(c("-9007199254740993", NA))', [-9007199254740993, None]),
        ("bit64::as.integer64(c(-1, 0))", [-1, 0]),
        ("I(bit64::as.integer64(1:2))", [1, 2]),
        ("haven::labelled_spss(c(3, 97), na_range = c(90, Inf))", [3, None]),
        ("haven::labelled_spss(c(0L, -9L), c(none = 0L, lost = -9L), na_values = -9L)", [0, None]),
        ('haven::labelled_spss(c("f", "x"), c(Female = "f", Male = "m"), na_values = "x")', ["Female", None]),
        ('haven::labelled(c(2, haven::tagged_na("a")), c(A = 1, B = 2, no = haven::tagged_na("a")))', ["B", None]),
        ("haven::labelled(c(0, 0), c(none = 0))", [0, 0]),
        ("haven::labelled(c(-3, -2), c(low = -3, high = 3))", [-3, -2]),
        ("haven::labelled(c(0, 1), c(kept = 0, lost = 1))", ["kept", "lost"]),
        ("haven::labelled(c(1, 4), c(low = 1, high = 7))", [1, 4]),
        ("haven::labelled(c(1, 2), c(other = 1, other = 2))", ["other (1)", "other (2)"]),
        ('structure(1:2, label = "Larvae", class = c("labelled", "integer"))', [1, 2]),
        ('as.difftime(c(90, NA), units = "mins")', [90, None]),
        ("hms::hms(c(90, NA))", [90, None]),
        ("zoo::as.yearmon(c(2024.5, NA))", [2024.5, None]),
        ('structure(c(19730L, NA), class = "Date")', [DAY, None]),
        ('as.Date(c("1500-01-01", NA))', [pd.Timestamp("1500-01-01"), None]),
        ('structure(c(19730, Inf), class = "Date")', [DAY, None]),
        ('as.POSIXct(c("2024-01-08", NA), tz = "Asia/Tokyo")', [DAY.tz_localize("Asia/Tokyo"), None]),
        ('as.POSIXct(c("2024-01-08", NA), tz = "UTC+5")', [pd.Timestamp("2024-01-08 05:00Z"), None]),
        ('strptime(c("2024-01-08", NA), "%F", tz = "Europe/Oslo")', [DAY.tz_localize("Europe/Oslo"), None]),
        ('factor(c("NA", NA), exclude = NULL)', ["NA", "<NA>"]),
        ("factor(c(10, NA))", ["10", None]),
        ('structure(2:1, levels = c("b", "a"), class = c("mine", "factor"))', ["a", "b"]),
        ("as.character(c(1e5, 0.1 + 0.2))", ["1e+05", "0.3"]),
        ("as.character(c(100000L, NA))", ["100000", None]),
        ("sort(c(2, 1))", [1, 2]),
        ("as.numeric(3:4)", [3, 4]),
        ("tapply(1:4, c(1, 1, 2, 2), sum)", [3, 7]),
        ("table(c(1, 1, 2))", [2, 1]),
        ("ts(5:6)", [5, 6]),
        ("cbind(c(TRUE, NA))", [True, None]),
        ('iconv(c("Ma\\u00edz", NA), "UTF-8", "latin1")', ["Maíz", None]),
        ('factor(c("Mai\\u0301z", "Ma\\u00edz"))', ["Maíz", "Maíz"]),
    ],
)
def test_a_class_is_read_as_r_means_it(saved, cells, code, expected):
    path = saved(f'saveRDS(structure(list(v = {code}), class = "data.frame", row.names = 1:2), path)')
    assert cells(zb.read_table(path)["v"]) == expected


def test_classes_of_other_packages(samples):
    first, second = (row.tolist() for _, row in zb.read_table(samples / "packages.RData").iterrows())
    assert first == [0, DAY, 90, DAY + pd.Timedelta(hours=12), 0.25, 2.5]
    assert pd.isna(second[1:]).all()


@pytest.mark.parametrize(
    ("code", "named"),
    [
        ('structure(c(1, 2), class = "money")', "money"),
        ('structure(c(1, 2), class = c("bits", "numeric"))', "bits"),
        ('structure(bit64::as.integer64(1:2), class = c("nanotime", "integer64"))', "nanotime"),
        ("as.roman(1:2)", "roman"),
        ('structure(cbind(time = 1:2, status = 0:1), class = "Surv")', "Surv"),
        ('numeric_version(c("1.2", "2"))', "numeric_version"),
        ("list(1:3, mean)", "list"),
        ('structure(c(1, 2), class = "difftime")', "lacks the parts"),
        ("c(1i, 2)", "complex"),
        ("as.raw(1:2)", "raw"),
        ("array(1:8, c(2, 2, 2))", "array"),
    ],
)
def test_another_class_is_refused_by_name_only_if_used(saved, opened, code, named):
    path = saved(f'saveRDS(structure(list(y = 1:2, v = {code}), class = "data.frame", row.names = 1:2), path)')
    with pytest.warns(zb.DataWarning, match=f"'v'.*{named}"):
        assert list(zb.read_table(path)) == ["y"]
    assert opened(path, "y").data["y"].tolist() == [1, 2]
    with pytest.raises(zb.DataError, match=f"'v'.*{named}"):
        opened(path, "y", "v")


def test_a_list_column_is_kept_as_text_for_the_output(saved, opened, cells):
    path = saved("saveRDS(tibble::tibble(y = 1:3, v = list(1:2, NULL, c('a', NA))), path)")
    assert cells(opened(path, "y").table.kept["v"]) == ["1, 2", "", "a, NA"]
    with pytest.raises(zb.DataError, match="'v' has the R type 'list'"):
        opened(path, "y", "v")


def test_matrices_and_tables_within_a_table(saved):
    code = "d <- data.frame(y = 1:2); d$m <- cbind(a = 3:4, b = 5:6); d$k <- diag(2); d$t <- data.frame(u = 7:8)"
    found = zb.read_table(saved(f"{code}; saveRDS(d, path)")).to_dict("list")
    assert found == {"y": [1, 2], "m.a": [3, 4], "m.b": [5, 6], "k.1": [1, 0], "k.2": [0, 1], "t.u": [7, 8]}


WORKSPACE = """e <- new.env(parent = globalenv()); local(envir = e, {
  a_model <- lm(dist ~ speed, datasets::cars); a_function <- compiler::cmpfun(function(x, ...) for (i in x) f(g(i)))
  bytes <- as.raw(1:3); big <- 1:2e9; builtin <- sum; call <- quote(a[, 1]); stats <- as.environment("package:stats")
  pointer <- methods::new("externalptr"); sparse <- methods::getClass("numeric"); number <- 1i
  weak <- rlang::new_weakref(environment()); deep <- Reduce(function(a, b) list(a), 1:1500, 1); delayedAssign("p", 1)
  for (i in 1:1200) assign(paste0("v", i), i)
  .odd <- structure(list(1, 2:3), class = "data.frame")
  zz <- data.frame(y = c(1.5, NA), g = c("Ma\\u00edz \\"?\\"\\nb", ""))
})"""


@pytest.mark.parametrize("how", ["compress = FALSE", "compress = 'bzip2'", "ascii = TRUE", "ascii = NA"])
def test_no_other_object_stops_a_workspace(saved, cells, how):
    path = saved(
        f"{WORKSPACE}; suppressWarnings(save(list = ls(e, all.names = TRUE), envir = e, file = path, {how}))", "a.RData"
    )
    table = zb.read_table(path)
    assert (cells(table["y"]), cells(table["g"])) == ([1.5, None], ['Maíz "?"\nb', None])


@pytest.mark.parametrize(
    "code",
    [
        "saveRDS(d, path, version = 2, compress = 'xz')",
        "writeBin(serialize(d, NULL, xdr = FALSE), path)",
        "saveRDS(dplyr::group_by(tibble::as_tibble(d), x), path)",
        "saveRDS(list(trial = d, note = 'a'), path)",
        "saveRDS(as.matrix(d), path)",
        "other <- list(d[1]); save(other, d, file = path)",
    ],
)
def test_other_ways_of_saving(saved, code):
    table = zb.read_table(saved(f"d <- data.frame(x = 1:2, y = 3:4); {code}", "any name"))
    assert table.to_dict("list") == {"x": [1, 2], "y": [3, 4]}


def test_choosing_among_data_frames(saved, opened):
    path = saved("a <- data.frame(x = 1); b <- data.frame(y = 2); save(a, b, file = path)", "a.rda")
    assert opened(path, "y").data["y"].tolist() == zb.read_table(path, sheet="b")["y"].tolist() == [2]
    with pytest.raises(zb.DataError, match="--sheet: a, b"):
        zb.read_table(path)
    with pytest.raises(zb.DataError, match="no data frame, only objects of class lm"):
        zb.read_table(saved("saveRDS(lm(dist ~ speed, datasets::cars), path)"))


@pytest.mark.parametrize(("name", "column"), [("difftime", "el"), ("int64_identifiers", "plot"), ("na_level", "g")])
def test_the_output_keeps_the_class(r, cli, samples, tmp_path, name, column):
    files = [str(samples / f"{name}.rds"), str(tmp_path / "out.rds")]
    assert cli("impute", files[0], "-f", "larvae ~ 1", *PANEL, "--method", "mode", "-o", files[1]).status == 0
    assert r(f"isTRUE(all.equal(readRDS(x[[1]])${column}, readRDS(x[[2]])${column}, tolerance = 0))", files)[0]


@pytest.mark.parametrize("zone", ["+01:00", "-03:30", "America/Bogota", "UTC"])
def test_r_shows_a_written_moment_at_its_clock_time(r, tmp_path, zone):
    write_table(pd.DataFrame({"t": [DAY.tz_localize(zone)]}), tmp_path / "a.rds")
    assert r("format(readRDS(x)$t, '%F %R')", str(tmp_path / "a.rds"))[0] == "2024-01-08 00:00"
