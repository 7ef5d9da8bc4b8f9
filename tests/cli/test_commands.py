import io
import subprocess
import sys
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import zipbridge as zb
from zipbridge.files import write
from zipbridge.panel import build
from zipbridge.resources import DATA

WIDE = [DATA / "corn_20pct_missing.csv", "-f", "larvae ~ factor(treatment)", "--subject", "plot", "--wide", "week*"]


@st.composite
def wide_tables(draw):
    subjects, times = draw(st.integers(1, 9)), draw(st.integers(1, 12))
    count = st.sampled_from([None, None, 0, 0, 0, 1, 2, 7, 300])
    cells = draw(
        st.lists(count, min_size=subjects * times, max_size=subjects * times).filter(lambda c: set(c) != {None})
    )
    table = pd.DataFrame(np.reshape(cells, (subjects, times)), columns=[f"t{time}" for time in range(times)]).astype(
        "Int64"
    )
    groups = draw(st.lists(st.sampled_from(["a", "None", "é b"]), min_size=subjects, max_size=subjects))
    table = table.assign(id=[f"0{number}" for number in range(subjects)], group=groups)
    return table[draw(st.permutations(list(table)))]


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(wide=wide_tables(), method=st.sampled_from(["em", "em", "joint", "mode"]))
def test_wide_and_long_agree_and_observed_cells_never_change(cli, tmp_path, wide, method):
    def filled(table, *options):
        table.to_csv(tmp_path / "a.csv", index=False)
        run = cli("impute", tmp_path / "a.csv", "-f", "y ~ group", "--subject", "id", "--method", method, *options)
        assert run.status == 0, run.err
        return pd.read_csv(io.StringIO(run.out), dtype=table.dtypes.to_dict(), keep_default_na=False)

    def lengthen(table):
        return table.melt(["id", "group"], var_name="visit", value_name="y")

    completed = filled(wide, "--wide", "t*")
    pd.testing.assert_frame_equal(completed.mask(wide.isna()), wide)
    assert (lengthen(completed)["y"] >= 0).all(skipna=False)
    pd.testing.assert_frame_equal(filled(lengthen(wide), "--time", "visit"), lengthen(completed))


def test_em_options_reach_the_algorithm(cli, gaps):
    run = cli("impute", *WIDE, "--threshold", 0.9, "--rounding", "floor", "--history", "7=5,6; 8=7")
    options = {"threshold": 0.9, "rounding": "floor", "history": {7: [5, 6], 8: [7]}}
    expected = zb.impute("larvae ~ treatment", gaps, subject="plot", time="week", **options).data
    assert (
        pd.read_csv(io.StringIO(run.out)).filter(like="week").to_numpy().ravel().tolist() == expected["larvae"].tolist()
    )


def test_mice_reads_the_stacked_output(r, cli, tmp_path):
    assert cli("impute", *WIDE, "--m", 3, "-o", tmp_path / "a.csv").status == 0
    code = (
        "imp <- suppressWarnings(mice::as.mids(read.csv(x))); "
        "c(imp$m, sum(imp$nmis), sum(is.na(mice::complete(imp, 3))))"
    )
    assert list(r(code, str(tmp_path / "a.csv"))) == [3, 36, 0]


def test_complete_grid_adds_rows_as_the_file_spells_them(cli, gaps, tmp_path):
    gaps.assign(week="w" + gaps["week"].astype(str)).dropna().to_csv(tmp_path / "a.csv", index=False)
    cli("impute", tmp_path / "a.csv", *WIDE[1:5], "--time", "week", "--complete-grid", "-o", tmp_path / "b.rds")
    found = zb.read_table(tmp_path / "b.rds").sort_values(["plot", "week"])
    assert (
        found["larvae"].tolist()
        == zb.impute("larvae ~ treatment", gaps, subject="plot", time="week").data["larvae"].tolist()
    )


def test_fit_prints_the_published_coefficient(cli):
    run = cli("fit", DATA / "corn.csv", "-f", "larvae ~ factor(treatment) + week", *WIDE[3:], "--cluster", "plot")
    assert run.status == 0
    assert "2.326" in run.out
    assert "24 clusters" in run.out


def test_an_input_is_never_overwritten(cli, tmp_path):
    (tmp_path / "a.csv").write_bytes(WIDE[0].read_bytes())
    (tmp_path / "link.csv").symlink_to(tmp_path / "a.csv")
    assert cli("impute", tmp_path / "a.csv", *WIDE[1:], "-o", tmp_path / "link.csv").status == 2
    assert (tmp_path / "a.csv").read_bytes() == WIDE[0].read_bytes()


def test_a_failed_write_leaves_the_earlier_output(cli, tmp_path, monkeypatch):
    def fill_the_disk(frame, path, delimiter):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("earlier")
    monkeypatch.setattr(write, "write_csv", fill_the_disk)
    run = cli("impute", *WIDE, "-o", tmp_path / "out.csv")
    assert run.status == 2
    assert "No space left" in run.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["impute", "absent.csv", *WIDE[1:]], "Cannot read absent.csv"),
        (["impute", WIDE[0]], "-f"),
        (["impute", *WIDE[:5]], "--wide"),
        (["impute", *WIDE, "--m", 5, "--method", "em"], "joint model"),
        (["impute", *WIDE, "--delta", 1], "--m"),
        (["impute", *WIDE, "-o", "a.docx"], ".xlsx"),
        (["report", "corn", "--format", "word"], "'html', 'pdf'"),
        (["simulate", "-o", "never", "--n", "ten"], "whole numbers"),
    ],
)
def test_bad_usage(cli, words, message):
    run = cli(*words)
    assert run.status == 2
    assert message in run.err


def test_help_and_import_load_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "zipbridge", "--help"], capture_output=True, text=True
    )
    loaded = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "zipbridge.cli.main" in loaded
    assert not loaded & {"numpy", "pandas", "numba", "scipy", "rpy2", "matplotlib"}


@pytest.mark.parametrize("words", [["impute"], ["impute", "--m", 2], ["export", "--m", 2, "-o", "out"]])
def test_a_command_builds_its_panel_once(cli, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    with mock.patch.object(build, "order_times", wraps=build.order_times) as ordered:
        assert cli(*words, *WIDE).status == 0
    assert ordered.call_count == 1


def test_a_formula_in_single_quotes_as_cmd_splits_it_is_explained(cli):
    run = cli("fit", "trial.csv", "-f", "'y", "~", "arm'")
    assert (run.status, "put double quotes around the formula" in run.err) == (2, True)
