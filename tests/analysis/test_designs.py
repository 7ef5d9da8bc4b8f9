"""`zb.analyse` on each kind of study."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import zipbridge as zb

SAMPLES = Path(__file__).parent / "samples"
NUMBERS = ["estimate", "conf_low", "conf_high", "p_value", "df"]
VISITS = {"subject": "id", "time": "visit"}


def sample(name):
    return pd.read_csv(SAMPLES / f"{name}.csv")


def said(study):
    return " ".join(study.findings)


def crossed(**levels):
    return pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(index=False)


@pytest.mark.parametrize("formula", ["y ~ arm * factor(visit)", "y ~ arm", "y ~ arm * visit | 0"])
def test_a_baseline_is_no_outcome(formula):
    study = zb.analyse(formula, sample("baseline"), **VISITS, baseline=0, m=3)
    assert study.answer[["arm", "visit", "contrast"]].to_numpy().tolist() == [
        ["drug", "1 to 3", "drug / placebo"],
        ["drug", "3", "drug / placebo"],
    ]
    assert study.answer["conf_low"][0] < 0.4 < study.answer["conf_high"][0] < 0.5  # the simulated ratio
    assert study.findings[0].startswith("After visit 0, and adjusted for it")
    assert study.warnings == []


def test_a_baseline_sharpens_the_comparison_and_is_advised_where_the_arms_start_alike():
    rng, data = np.random.default_rng(2), crossed(id=range(60), visit=["pre", "post"])
    data["arm"] = np.where(data["id"] % 2, "drug", "control")
    effect = np.where((data["arm"] == "drug") & (data["visit"] == "post"), 0.7, 1)
    data["y"] = rng.poisson(20 * rng.gamma(2, 0.5, 60)[data["id"]] * effect)
    assert "give --baseline pre" in zb.analyse("y ~ arm", data, **VISITS).warnings[0]
    adjusted = zb.analyse("y ~ arm", data, **VISITS, baseline="pre").answer.iloc[0]
    alone = zb.analyse("y ~ arm", data.query("visit == 'post'"), subject="id").answer.iloc[0]
    assert adjusted["std_error"] / adjusted["estimate"] < 0.5 * alone["std_error"] / alone["estimate"]
    assert adjusted["conf_low"] < 0.7 < adjusted["conf_high"] < 1

    apart = data.assign(y=data["y"] * np.where(data["arm"] == "drug", 3, 1))
    assert zb.analyse("y ~ arm", apart, **VISITS).warnings == []
    assert "--compare arm:visit" in zb.analyse("y ~ arm", apart, **VISITS, baseline="pre").warnings[0]


def test_an_effect_that_varies_is_never_one_average():
    data, options = sample("interaction").dropna(), {"subject": "id", "errors": "sandwich", "family": "poisson"}
    means = data.groupby(["sex", "arm"])["y"].mean().unstack()
    ratios = means["b"] / means["a"]
    study = zb.analyse("y ~ arm * sex | 0", data, compare="arm", **options)
    assert study.answer.set_index("sex")["estimate"].to_dict() == pytest.approx(ratios.to_dict())
    assert f"{1 - ratios['m']:.0%} lower where sex is m" in study.findings[0]
    assert "The effects of arm and sex depend on each other (p < 0.001" in said(study)
    both = zb.analyse("y ~ arm * sex | 0", data, compare="arm:sex", **options)
    assert both.answer["estimate"].item() == pytest.approx(ratios["m"] / ratios["f"])
    assert both.test["p_value"] == pytest.approx(both.answer["p_value"].item())


def test_after_is_set_against_before_whatever_the_alphabet_says():
    study = zb.analyse("y ~ status * period", sample("nested"), subject="plot", time="year", compare="status:period")
    assert study.answer["contrast"].item() == "(impact / control) at after / before"


def test_a_hump_is_found_though_its_quartiles_agree():
    rng, data = np.random.default_rng(3), crossed(id=range(12), visit=range(1, 32))
    data["y"] = rng.poisson(6 * np.exp(-(((data["visit"] - 16) / 10) ** 2)))
    study = zb.analyse("y ~ poly(visit, 2)", data, **VISITS)
    assert (study.test["df"], study.test["p_value"] < 0.001) == (2, True)
    assert "rises to a peak of" in said(study)
    assert "near visit 16, then falls" in said(study)
    flat = zb.analyse("y ~ poly(visit, 2)", data.assign(y=rng.poisson(4, len(data))), **VISITS)
    assert said(flat).startswith("The data do not show that the mean y changes with visit")


def test_a_dose_is_compared_within_the_stage_that_it_interacts_with():
    rng, data = (
        np.random.default_rng(4),
        crossed(stage=["early", "late"], dose=[0, 50, 100], pot=range(8), plant=[1, 2]),
    )
    data["y"] = rng.binomial(12, 0.7 * np.where(data["stage"] == "late", 0.5 ** (data["dose"] / 100), 1))
    study = zb.analyse("y ~ stage:dose", data, subject=["stage", "dose", "pot"])
    assert study.answer["contrast"].tolist() == ["100 / 0"] * 2
    assert study.answer["estimate"].tolist() == pytest.approx([1, 0.5], abs=0.08)
    assert "The difference is not clear where stage is early" in study.findings[0]


def test_subsamples_need_no_time_and_their_gaps_are_imputed():
    rng, data = np.random.default_rng(5), crossed(plot=range(12), quadrat=range(10))
    data["arm"] = np.where(data["plot"] % 2, "sprayed", "none")
    data["y"] = rng.poisson(5 * rng.lognormal(0, 0.5, 12)[data["plot"]]).astype(float)
    totals = data.groupby(["arm", "plot"])["y"].sum().groupby("arm")
    study = zb.analyse("y ~ arm", data.drop(columns="quadrat"), subject="plot")
    assert study.answer["estimate"].item() == pytest.approx(totals.mean()["sprayed"] / totals.mean()["none"])
    assert study.answer["df"].item() < 11  # the plots', not the rows'
    assert study.answers[0].chart().kind == "levels"
    data.loc[::7, "y"] = np.nan
    assert "18 of the 120 counts" in repr(zb.analyse("y ~ arm", data, subject="plot", m=2))


def test_totals_under_changing_effort_lead_with_the_rate_and_use_every_imputation():
    data = sample("effort")
    formula, layout = "count ~ year + offset(log(days)) | 0", {"subject": "site", "time": "year"}
    study = zb.analyse(formula, data, **layout, totals="year", m=7)
    assert (study.draws.m, study.answer["df"].max()) == (7, 6)
    assert f"Imputed: {150 - len(data)} of the 150 counts (31%), 7 times over" in repr(study)
    assert study.findings[0].startswith("No trend is clear")
    assert "on average the rate changes" in study.findings[0]
    assert study.answer["rate"].tolist() == pytest.approx([0.8] * 6, abs=0.25)  # as simulated
    assert study.answer["estimate"].iloc[-1] < study.answer["estimate"][0] / 2

    whole = data[data.groupby("site")["year"].transform("size") == 6]
    exact, sums = zb.analyse(formula, whole, **layout, totals="year", per=7), whole.groupby("year").sum()
    assert exact.draws is None
    assert exact.answer["estimate"].tolist() == pytest.approx((7 * sums["count"] / sums["days"]).tolist())


def test_where_no_level_differs_from_the_reference_the_pair_that_does_is_named():
    data = crossed(variety=list("abcde"), plot=range(12))
    data["y"] = data["variety"].map({"a": 20, "b": 23, "c": 17, "d": 20, "e": 20}) + np.tile([-6, -3, 0, 0, 3, 6], 10)
    study = zb.analyse("y ~ variety", data)
    assert study.test["p_value"] < 0.05 < study.answer["p_value"].min()
    assert "for variety c than for variety b" in study.findings[-1]


def test_the_answer_leads_with_a_percent_and_the_difference_in_counts():
    data = pd.DataFrame({"arm": ["control", "spray"] * 8, "y": [18, 4, 22, 6, 19, 5, 21, 5] * 2})
    (sentence,) = zb.analyse("y ~ arm", data).findings
    assert sentence.startswith("The mean y is 75% lower for spray than for control (ratio 0.250, 95% interval")
    assert sentence.endswith("That is 5 against 20, or 15 fewer.")


def test_a_figure_has_no_combination_that_never_occurred():
    rng, data = np.random.default_rng(7), crossed(id=range(12), visit=[1, 2, 3])
    data = data.assign(arm=np.where(data["id"] < 6, "a", "b"), y=rng.poisson(5, 36))
    data["last"] = np.where(data["arm"] == "b", 2, 3)
    study = zb.analyse("y ~ arm + factor(visit)", data.query("visit <= last"), **VISITS, until="last")
    (table,) = study.answers[0].chart().panels.values()
    assert sorted(zip(table["group"], table["x"], strict=True)) == [("a", 1), ("a", 2), ("a", 3), ("b", 1), ("b", 2)]


def test_counts_with_a_ceiling_are_compared_as_proportions():
    rng, data = np.random.default_rng(8), crossed(arm=["a", "b"], plant=range(30))
    data["leaves"] = rng.integers(10, 30, 60)
    data["sick"] = rng.binomial(data["leaves"], np.where(data["arm"] == "a", 0.5, 0.25))
    study = zb.analyse("sick ~ arm", data, out_of="leaves", scale="odds")
    shares = data.groupby("arm")["sick"].sum() / data.groupby("arm")["leaves"].sum()
    odds = shares / (1 - shares)
    assert study.fit.family == "binomial"
    assert study.means["estimate"].tolist() == pytest.approx(shares.tolist())
    assert study.answer["estimate"].item() == pytest.approx(odds["b"] / odds["a"])
    assert study.findings[0].startswith("The odds of sick are")


@settings(max_examples=8, phases=[Phase.generate])
@given(
    seed=st.integers(0, 10**6),
    unit=st.sampled_from([1 / 365.25, 7.0, 24.0]),
    question=st.sampled_from([{"compare": "arm"}, {"compare": "arm", "baseline": 0}, {"compare": "arm:sex"}]),
    hurdle=st.booleans(),
)
def test_no_answer_changes_with_the_order_of_rows_the_names_of_levels_or_the_unit(seed, unit, question, hurdle):
    rng, data = np.random.default_rng(seed), crossed(id=range(24), visit=range(3))
    data = data.assign(arm=np.array(list("abc"))[data["id"] % 3], sex=np.where(data["id"] < 12, "f", "m"))
    data["days"] = rng.integers(3, 20, len(data))
    data["y"] = rng.poisson(0.5 * data["days"] * rng.gamma(3, 1 / 3, 24)[data["id"]]) * (rng.random(len(data)) < 0.85)
    formula = f"y ~ arm * sex + offset(log(days)) | {'arm' if hurdle else 0}"
    first = zb.analyse(formula, data, **VISITS, **question, reference="a", hurdle=hurdle)
    names = {"a": "zeta", "b": "mu", "c": "alpha"}
    other = data.assign(arm=data["arm"].map(names), days=data["days"] / unit, id=rng.permutation(24)[data["id"]])
    second = zb.analyse(
        formula, other.sample(frac=1, random_state=seed), **VISITS, **question, reference="zeta", hurdle=hurdle
    )
    answers = [one.answer.sort_values("estimate")[NUMBERS] for one in (first, second)]
    np.testing.assert_allclose(*answers, rtol=1e-4)
    assert second.test == pytest.approx(first.test, rel=1e-4)
    np.testing.assert_allclose(np.sort(second.means["estimate"]), unit * np.sort(first.means["estimate"]), rtol=1e-4)


def test_a_column_named_like_a_result_is_refused_by_name():
    data = crossed(id=range(20), estimate=["by eye", "counted"]).assign(y=np.arange(40) % 5)
    with pytest.raises(zb.DataError, match="a column 'estimate' of their own"):
        zb.analyse("y ~ estimate", data, subject="id")


def test_a_joint_test_with_more_comparisons_than_evidence_says_that_it_is_weak():
    rng, data = np.random.default_rng(4), crossed(site=range(22), species=list("abcdefgh"))
    data["mined"] = np.where(data["site"] % 2, "yes", "no")
    data["y"] = rng.poisson(np.where(data["mined"] == "yes", 3, 60))
    study = zb.analyse("y ~ species * mined | 0", data, subject="site", compare="mined", reference="yes")
    interaction = study.answers[0].interactions["species"].test
    assert interaction.df_denominator < interaction.df
    assert "that test can miss a large effect" in said(study)
    assert "-fold higher for mined no than for mined yes" in said(study)


def test_numbered_blocks_that_became_a_slope_are_warned_of():
    data = crossed(block=range(1, 7), arm=["a", "b"]).assign(y=[3, 5, 9, 12, 1, 2, 8, 11, 2, 2, 6, 9])
    assert "write factor(block)" in str(zb.analyse("y ~ block + arm", data).warnings)
    assert "factor(block)" not in str(zb.analyse("y ~ factor(block) + arm", data).warnings)


def test_odds_are_called_odds_and_the_nearest_of_tied_comparisons_is_named():
    data = crossed(brand=["a", "b", "c"], batch=range(4)).assign(broken=[5, 5, 5, 5, 5, 5, 5, 4, 5, 5, 4, 4])
    study = zb.analyse("broken ~ brand | 0", data, family="binomial", out_of=20, scale="odds")
    assert (study.answer["p_value"] == 1).all()
    assert "the odds of broken are 13% lower for brand c" in said(study)  # 18/62 against 20/60


def test_levels_whose_labels_look_like_contrasts_keep_their_names():
    data = crossed(zone=["x) at y", "z"], year=["a / b", "c / d"], rep=range(6))
    data["y"] = 10 + data["rep"] + 30 * ((data["zone"] == "z") & (data["year"] == "c / d"))
    findings = said(zb.analyse("y ~ zone * year | 0", data, compare="zone:year"))
    assert "ratio of zone z to x) at y is" in findings
    assert "for c / d than for a / b" in findings
