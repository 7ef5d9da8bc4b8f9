import numpy as np
import pytest

import zipbridge as zb
from zipbridge.formula.parse import parse
from zipbridge.imputation.prepared import prepare
from zipbridge.imputation.wider import wider_analysis


@pytest.fixture(scope="module")
def trial():
    data = zb.simulate_panel(n=12, times=4, loss=0.2).rename(columns={"treatment": "arm"})
    data = data.assign(sex=np.where(data["subject"] % 2, "f", "m"), x=np.sqrt(data["subject"]), e=data.index % 3 + 1)
    return data.assign(
        rain=data["time"] ** 2 % 5, herd=data["subject"] // 3, arm_sex=data["arm"].astype(str) + data["sex"]
    )


def cautions(trial, imputed, analysis):
    model = parse(f"y ~ {analysis}", trial.columns) if isinstance(analysis, str) else analysis
    return " ".join(wider_analysis(prepare(f"y ~ {imputed}", trial, "subject", "time"), model))


@pytest.mark.parametrize(
    ("imputed", "analysis", "named"),
    [
        ("arm + sex", "arm * sex", "use arm:sex, "),
        ("arm + time", "arm * factor(time)", "use arm:factor(time), "),
        ("x", "x + I(x^2)", "use I(x^2), "),
        ("1 | arm", "arm | 1", "use arm, "),
        ("arm", "arm + offset(log(e)) | 0", "use offset(log(e)), "),
        ("arm", "arm + (1 | herd)", "Add (1 | herd)"),
        ("arm + sex", ["(Intercept)", "sexm", "count_arm2:sexm", "Log(theta)"], "use arm:sex, "),
        ("arm + sex", ["Intercept", "C(arm)[T.2]", "C(arm)[T.2]:sex[T.m]"], "use arm:sex, "),
        ("arm + x", ["arm", "poly(x, 2)", "s(e)"], "use poly(x, 2), e, "),
    ],
)
def test_a_term_that_the_imputation_lacked_is_named(trial, imputed, analysis, named):
    assert named in cautions(trial, imputed, analysis)
    assert not cautions(trial.fillna({"y": 0}), imputed, analysis)


@pytest.mark.parametrize(
    ("imputed", "analysis"),
    [
        ("arm * sex", "sex:arm + arm_sex"),
        ("poly(x, 2)", "x + I(x^2)"),
        ("arm * factor(time) | 1", "arm * time + arm:I(time > 2) | arm"),
        ("arm", "arm + factor(time) + rain + factor(subject) + (1 | subject) + (1 | time)"),
        ("arm + log(e) + (1 | herd)", "arm + offset(log(e)) + (1 | herd) | 0"),
        ("arm * sex + x", ["arm2:sexm", "np.log(x)", "factor(time)3", "alpha"]),
    ],
)
def test_the_same_terms_written_otherwise_raise_no_caution(trial, imputed, analysis):
    assert not cautions(trial, imputed, analysis)
