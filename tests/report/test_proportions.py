import re

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb

WORDS = ["--family", "beta", "--out-of", 100]


@pytest.fixture
def cover():
    rng, (subject, time) = np.random.default_rng(3), np.divmod(np.arange(48), 3)
    y = (100 * rng.beta(2 + 3 * (subject % 2), 6) * (rng.random(48) > 0.25)).round(1)
    return pd.DataFrame({"subject": subject, "time": time + 1, "arm": np.take(["a", "b"], subject % 2), "y": y})


def test_a_report_on_percentages_speaks_of_proportions_and_r_agrees(report, r, cover):
    cover.loc[[4, 11, 30], "y"] = np.nan
    made = report(cover, "y ~ arm | 1", *WORDS, "--m", 2)
    assert "3 of the 48 proportions" in made.first
    assert "it recomputed the fit" in made.first
    filled = made.table("completed_joint")["y"]
    assert filled.between(0, 100).all()
    assert filled.drop([4, 11, 30]).tolist() == cover["y"].dropna().tolist()
    assert "R agrees in all" in made.first
    assert "is left out." not in made.text
    assert not re.findall(r".{30}\b[Cc]ounts\b", made.text)
    assert made.table("by_time")["mean"].tolist() == pytest.approx(cover.groupby("time")["y"].mean().tolist())


def test_a_command_that_expects_counts_suggests_the_beta(report, cover):
    assert "--family beta) with out_of=100 (--out-of 100)" in report(cover, "y ~ arm", status=2).err


def test_the_rootogram_of_proportions_has_every_row(cover):
    figure = zb.plots.rootogram(zb.fit("y ~ arm | 1", cover, family="beta", out_of=100))
    bars = figure.axes[0].patches
    assert bars[0].get_height() ** 2 == pytest.approx((cover["y"] == 0).sum())
    assert (bars[0].get_y() + bars[0].get_height()) ** 2 == pytest.approx((cover["y"] == 0).sum(), rel=1e-4)
    assert sum(bar.get_height() ** 2 for bar in bars) == pytest.approx(len(cover))
