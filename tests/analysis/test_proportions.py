"""An analysis of measured proportions."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import zipbridge as zb

PERCENT = {"family": "beta", "out_of": 100}
PLOTS = {"subject": "plot", "time": "week"}


def cover(zeros=(0.2, 0.2), plots=24, seed=1):
    """Percent cover under two treatments, each with its share of zeros."""
    rng = np.random.default_rng(seed)
    plot, week = np.divmod(np.arange(4 * plots), 4)
    mean = expit(-1 + 0.8 * (plot % 2) + 0.5 * rng.normal(size=plots)[plot])
    values = 100 * rng.beta(12 * mean, 12 * (1 - mean)) * (rng.random(len(plot)) > np.take(zeros, plot % 2))
    return pd.DataFrame({"plot": plot, "week": week + 1, "arm": np.take(["a", "b"], plot % 2), "cover": values})


def test_the_answer_is_glmmtmbs_and_speaks_of_proportions(r):
    data = cover()
    study = zb.analyse("cover ~ arm | arm", data, **PLOTS, **PERCENT)
    means = r(
        """fit <- glmmTMB::glmmTMB(cover / 100 ~ arm, x, glmmTMB::beta_family(), ziformula = ~ arm)
        predict(fit, data.frame(arm = c("a", "b")), type = "response")""",
        data,
    )
    assert study.means["estimate"].tolist() == pytest.approx(list(means), rel=1e-4)
    assert study.answer["estimate"].item() == pytest.approx(means[1] / means[0], rel=1e-4)
    assert "mean proportion of cover" in study.findings[0]
    assert not re.search(r"\bcounts?\b", repr(study))
    assert not study.warnings


@pytest.mark.parametrize(("zeros", "part"), [((0, 0), "0"), ((0.2, 0.2), "1"), ((0.7, 0.05), "arm")])
def test_the_zero_part_is_chosen_if_the_formula_has_none(zeros, part):
    assert zb.analyse("cover ~ arm", cover(zeros), **PLOTS, **PERCENT).fit.formula == f"cover ~ arm | {part}"


def test_a_zero_part_that_bends_the_means_is_warned_of():
    study = zb.analyse("cover ~ arm | 1", cover((0.7, 0.05)), **PLOTS, **PERCENT)
    assert "with arm in the zero part too" in " ".join(study.warnings)


def test_proportions_that_no_beta_distribution_gives_are_warned_of():
    rng, data = np.random.default_rng(2), cover(plots=100)
    far = rng.random(len(data)) < 0.3
    data["cover"] = np.where(far, rng.choice([15.0, 85.0], len(data)), 50 + rng.normal(size=len(data)))
    assert "lie outside the model's 90% range" in " ".join(zb.analyse("cover ~ arm", data, **PLOTS, **PERCENT).warnings)


def test_a_baseline_needs_a_term_that_ties_a_subjects_rows():
    options = PLOTS | PERCENT | {"baseline": 1}
    assert "The baseline adjusts nothing" in str(zb.analyse("cover ~ arm | 1", cover(), **options).warnings)
    assert "adjusts nothing" not in str(zb.analyse("cover ~ arm + (1 | plot) | 1", cover(), **options).warnings)


def test_proportions_are_never_summed():
    with pytest.raises(zb.DataError, match="Proportions have no totals"):
        zb.analyse("cover ~ arm", cover(), **PLOTS, **PERCENT, totals="week")
    assert zb.analyse("cover ~ 1", cover(), **PLOTS, **PERCENT).findings[0].startswith("The mean proportion of cover")


def test_a_family_of_counts_suggests_the_beta():
    with pytest.raises(zb.DataError, match=r"family='beta' \(--family beta\) with out_of=100"):
        zb.analyse("cover ~ arm", cover(), **PLOTS)
    panel = zb.make_panel(cover(), "cover", **PLOTS, proportions=True)
    with pytest.raises(zb.DataError, match="give family='beta'"):
        zb.analyse("cover ~ arm", panel, family="negbin")


def test_whole_percentages_are_proportions_if_the_family_says_so():
    panel = zb.make_panel(cover().round(), "cover", **PLOTS)
    assert "No proportion is missing" in repr(zb.analyse("cover ~ arm", panel, **PERCENT))


def test_the_first_page_says_how_100_percent_was_taken_and_what_r_could_not_fit(r):
    data = cover(plots=8)
    data.loc[0, "cover"] = 100
    study = zb.analyse("cover ~ arm + (1 | plot) | 1", data, **PLOTS, **PERCENT)
    assert "as in 1 row, is taken only to lie above 97.5%" in " ".join(repr(study).split())
    assert "From zipbridge's means it recomputed the comparisons" in zb.validate(study).conclusion
