import hashlib
import json
import os
import re
import subprocess

import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.errors import Component
from zipbridge.report import pdf, stored

MARKUP = "<img src=x onerror=alert(1)>$^$"
TINY_STUDY = ["--n", 10, "--pi", 0.3, "--alpha", 0.5, "--loss", 0.3, "--correlation", "ar1", "--replicates", 3]


def test_the_corn_report_is_whole(r, program, cli, tmp_path):
    first = tmp_path / "first"
    assert cli("report", "corn", "--replicates", 2, "--m", 3, "--jobs", 1, "-o", first).status == 0
    manifest = json.loads((first / "manifest.json").read_text("utf-8"))
    assert (manifest["format_version"], manifest["seed"]) == (1, 1)
    assert manifest["versions"]["pscl"] == r("format(packageVersion('pscl'))")[0]
    text = subprocess.run([program("pdftotext"), first / "report.pdf", "-"], capture_output=True, text=True).stdout
    for phrase in ("Week 9", "None disagrees", "2.326", "Differences from the paper"):
        assert phrase in " ".join(text.split())
    first_page = " ".join(text.split("\f")[0].split())
    assert all(phrase in first_page for phrase in ("times as many larvae", "model reproduces", "Recomputed"))
    assert "R recomputed the treatments' ratios" in first_page
    assert re.search(r"^3 / \d+$", text, re.MULTILINE)
    assert "in 10 of the 14 treatment-weeks" in " ".join(text.split())
    assert set(pd.read_csv(first / "tables" / "loss_shuffled.csv")["shuffle"]) == {1, 2}
    assert "All four methods filled the same cells" in " ".join(text.split())
    assert "glmmTMB agrees with this fit" in " ".join(text.split())
    assert set(pd.read_csv(first / "tables" / "mixed_loss_coefficients.csv")["model"]) == {
        "No random effects",
        "Mixed effects",
    }
    # The model's means are close to the plain ones, though not equal to them.
    plain = zb.datasets.corn().groupby("treatment", observed=True)["larvae"].mean()
    ratios = pd.read_csv(first / "tables" / "comparisons.csv").set_index(["data", "contrast"])["estimate"]
    assert ratios["Complete data", "3 / 1"] == pytest.approx(plain["3"] / plain["1"], rel=0.02)
    assert ratios["After the loss", "3 / 1"] > 5


def test_a_users_report_is_offline_and_markup_stays_text(without_r, program, cli, panel, tmp_path):
    data = panel.assign(treatment=panel["treatment"].cat.rename_categories({"B": MARKUP}), secret="private")
    file, folder = tmp_path / "{{ 7 }}'<i>.csv", tmp_path / "out"
    data.rename(columns={"time": "<b>visit"}).to_csv(file, index=False)
    options = ["-f", "y ~ treatment | 1", "--subject", "subject", "--time", "<b>visit", "--format", "html"]
    run = cli("report", file, *options, "--replicates", 2, "--m", 3, "--jobs", 1, "-o", folder)
    assert run.status == 0, run.err
    assert (
        json.loads((folder / "manifest.json").read_text("utf-8"))["input"]["sha256"]
        == hashlib.sha256(file.read_bytes()).hexdigest()
    )
    assert "secret" not in zb.read_table(folder / "data.rds")
    assert not [path for path in folder.rglob("*.*") if b"secret" in path.read_bytes()]
    expected = zb.impute("y ~ treatment | 1", data, subject="subject", time="time").data["y"]
    assert pd.read_csv(folder / "tables" / "completed_em.csv")["y"].tolist() == expected.tolist()

    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run "
        "--disable-background-networking --disable-component-update --disable-sync"
    )
    command = [
        program("chromium"),
        *flags.split(),
        *["--no-sandbox"] * (os.geteuid() == 0),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    browser = subprocess.run(
        [*command, "--enable-logging=stderr", "--dump-dom", (folder / "report.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    page = browser.stdout
    # The page's policy forbids every request, and the browser would report an attempt on its console.
    assert "default-src 'none'" in page
    assert "CONSOLE" not in browser.stderr
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'<\w+ [^<]*?(?:src|href)="([^"]*)"', page))
    assert "&lt;img src=x onerror=alert(1)&gt;$^$" in page
    assert "{{ 7 }}'&lt;i&gt;.csv" in page
    assert "<b>visit" not in re.sub(r'alt="[^"]*"', "", page)


def test_without_a_pdf_engine_the_html_is_still_written(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(pdf, "engine", lambda: Component("WeasyPrint", None, "Install Pango."))
    run = cli("simulate", *TINY_STUDY, "--steps", "gee", "-o", tmp_path)
    assert run.status == 3
    assert "Install Pango." in run.err
    assert "The paper's claims" in (tmp_path / "report.html").read_text("utf-8")
    assert not (tmp_path / "report.pdf").exists()
    assert stored.reopen(tmp_path, {}).options["steps"] == "gee"


def test_the_rootogram_hangs_observed_from_expected(panel):
    fit = zb.fit("y ~ treatment", panel, family="negbin")
    figure = zb.plots.rootogram(fit)
    bars, y = figure.axes[0].patches[:4], panel["y"].dropna()
    assert [bar.get_height() ** 2 for bar in bars] == pytest.approx([(y == count).sum() for count in range(4)])
    assert [(bar.get_y() + bar.get_height()) ** 2 for bar in bars] == pytest.approx(
        fit.predict(type="prob").sum()[:4].tolist(), rel=1e-5
    )
    assert figure._repr_png_().startswith(b"\x89PNG")
