import io

import openpyxl
import pandas as pd
import pyreadstat
import pytest

import zipbridge as zb

OPTIONS = ["-f", "larvae ~ treatment + rain", "--subject", "plot", "--time", "week"]
LEVELS = {"1": "Maíz Bt", "2": "None", "3": "Señal"}


@pytest.fixture(scope="module")
def clean():
    data = zb.datasets.corn_missing().query("week >= 5").reset_index(drop=True)
    treatment = data["treatment"].astype(str).map(LEVELS)
    return data.assign(plot=data["plot"].map("{:03}".format), treatment=treatment, rain=data["plot"] % 5 + 0.5)


@pytest.fixture(scope="module")
def expected(clean):
    return zb.impute(OPTIONS[1], clean, subject="plot", time="week").data


@pytest.fixture
def filled(cli, tmp_path):
    def run(content, *options, name="trial.csv"):
        if content is not None:
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        result = cli("impute", tmp_path / name, *OPTIONS, *options)
        assert result.status == 0, result.err
        return pd.read_csv(io.StringIO(result.out), dtype=str, keep_default_na=False).rename(columns=str.lower)

    return run


def assert_same(found, expected):
    for name in ("plot", "treatment", "larvae"):
        assert found[name].tolist() == expected[name].astype(str).tolist()


def csv(data, **options):
    return data.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def with_weeks(data, label):
    return csv(data.assign(week=data["week"].map(label)))


FORMS = {
    **{
        name: lambda data, name=name: csv(data).encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    },
    "crlf": lambda data: csv(data, lineterminator="\r\n"),
    "cr": lambda data: csv(data, lineterminator="\r"),
    "tabs": lambda data: csv(data, sep="\t"),
    "semicolons and decimal commas": lambda data: csv(data, sep=";", decimal=","),
    "quoted decimal commas": lambda data: csv(data, decimal=","),
    "sep line": lambda data: "sep=;\n" + csv(data, sep=";"),
    "title": lambda data: "Ensayo de maíz, 2001\n\n" + csv(data),
    "empty rows": lambda data: csv(data).replace("\n", "\n,,,,\n\n", 3),
    "empty columns": lambda data: "".join(f",{line},\n" for line in csv(data).splitlines()),
    "row numbers": lambda data: csv(data.set_axis(data.index + 1), index=True),
    "stray spaces": lambda data: csv(data).replace(",", " , "),
    "letter case": lambda data: csv(data.rename(columns=str.upper)),
    **{f"missing as {mark}": lambda data, mark=mark: csv(data, na_rep=mark) for mark in ("NA", "N/A", "NaN", ".", "-")},
    "counts as 3.0": lambda data: csv(data.astype({"larvae": float})),
    "labelled times": lambda data: with_weeks(data, lambda week: f"week{week + 3}"),
    "uneven times": lambda data: with_weeks(data, lambda week: week**3 / 2),
    "iso dates": lambda data: with_weeks(data, lambda week: f"2001-{week:02}-02"),
    "day-first dates": lambda data: with_weeks(data, lambda week: f"{30 - week}/{week}/2001"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(filled, clean, expected, form):
    assert_same(filled(FORMS[form](clean)), expected)


def test_rows_in_any_order_keep_that_order(filled, clean, expected):
    shuffled = clean.sample(frac=1, random_state=1)
    assert_same(filled(csv(shuffled)), expected.loc[shuffled.index])


@pytest.mark.parametrize(
    ("page", "places"),
    [
        ("cp1250", ["Łódź", "Małopolskie"]),
        ("cp1250", ["Třebíč", "Kroměříž"]),
        ("cp1252", ["São Paulo", "Zürich", "Nariño", "20 °C"]),
        ("cp1254", ["Muğla", "Eskişehir"]),
        ("cp1251", ["Краснодарский край", "Ростовская область", "Ставрополь"]),
    ],
)
@pytest.mark.filterwarnings("ignore:Not UTF-8")
def test_windows_code_pages(tmp_path, page, places):
    (tmp_path / "a.csv").write_bytes(csv(pd.DataFrame({"place": places, "y": 1})).encode(page))
    assert zb.read_table(tmp_path / "a.csv")["place"].tolist() == places


def test_a_titled_sheet_among_others(filled, cli, clean, expected, tmp_path):
    with pd.ExcelWriter(tmp_path / "trial.xlsx") as book:
        clean.head(8).to_excel(book, sheet_name="pilot", index=False)
        clean.to_excel(book, sheet_name="field", index=False, startrow=2, startcol=1)
        book.sheets["field"].write(0, 0, "Larvae, 2001")
    assert "--sheet: pilot, field" in cli("impute", tmp_path / "trial.xlsx", *OPTIONS).err
    assert_same(filled(None, "--sheet", "field", name="trial.xlsx"), expected)


@pytest.mark.parametrize(
    ("name", "code"), [("a.rds", "saveRDS(x$d, x$path)"), ("a.RData", "d <- x$d; k <- 1; save(k, d, file = x$path)")]
)
def test_r_files(r, filled, clean, expected, tmp_path, name, code):
    r(f"x$d$treatment <- factor(x$d$treatment); {code}", {"d": clean, "path": str(tmp_path / name)})
    assert_same(filled(None, name=name), expected)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.parquet", pd.DataFrame.to_parquet),
        ("a.dta", pyreadstat.write_dta),
        ("a.sav", pyreadstat.write_sav),
        ("a.xpt", pyreadstat.write_xport),
    ],
)
def test_other_packages_files(filled, clean, expected, tmp_path, name, write):
    write(clean.astype({"larvae": float, "plot": object, "treatment": object}), str(tmp_path / name))
    assert_same(filled(None, name=name), expected)


def edited(data, column, value):
    data = data.astype({column: object})
    data.loc[3, column] = value
    return csv(data)


NAMED = {5: "sowing", 6: "tassel", 7: "silk", 8: "dough", 9: "dent"}
DOUBTS = {
    "--na": (lambda data: csv(data, na_rep="-99"), "-99"),
    "--date-order": (lambda data: with_weeks(data, lambda week: f"{10 - week}/{week}/2001"), "dmy"),
    "--time-order": (lambda data: with_weeks(data, NAMED), ",".join(NAMED.values())),
    "--case": (lambda data: edited(data, "treatment", "MAÍZ BT"), "merge"),
}


@pytest.mark.parametrize("option", DOUBTS)
def test_a_doubt_names_the_option_that_settles_it(filled, cli, clean, expected, tmp_path, option):
    make, value = DOUBTS[option]
    assert filled(make(clean), option, value)["larvae"].tolist() == expected["larvae"].astype(str).tolist()
    refused = cli("impute", tmp_path / "trial.csv", *OPTIONS)
    assert refused.status == 2
    assert option in refused.err


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda data: edited(data, "larvae", -1), "Column 'larvae', row 5: the count -1 is negative"),
        (lambda data: edited(data, "larvae", 1.5), "row 5: the count 1.5 is not a whole number"),
        (lambda data: edited(data, "larvae", "many"), "row 5: 'many' is not a count"),
        (lambda data: edited(data, "week", 5), "Rows 2 and 5 are duplicates"),
        (lambda data: edited(data, "week", None), "Column 'week', row 5: the time is missing"),
        (
            lambda data: edited(data, "treatment", "-"),
            "row 5: '-' marks a missing value. If the value is missing, confirm it with --na=-",
        ),
        (lambda data: edited(data, "rain", "1.5mm"), "row 5: '1.5mm' is text among numbers"),
        (lambda data: csv(data.rename(columns={"larvae": "larva"})), "Did you mean 'larva'?"),
        (lambda data: "", "is empty"),
        (lambda data: csv(data.head(0)), "no rows"),
    ],
)
def test_a_fault_gives_column_row_and_status_2(cli, clean, tmp_path, make, message):
    (tmp_path / "a.csv").write_text(make(clean), "utf-8")
    run = cli("impute", tmp_path / "a.csv", *OPTIONS)
    assert (run.status, run.out) == (2, "")
    assert message in run.err


def test_the_run_says_how_the_file_was_understood(cli, gaps, tmp_path):
    gaps.to_csv(tmp_path / "a.csv", index=False)
    said = cli("impute", tmp_path / "a.csv", "-f", "larvae ~ treatment", *OPTIONS[2:]).err
    assert "24 subjects (plot) at 9 times (week: 1 to 9); 36 of 216 counts missing" in said
    assert "write factor(treatment)" in said
    assert "zipbridge analyse" in said


def test_text_stays_text_in_xlsx(cli, clean, tmp_path):
    clean.assign(note="=1+1").to_csv(tmp_path / "a.csv", index=False)
    cli("impute", tmp_path / "a.csv", *OPTIONS, "--mark", "-o", tmp_path / "b.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "b.xlsx").active.rows
    assert [cell.value for cell in header] == [*clean, "note", "larvae_imputed"]
    assert [(cell.value, cell.data_type) for cell in (rows[0][0], rows[0][-2])] == [("001", "s"), ("=1+1", "s")]
    assert [row[-1].value for row in rows] == clean["larvae"].isna().tolist()


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("opening", ["```", "\n```csv", "~~~~ text"])
def test_a_code_fence_is_left_out_and_rows_keep_their_numbers(tmp_path, opening, ending):
    closing = "~~~~" if "~" in opening else "```"
    lines = f"{opening}\nplot,y\n1,4\n2,0\n{closing}"
    (tmp_path / "pasted.csv").write_bytes(lines.replace("\n", ending).encode())
    table = zb.read_table(tmp_path / "pasted.csv")
    assert table.to_dict("list") == {"plot": [1, 2], "y": [4, 0]}
    assert table.index[0] == lines.split("\n").index("1,4") + 1


def test_a_stray_nul_byte_is_named_with_its_line(tmp_path):
    (tmp_path / "stray.csv").write_bytes(b"plot,y\r\n1,4\r\n2,1\x000\r\n3,0\r\n")
    with pytest.raises(zb.DataError, match="Line 3 holds a NUL byte"):
        zb.read_table(tmp_path / "stray.csv")


@pytest.mark.parametrize(
    ("rows", "expected"),
    [('"8.1",0\n"8.10",3', ["8.1", "8.10"]), ('"8.1","0"\n"8.10","3"', [8.1, 8.1]), ('"8.1",0\n"8.20",3', [8.1, 8.2])],
)
def test_quoted_labels_that_would_become_one_number_stay_apart(tmp_path, rows, expected):
    (tmp_path / "stations.csv").write_text(f'"station","y"\n{rows}\n')
    assert zb.read_table(tmp_path / "stations.csv")["station"].tolist() == expected
