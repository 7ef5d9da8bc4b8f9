"""The binomial, beta-binomial and beta families."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import zipbridge as zb
from zipbridge.model.estimate import pose
from zipbridge.model.law import law_of
from zipbridge.model.mixed.search import Surface
from zipbridge.model.solver.likelihood import Rows, row_terms
from zipbridge.model.specification import specify


@pytest.fixture(scope="module")
def leaves():
    rng, plot = np.random.default_rng(4), np.arange(240) // 8
    x, n = rng.normal(size=240), rng.integers(3, 60, 240)
    p = expit(-0.8 + 0.6 * (plot % 2) + 0.3 * x + rng.normal(0, 0.5, 30)[plot])
    share = rng.beta(8 * p, 8 * (1 - p)) * (rng.random(240) > expit(-1.3 + 0.5 * x))
    columns = {"plot": plot, "x": x, "n": n, "arm": np.where(plot % 2, "b", "a"), "y": rng.binomial(n, share)}
    return pd.DataFrame(columns).assign(cover=share, whole=np.where(share > 0.7, 100, np.ceil(100 * share)))


@pytest.mark.parametrize("theta", [0.3, 8.0, 900.0])
def test_the_densities_and_their_derivatives_are_scipys(theta):
    eta, n = np.array([-4.0, -1, 0, 0.5, 3, 1]), np.array([5.0, 40, 1, 17, 900, 30])
    counts, shares, ceiling = (
        np.array([0.0, 19, 1, 17, 850, 3]),
        np.array([0.01, 0.3, 0.6, 1, 1, 0.97]),
        np.full(6, 0.975),
    )

    def expected(family, eta, s):
        a, b = np.exp(s) * expit(eta), np.exp(s) * expit(-eta)
        if family == "beta":
            return np.where(
                shares == 1, stats.beta.logsf(ceiling, a, b), stats.beta.logpdf(np.minimum(shares, 0.99), a, b)
            )
        return (
            stats.betabinom.logpmf(counts, n, a, b)
            if family == "betabinomial"
            else stats.binom.logpmf(counts, n, expit(eta))
        )

    for family, y, ceilings in (("binomial", counts, n), ("betabinomial", counts, n), ("beta", shares, ceiling)):
        law, s, h = law_of(family, "none"), np.log(theta), 1e-3
        found = row_terms(law.code, y, np.ones(6), eta, 0 * eta, theta, ceilings)
        at = np.array([[expected(family, eta + i * h, s + j * h) for j in (-1, 0, 1)] for i in (-1, 0, 1)])
        constant = law.constant(Rows(y, np.ones(6), *[None] * 4, 0, ceilings))
        known = np.isfinite(at[1, 1])  # scipy's tail underflows
        assert np.isfinite(found).all()
        if known.all():
            assert found[0].sum() + constant == pytest.approx(at[1, 1].sum(), rel=1e-10)
        at = at[..., known]
        first = [(at[2, 1] - at[0, 1]) / (2 * h), (at[1, 2] - at[1, 0]) / (2 * h)]
        second = [
            np.diff(at[:, 1], 2, axis=0)[0],
            (at[2, 2] - at[2, 0] - at[0, 2] + at[0, 0]) / 4,
            np.diff(at[1], 2, axis=0)[0],
        ]
        np.testing.assert_allclose(
            found[[1, 3, 4, 7, 9]][:, known], [*first, *np.array(second) / h**2], rtol=1e-4, atol=1e-4
        )


@pytest.mark.parametrize(
    ("response", "family", "out_of", "hurdle"),
    [("y", "binomial", "n", False), ("y", "betabinomial", "n", True), ("whole", "beta", 100, False)],
)
def test_the_laplace_gradient_and_that_of_the_means_are_exact(leaves, response, family, out_of, hurdle):
    spec, design = specify(
        f"{response} ~ x + (1 | plot) | (1 | plot)", leaves, family, hurdle, None, None, None, out_of
    )
    estimator, problem = spec.estimator, pose(spec.y, design, spec.law, variances=2)
    surface, params = Surface(problem, estimator.structure), np.linspace(-0.5, 0.7, problem.blocks.size)
    found, steps = surface.evaluate(params, np.zeros(60)), 1e-4 * np.eye(len(params))
    up, down = ([surface.evaluate(params + step, found.mode).mode.loglik for step in one] for one in (steps, -steps))
    np.testing.assert_allclose(found.gradient, np.subtract(up, down) / 2e-4, rtol=1e-5, atol=1e-4)
    up, down = (estimator.expected(spec.law, problem.blocks, params + one, design, "both") for one in (steps, -steps))
    exact = estimator.expected_with_gradients(spec.law, problem.blocks, params, design, "both").gradients
    np.testing.assert_allclose(exact, (up - down) / 2e-4, atol=1e-7)


@pytest.mark.parametrize(
    ("count", "zero", "family"),
    [
        ("arm + x", "0", "binomial"),
        ("arm + x + (1 | plot)", "x", "binomial"),
        ("arm + x", "x", "betabinomial"),
        ("arm + x + (1 | plot)", "0", "betabinomial"),
        ("arm + x", "x", "beta"),
        ("arm + x + (1 | plot)", "x", "beta"),
    ],
)
def test_the_fit_is_glmmtmbs(r, leaves, count, zero, family):
    ours, theirs, out_of = ("cover", "cover", None) if family == "beta" else ("y", "cbind(y, n - y)", "n")
    fit = zb.fit(f"{ours} ~ {count} | {zero}", leaves, family=family, out_of=out_of)
    maker = {"binomial": "binomial", "betabinomial": "glmmTMB::betabinomial", "beta": "glmmTMB::beta_family"}[family]
    expected = r(
        f"""fit <- glmmTMB::glmmTMB({theirs} ~ {count}, x, {maker}(), ziformula = ~ {zero})
        list(loglik = -fit$fit$objective, par = unname(fit$fit$par), se = unname(sqrt(diag(fit$sdr$cov.fixed))),
             theta = sigma(fit), mean = unname(fitted(fit)))""",
        leaves,
    )
    assert fit.loglik == pytest.approx(expected["loglik"][0], abs=1e-4)
    np.testing.assert_allclose(fit.coef, expected["par"][: len(fit.coef)], atol=1e-3)
    np.testing.assert_allclose(fit.se, expected["se"][: len(fit.coef)], rtol=1e-3)
    np.testing.assert_allclose(fit.predict(), expected["mean"], atol=1e-3)
    assert family == "binomial" or fit.theta == pytest.approx(expected["theta"][0], rel=1e-3)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ arm + (1 | plot) | x", {"family": "betabinomial", "out_of": "n"}),
        ("y ~ arm | x", {"family": "binomial", "out_of": "n", "cluster": "plot"}),
        ("y ~ arm | x", {"family": "betabinomial", "out_of": "n", "hurdle": True, "cluster": "plot"}),
        ("cover ~ arm | x", {"family": "beta", "hurdle": True}),
        ("whole ~ arm | 1", {"family": "beta", "out_of": 100, "cluster": "plot", "errors": "jackknife"}),
    ],
)
def test_validation_agrees(r, leaves, formula, options):
    assert set(zb.validate(zb.fit(formula, leaves, **options)).table["verdict"]) == {"agrees"}


def test_odds_ratios_and_means_of_a_plain_binomial_are_the_tables_own(leaves):
    data = pd.concat([leaves, leaves[:3].assign(y=0, n=0)], ignore_index=True)
    fit, sums = zb.fit("y ~ arm | 0", data, family="binomial", out_of="n"), leaves.groupby("arm")[["y", "n"]].sum()
    table = np.array([sums["y"], sums["n"] - sums["y"]])
    row = fit.compare("arm", scale="odds").iloc[0]
    assert row["estimate"] == pytest.approx(table[0, 1] / table[1, 1] / (table[0, 0] / table[1, 0]))
    assert row["std_error"] / row["estimate"] == pytest.approx(np.sqrt((1 / table).sum()))  # Woolf's
    np.testing.assert_allclose(fit.means("arm")["estimate"], sums["y"] / sums["n"])
    np.testing.assert_allclose(fit.predict(pd.DataFrame({"arm": ["a", "b"]})), sums["y"] / sums["n"])
    assert fit.notes == ("Left out 3 rows with no trials, where the count can only be 0.",)


@pytest.mark.parametrize("hurdle", [False, True])
@pytest.mark.parametrize("family", ["binomial", "betabinomial"])
def test_the_moments_are_those_of_the_probabilities(leaves, family, hurdle):
    fit = zb.fit("y ~ arm | x", leaves, family=family, out_of="n", hurdle=hurdle)
    rows, counts = fit.distribution()[1], np.arange(61)
    table, shares = rows.probabilities(counts), counts / leaves["n"].to_numpy()[:, None]
    moments = [(table * shares**power).sum(axis=1) for power in range(3)]
    np.testing.assert_allclose(moments, [np.ones(240), rows.mean, rows.variance + rows.mean**2])
    np.testing.assert_allclose(rows.cumulative(4), table[:, :5].sum(axis=1))
    assert fit.means()["estimate"][0] == pytest.approx(rows.mean.mean())


def test_a_hurdle_with_no_count_above_1_runs_off_quietly(leaves):
    fit = zb.fit(
        "y ~ 1 | 1", leaves.assign(y=leaves["y"].clip(upper=1)), family="betabinomial", out_of="n", hurdle=True
    )
    passed = (leaves["y"] > 0).mean()
    assert fit.loglik == pytest.approx(stats.bernoulli.logpmf(leaves["y"] > 0, passed).sum(), abs=1e-3)
    assert list(fit.identified) == [False, True]


def test_a_proportion_of_1_is_censored_and_said_to_be(leaves):
    fit = zb.fit("whole ~ arm | 1", leaves, family="beta", out_of=100)
    assert f"In the {(leaves['whole'] == 100).sum()} rows at that value" in fit.notes[0]
    assert "above 97.5%" in fit.notes[0]


def test_pooled_fits_take_the_imputations_ceiling(leaves):
    gaps = leaves.assign(y=leaves["y"].mask(leaves.index % 7 == 0), t=leaves.index % 8)
    draws = zb.multiple_impute("y ~ arm", gaps, subject="plot", time="t", m=3, out_of="n")
    pooled = draws.fit("y ~ arm | 1", family="betabinomial", errors="design")
    whole = zb.fit("y ~ arm | 1", leaves, family="betabinomial", out_of="n")
    np.testing.assert_allclose(pooled.means("arm")["estimate"], whole.means("arm")["estimate"], atol=0.03)
    assert pooled.errors == "jackknife"


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("y ~ arm", {"family": "binomial"}, "needs what each count is out of"),
        ("y ~ arm", {"family": "binomial", "out_of": 20}, r"row \d+.*is above the 20"),
        ("y ~ arm", {"out_of": "n"}, "has no ceiling"),
        ("cover ~ arm", {}, "family='beta'"),
        ("whole ~ arm", {"family": "beta"}, r"row \d+.*For percentages"),
        ("x ~ arm", {"family": "beta", "out_of": 100}, "is negative"),
        ("half ~ arm", {"family": "beta"}, "only one value above 0"),
        ("cover ~ arm | 0", {"family": "beta"}, "Give the formula a zero part"),
        ("cover ~ arm", {"family": "beta", "random": "plot"}, r"Add \(1 \| plot\)"),
        ("cover ~ arm", {"family": "beta", "cluster": "plot", "correlation": "exchangeable"}, "no ceiling"),
    ],
)
def test_a_response_that_does_not_suit_its_family_is_refused(leaves, formula, options, cause):
    with pytest.raises(zb.DataError, match=cause):
        zb.fit(formula, leaves.assign(half=leaves["plot"] % 2 / 2), **options)
