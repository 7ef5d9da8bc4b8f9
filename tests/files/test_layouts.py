"""Headers, units, totals, encodings and archives, in text files."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile

import pytest

import zipbridge as zb
from zipbridge import limits

pytestmark = pytest.mark.filterwarnings("error::zipbridge.DataWarning")

HEADER = "plot,arm,week1,week2,week3\n"
ROWS = ["1,a,0,3,9\n", "2,a,1,,4\n", "3,b,2,5,0\n", "4,b,0,1,7\n"]
BODY = "".join(ROWS)
COUNTS = [0, 3, 9, 1, None, 4, 2, 5, 0, 0, 1, 7]


@pytest.fixture
def file(tmp_path):
    def write(content, name="a.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def wide(opened, file):
    return lambda text, **options: opened(file(text), "y", subject="plot", wide="week*", **options)


@pytest.mark.parametrize(
    ("text", "skipped"),
    [
        (BODY + "Total,,3,9,20\n", "6"),
        (BODY + "\nTOTAL:,all,3,9,20\n\nSource: field book\n", "7"),
        (BODY + ",Suma,3,9,20\n", "6"),
        (BODY + ",,3,9,20\n", "6"),
        (BODY + "Total larvae,,3,9,21\n", "6"),
        (BODY + "Promedio,,0.8,3,5\n", "6"),
        (BODY + "Total,,3,9,20\nMean,,0.75,3,5\nSD,,0.96,2,3.9\nn,,4,3,4\n", "6, 7, 8, 9"),
        ("Total,,3,9,20\n" + BODY, "2"),
        ("".join([*ROWS[:2], ",a Total,1,3,13\n", *ROWS[2:], ",b Total,2,6,7\n", ",Grand Total,3,9,20\n"]), "4, 7, 8"),
        (",,larvae,larvae,larvae\n" + BODY, "2"),
        (",,-,-,-\n" + BODY, "2"),
        ("id,,(n),(n),(n)\n" + BODY, "2"),
        ("-,-,ind/m2,ind/m2,ind/m2\n" + BODY, "2"),
    ],
)
def test_units_and_totals_are_skipped_and_said(wide, file, cells, text, skipped):
    source = wide(HEADER + text)
    assert cells(source.data["y"]) == COUNTS
    assert any(note.startswith(f"Skipped row {skipped}, which") for note in source.notes)
    with pytest.warns(zb.DataWarning, match=f"Skipped row {skipped},"):
        assert zb.read_table(file(HEADER + text))["plot"].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "row"), [(BODY + "Total,,4,8,25\n", 6), (BODY + "5,b,3,9,20\n", 6), ("P,c,bugs,bugs,bugs\n" + BODY, 2)]
)
def test_a_doubtful_row_names_the_option(wide, cli, file, cells, text, row):
    path = file(HEADER + text.replace("\n1,", "\nP1,"))
    run = cli("impute", path, "-f", "y ~ 1", "--subject", "plot", "--wide", "week*")
    assert (run.status, f"--skip-rows {row}" in run.err) == (2, True)
    assert cells(wide(path.read_text(), skip_rows=[row]).data["y"]) == COUNTS
    assert len(zb.read_table(path, skip_rows=[])) == 5


@pytest.mark.parametrize(
    "text",
    [
        "plot,stage,y\n1,egg,1\n1,larva,2\n1,total,3\n2,egg,2\n2,larva,2\n2,total,4\n",
        "site,y\nNorth,1\nSouth,2\nTotal exclusion,7\n",
        "plot,a,b\n1,0,0\n2,0,1\n3,0,0\n4,0,0\n5,0,1\n",
        "dose,y\nlow,1\nhigh,5\nmedia,2\n",
        "dose,y\nbaja,1\nalta,3\nmedia,2\n",
        "plot,y,remark\n1,1,\n2,2,\n3,3,total loss\n",
        "plot,a,b\nA,n/a,n/a\nB,1,2\nC,3,5\n",
        "plot,a,b\nP1,n/d,n/d\nP2,1,2\nP3,3,5\n",
        "dose,y\ncontrol,1\n10,5\n20,2\n",
    ],
)
def test_rows_of_data_are_kept(file, text):
    assert len(zb.read_table(file(text))) == text.count("\n") - 1


def test_a_total_under_a_long_table(file):
    with pytest.warns(zb.DataWarning, match="row 5"):
        assert zb.read_table(file("plot,week,y\n1,1,2\n1,2,3\n2,1,0\nTotal,,5\n"))["y"].tolist() == [2, 3, 0]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("plot,Larvae,,,\n,w1,w2,w3,w4", ["plot", "w1", "w2", "w3", "w4"]),
        ("plot,Week,,,\n,1,2,3,4", ["plot", "Week 1", "Week 2", "Week 3", "Week 4"]),
        ("plot,Eggs,,Larvae,\n,w1,w2,w1,w2", ["plot", "Eggs w1", "Eggs w2", "Larvae w1", "Larvae w2"]),
        (",Eggs,,Larvae,\nplot,w1,w2,w1,w2", ["plot", "Eggs w1", "Eggs w2", "Larvae w1", "Larvae w2"]),
        (",Larvae,,,\nplot,w1,w2,w3,w4", ["plot", "w1", "w2", "w3", "w4"]),
    ],
)
def test_two_rows_of_names(file, header, names):
    table = zb.read_table(file(header + "\n1,0,1,2,3\n2,4,5,6,7\n"))
    assert (list(table), len(table)) == (names, 2)


def test_full_width_digits_are_numbers(file):
    assert zb.read_table(file("x,y\n１２．５,３\n２,1\n")).to_dict("list") == {"x": [12.5, 2], "y": [3, 1]}


def test_two_spellings_of_an_accent_are_one_label(opened, file):
    data = opened(file("id,an\u0303o,y\nI\u0301,Ma\u00edz,1\n\u00cd,Mai\u0301z,2\n"), "y", "año", subject="id").data
    assert (set(data["id"]), set(data["año"])) == ({"Í"}, {"Maíz"})


@pytest.mark.parametrize(
    ("page", "labels"),
    [
        ("gbk", "甲 乙 丙"),
        ("gbk", "对照 低 高"),
        ("gbk", "处理A 处理B"),
        ("big5", "對照組 低劑量 高劑量"),
        ("big5", "甲 乙 丙"),
        ("cp932", "対照 処理区 あり"),
        ("cp949", "대조구 처리구 무처리"),
        ("cp1251", "Контроль опыт"),
        ("koi8_r", "Контроль Ростов"),
        ("cp1253", "Αθήνα μάρτυρας"),
        ("cp1255", "ביקורת טיפול"),
        ("cp1256", "الشاهد معاملة"),
        ("cp1250", "Plzeň Třebíč"),
        ("cp1252", "Ação Pé"),
        ("mac_roman", "Bogotá Nariño Córdoba"),
        ("cp850", "Köln Müller Gießen"),
    ],
)
def test_code_pages(file, page, labels):
    path = file("".join(f"{label},1\n" for label in ["g", *labels.split()]).encode(page))
    with warnings.catch_warnings(action="ignore"):
        assert zb.read_table(path)["g"].tolist() == labels.split()


def test_a_weak_guess_names_the_candidates(file):
    path = file("g,y\n中,1\n".encode("gbk"))
    with pytest.warns(zb.DataWarning, match=r"gb18030 \(中\), but that is a weak guess: it could also be .*--encoding"):
        zb.read_table(path)
    assert zb.read_table(path, encoding="gbk")["g"].tolist() == ["中"]


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": lambda content: zipped({"data/a.csv": content, "__MACOSX/data/._a.csv": "", "README.txt": "", "a.pdf": ""}),
}


@pytest.mark.parametrize("kind", PACKERS)
def test_a_packed_table_is_read_within_the_limits(file, monkeypatch, kind):
    path = file(PACKERS[kind]((HEADER + BODY).encode()), f"a.csv.{kind}")
    assert zb.read_table(path).equals(zb.read_table(file(HEADER + BODY)))
    monkeypatch.setattr(limits, "MAX_SHEET_CELLS", 20)
    with pytest.raises(zb.DataError, match="20 cells"):
        zb.read_table(path)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 50)
    with pytest.raises(zb.DataError, match="unpacks to more than the limit of 50 bytes"):
        zb.read_table(path)


def test_a_zip_of_several_tables(file, samples):
    path = file(zipped({"a.csv": HEADER + BODY, "b.rds": (samples / "difftime.rds").read_bytes()}), "a.zip")
    with pytest.raises(zb.DataError, match=r"--sheet: a.csv, b.rds"):
        zb.read_table(path)
    assert len(zb.read_table(path, sheet="b.rds")) == 216


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<html><table><tr><td>1", "web page"),
        (b"ARROW1\0\0", "Feather"),
        (b'[{"a": 1}]', "JSON"),
        (zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}), "xlsb"),
        (HEADER + BODY[:-5], "cut off: it stops within row 5"),
        ("plot,arm\n1,a\n2,#REF!\n", "row 3: the spreadsheet shows #REF!"),
    ],
)
def test_what_is_not_read_is_named(file, content, message):
    with pytest.raises(zb.DataError, match=message):
        zb.read_table(file(content, "a.xls"))
