import html
import json
import re
from types import SimpleNamespace

import pandas as pd
import pytest

from zipbridge.report import stored


def words(markup):
    return " ".join(html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", markup, flags=re.DOTALL)).split())


@pytest.fixture
def report(cli, tmp_path, undrawn):
    """The report on a table of subject, time and y."""

    def run(data, formula, *options, status=0):
        data.to_csv(tmp_path / "trial.csv", index=False)
        folder, layout = tmp_path / "out", ["--subject", "subject", "--time", "time"]
        small = ["--m", 3, "--replicates", 2, "--jobs", 1, "--format", "html"]
        done = cli("report", tmp_path / "trial.csv", "-f", formula, *layout, *small, *options, "-o", folder)
        assert done.status == status, done.err
        if status == 2:
            return done
        # Every such report must open again as the very same analysis.
        kept = json.loads((folder / "manifest.json").read_text("utf-8"))["options"]
        assert stored.reopen(folder, {"jobs": 1, "scheduler": None}).options == kept
        markup = (folder / "report.html").read_text("utf-8")
        return SimpleNamespace(
            err=done.err,
            folder=folder,
            text=words(markup),
            first=words(markup.partition("<nav")[0]),
            table=lambda name: pd.read_csv(folder / "tables" / f"{name}.csv"),
        )

    return run
