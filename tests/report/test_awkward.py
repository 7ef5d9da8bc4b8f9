"""Tables on which a report has little to say must still give one, with no NaN and no absurd number."""

import re

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb


def trial(n=6, times=3, loss=0.2, **more):
    return zb.simulate_panel(n=n, times=times, loss=loss, seed=2, **more).drop(columns="y_complete")


def many_levels():
    """More than any figure or table shows."""
    rng, subject = np.random.default_rng(1), np.arange(140).repeat(2)
    y = np.where(rng.random(280) < 0.1, np.nan, rng.poisson(6, 280))
    return pd.DataFrame(
        {"subject": subject, "time": [1, 2] * 140, "treatment": [f"v{i // 2}" for i in subject], "y": y}
    )


def empty_arm():
    data = trial()
    return data.assign(y=data["y"] * (data["treatment"] != "A"))


MODEL = "y ~ treatment + time | 1"
CASES = {
    "no gaps": (lambda: trial().dropna().groupby("subject").filter(lambda rows: len(rows) == 3), MODEL, "No count is"),
    "no zeros": (lambda: trial().eval("y = y + 5"), MODEL, "the zero part does nothing"),
    "one arm": (lambda: trial().query("treatment == 'A'"), "y ~ 1", "gives the total of y"),
    "two times": (
        lambda: trial(times=2).eval("drug = (treatment == 'A') * 1"),
        "y ~ drug * time",
        "differently over time",
    ),
    "70 levels": (many_levels, "y ~ treatment | 0", "70 levels of treatment have counts from fewer than three"),
    "only zeros": (lambda: trial().eval("y = y * 0"), MODEL, "Every observed count is 0"),
    "an arm of zeros": (empty_arm, MODEL, "gives differences"),
}


@pytest.mark.parametrize("case", CASES)
def test_an_awkward_table_gives_a_sound_report_without_r(report, without_r, case):
    table, formula, phrase = CASES[case]
    made = report(table(), formula, "--m", 2)
    assert phrase in made.first
    assert "not validated" in made.first
    assert "is left out." not in made.text
    assert not re.findall(
        r"\b(?:nan|inf|(?-i:None)|NaT)\b|<NA>|\de\+\d|\d{8}\.|\d(?:,\d{3}){3}", made.text, re.IGNORECASE
    )
    assert not re.findall(r"\b(?:count|zero)_", made.first)
