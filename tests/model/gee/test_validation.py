"""R's check of the estimating equations, and that it can fail."""

import copy

import pytest

import zipbridge as zb
from zipbridge.r.record import make_record

TERMS = "y ~ arm + x + time + offset(log(days))"
AR1 = {"cluster": "animal", "correlation": "ar1", "time": "time"}
NESTED = {"cluster": "herd", "subject": "animal", "errors": "design"}


@pytest.mark.parametrize(
    ("rest", "options", "checked"),
    [
        ("| 1", NESTED, "degrees of freedom"),
        ("| 0", NESTED | {"weights": "w", "family": "negbin"}, "variance components"),
        ("| 0", {"errors": "design"}, "degrees of freedom"),
        ("+ factor(animal) | 0", {"cluster": "animal", "errors": "design"}, "degrees of freedom"),
        ("| 0", AR1, "geepack's errors"),
        ("| 0", AR1 | {"errors": "design"}, "clubSandwich's degrees of freedom"),
        ("| x", AR1 | {"family": "negbin", "hurdle": True, "errors": "auto"}, "scales and correlations"),
        ("| 1", AR1 | NESTED | {"errors": "jackknife"}, "error of count_x"),
        ("+ (1 + time || animal) | 0", NESTED, "degrees of freedom"),
    ],
)
def test_r_agrees(r, herds, rest, options, checked):
    table = zb.validate(zb.fit(f"{TERMS} {rest}", herds, **options)).table
    assert table["verdict"].str.startswith("agrees").all(), table.to_string()
    assert checked in set(table["quantity"])


@pytest.mark.parametrize("claim", ["count", "se", "df", "components"])
def test_r_finds_a_fault_in_the_fit_that_answers(r, herds, claim):
    record = copy.deepcopy(make_record(zb.fit(f"{TERMS} | 1", herds, **NESTED)))
    record["overall"][claim] = 1.02 * record["overall"][claim]
    del record["fit"]
    assert "disagrees" in set(r("zb_check_model(x)", record)["verdict"])


def test_r_derives_the_same_joint_tests_for_the_observed_rows(r, herds):
    fit = zb.fit(f"{TERMS} | 0", herds, **NESTED)
    observed = ((herds["herd"] != 3) & (herds.index % 5 > 0)).to_numpy()
    code = """
    freedom <- zb_design_freedom(x$ours, zb_record_design(x$ours), x$observed)
    unlist(c(freedom(diag(5)[, 2:3]), freedom(diag(5)[, 2:5])), use.names = FALSE)
    """
    freedom, gradients = fit.degrees_of_freedom_on(observed), fit.coefficients.gradients
    expected = r(code, {"ours": make_record(fit)["fit"], "observed": observed})
    assert [*freedom.joint(gradients[:, 1:3]), *freedom.joint(gradients[:, 1:5])] == pytest.approx(expected, rel=1e-5)
