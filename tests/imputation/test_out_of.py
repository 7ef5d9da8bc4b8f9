import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import zipbridge as zb
from zipbridge.imputation.prepared import prepare

KEYS = {"subject": "id", "time": "month"}
pytestmark = pytest.mark.filterwarnings("ignore::zipbridge.DataWarning")


def days(level, pile=0.0, subjects=300):
    """The table with a quarter of its counts lost, and all its counts."""
    rng = np.random.default_rng(6)
    who, month = np.indices((subjects, 4)).reshape(2, -1)
    counts = rng.binomial(28, expit(level + rng.normal(size=subjects)[who]))
    counts[rng.random(len(who)) < pile] = 28
    y = np.where(rng.random(len(who)) < 0.25, np.nan, counts)
    return pd.DataFrame({"id": who, "month": month, "y": y}), counts


@pytest.mark.parametrize(("level", "pile"), [(0, 0), (2.5, 0), (-1, 0.2)])
def test_the_share_at_the_ceiling_is_that_of_the_lost_counts(level, pile):
    data, counts = days(level, pile)
    lost = data["y"].isna().to_numpy()
    drawn = np.array([one["y"][lost] for one in zb.multiple_impute("y ~ 1", data, **KEYS, out_of=28, m=8).datasets])
    assert drawn.max() <= 28
    assert np.mean(drawn == 28) == pytest.approx(np.mean(counts == 28), rel=0.25, abs=0.005)
    assert drawn.mean() == pytest.approx(counts[lost].mean(), abs=1)


@pytest.fixture
def leaves():
    """Fewer leaves were examined where the count was lost."""
    data = days(1, subjects=30)[0]
    return data.assign(leaves=np.where(data["y"].isna(), data.index % 12, 28))


@pytest.mark.parametrize("method", ["em", "joint", "mode"])
def test_no_method_fills_above_its_rows_ceiling(leaves, method):
    filled = zb.impute("y ~ 1", leaves, **KEYS, out_of="leaves", method=method).data
    assert (filled["y"] <= filled["leaves"]).all()
    assert filled["y"][leaves["y"].isna()].max() > 5


def test_a_missing_ceiling_is_drawn_and_holds_under_any_delta(leaves):
    data = leaves.assign(leaves=leaves["leaves"].mask(leaves["leaves"] < 6))
    for table in zb.multiple_impute("y ~ 1", data, **KEYS, out_of="leaves", m=3, delta=3).datasets:
        assert (table["y"] <= table["leaves"]).all()


def test_r_confirms_the_papers_algorithm_under_a_ceiling_and_until(r, leaves):
    data = leaves.assign(last=2 + (leaves["id"] > 5)).query("month <= last")
    assert zb.validate(zb.impute("y ~ 1", data, **KEYS, out_of="leaves", until="last")).passed


@pytest.mark.parametrize(
    ("out_of", "message"),
    [
        (2, r"'y', row \d+.*above the 2 that it is out of"),
        (2.5, "a whole number"),
        ("y", "another column"),
        ("blank", r"'blank', row \d+.*out of is missing"),
    ],
)
def test_a_ceiling_that_cannot_be_is_refused(leaves, out_of, message):
    with pytest.raises(zb.DataError, match=message):
        zb.multiple_impute("y ~ 1", leaves.assign(blank=np.nan), **KEYS, out_of=out_of)


def test_counts_that_end_abruptly_are_asked_about(gaps):
    def asked(data, **options):
        return any("out_of=" in note for note in prepare("y ~ 1", data, **options).notes)

    piled, rng = days(2)[0], np.random.default_rng(0)
    assert asked(piled)
    assert not asked(piled, out_of="28")
    assert not asked(gaps.rename(columns={"larvae": "y"}))
    assert not any(asked(pd.DataFrame({"y": [np.nan, *rng.poisson(mean, 2000)]})) for mean in (0.05, 0.5, 3, 40))
