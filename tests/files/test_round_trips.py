"""Random tables come back equal from R and from each writer; damaged files give a message."""

import gzip
import sys

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.files.isolated import run_isolated
from zipbridge.files.write import FORMATS, write_table

WORDS = ["Maíz", "甲", "None", "=1+1", 'a "b"', "a,b;c", "two\nlines", "007", "it's", "_x0041_", "😀"]
KINDS = {
    "count": lambda rng, n: pd.array(rng.poisson(3, n), "Int64"),
    "real": lambda rng, n: np.array([float(f"{x:.14g}") for x in rng.normal(size=n) * 10.0 ** rng.integers(-9, 9, n)]),
    "text": lambda rng, n: pd.array(["a", *rng.choice(WORDS, n - 1)], "string"),
    "flag": lambda rng, n: pd.array(rng.random(n) < 0.5, "boolean"),
    "factor": lambda rng, n: pd.Categorical(["None", *rng.choice(WORDS, n - 1)], rng.permutation(WORDS), n % 2 == 0),
    "day": lambda rng, n: pd.to_datetime(rng.integers(-20_000, 30_000, n), unit="D"),
    "moment": lambda rng, n: pd.to_datetime(rng.integers(0, 2**31, n), unit="s"),
}


def random_table(seed, kinds=tuple(KINDS), width=6):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 30))
    table = pd.DataFrame({f"{kind}{i}": KINDS[kind](rng, n) for i, kind in enumerate(rng.choice(kinds, width))})
    gaps = rng.random(table.shape) < 0.2
    gaps[0] = False
    table = table.mask(gaps)
    table.insert(0, "id", np.arange(n) + 101)
    return table


@pytest.fixture
def assert_equal(cells):
    def check(found, table, levels=False):
        assert list(found) == list(table)
        for name, column in table.items():
            back = found[name]
            if name.startswith(("day", "moment")):  # text files leave dates as text
                back = pd.to_datetime(back).dt.tz_localize(None).dt.round("s")
            assert cells(back) == cells(column), name
            if levels and name.startswith("factor"):
                assert (list(back.cat.categories), back.cat.ordered) == (
                    list(column.cat.categories),
                    column.cat.ordered,
                )

    return check


@pytest.mark.parametrize("suffix", FORMATS)
def test_through_each_writer(tmp_path, assert_equal, suffix):
    for seed in range(3 if suffix == ".xlsx" else 6):
        write_table(table := random_table(seed), tmp_path / f"a{suffix}")
        assert_equal(zb.read_table(tmp_path / f"a{suffix}"), table, levels=suffix == ".rds")


@pytest.mark.parametrize(
    "code",
    [
        "saveRDS(d, path, compress = FALSE)",
        "saveRDS(tibble::as_tibble(d), path, version = 2)",
        "save(d, file = path, ascii = TRUE)",
        "write.csv(d, gzfile(path))",
        "write.csv2(d, path, row.names = FALSE, na = '')",
        "write.table(d, path, sep = '\\t', qmethod = 'double')",
    ],
)
def test_from_r(r, tmp_path, assert_equal, code):
    for seed in range(10, 14):
        r(f"d <- x$d; path <- x$path; {code}; NULL", {"d": (table := random_table(seed)), "path": str(tmp_path / "a")})
        assert_equal(zb.read_table(tmp_path / "a"), table, levels=code.startswith("save"))


@pytest.mark.parametrize("kind", ["dta", "sav", "sas"])
def test_from_haven(r, tmp_path, assert_equal, kind):
    table = random_table(3, [name for name in KINDS if (name, kind) != ("factor", "sas")], width=30)
    r(f"haven::write_{kind}(x$d, x$path); NULL", {"d": table, "path": str(tmp_path / "a")})
    assert_equal(zb.read_table(tmp_path / "a"), table)


@pytest.fixture
def whole(samples, saved):
    def content(name):
        if name == "plain.rds":
            return gzip.decompress((samples / "strptime.rds").read_bytes())
        if name == "clean.csv.gz":
            return gzip.compress((samples / "clean.csv").read_bytes())
        if writer := {"a.xpt": "write_xpt", "a.sas7bdat": "write_sas"}.get(name):
            return saved(f"haven::{writer}(data.frame(larvae = 1:500, x = 1, z = 2), path)", name).read_bytes()
        return (samples / name).read_bytes()

    return content


IN_PROCESS = ["plain.rds", "with_glm.RData", "clean.csv.gz", "large_identifiers.parquet"]
ISOLATED = ["field.xlsx", "field.xls", "field.ods", "missing_label.dta", "labelled_zero.sav", "a.xpt", "a.sas7bdat"]


@pytest.mark.parametrize("name", IN_PROCESS + ISOLATED)
def test_a_cut_off_file_gives_a_message_and_status_2(cli, whole, tmp_path, name):
    content = whole(name)
    for size in np.random.default_rng(1).integers(len(content) // 4, len(content), 8 if name in IN_PROCESS else 1):
        (tmp_path / name).write_bytes(content[:size])
        run = cli("fit", tmp_path / name, "-f", "larvae ~ 1")
        assert (run.status, "cut off" in run.err) == (2, True), (size, run.err)


@pytest.mark.parametrize("name", IN_PROCESS + ISOLATED)
@pytest.mark.filterwarnings("ignore::zipbridge.DataWarning")
def test_a_damaged_file_gives_a_message_or_a_table(whole, tmp_path, name):
    """Formats with no checksum cannot show every change, but none may crash the reader."""
    content, rng, refused = whole(name), np.random.default_rng(2), 0
    for attempt in range(20 if name in IN_PROCESS else 1):
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[rng.integers(8, min(len(content), 1500), 1 + 400 * (attempt == 0))] = rng.choice([0x7F, 0xFF])
        (tmp_path / name).write_bytes(damaged.tobytes())
        try:
            zb.read_table(tmp_path / name)
        except zb.DataError:
            refused += 1
    assert refused


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize(
    ("code", "size", "message"),
    [
        ("bytearray(4_000_000_000)", 0, "MemoryError"),
        ("__import__('os').abort()", 0, "crashed"),
        ("sum(range(10**13))", -4_500_000, "cap on time"),  # a size that leaves it one second
    ],
)
def test_a_reader_that_runs_away_is_stopped(code, size, message):
    with pytest.raises(RuntimeError, match=message):
        run_isolated(eval, code, size)
