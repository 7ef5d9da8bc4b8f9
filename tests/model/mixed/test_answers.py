import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import zipbridge as zb
from zipbridge.model.answers.grid import ReferenceGrid

BOTH_PARTS = "y ~ arm + t + (1 + t | unit) + (1 | observer) | x + (1 | unit)"


@pytest.mark.parametrize("hurdle", [False, True])
def test_means_average_over_the_random_effects(farms, hurdle):
    fit = zb.fit(BOTH_PARTS, farms, hurdle=hurdle)
    components, (b0, arm, slope, g0, by_x) = fit.variance_components, fit.coef
    intercept, per_t, observer, zero = components["sd"]
    variance = intercept**2 + 36 * per_t**2 + 12 * components["corr_(Intercept)"][1] * intercept * per_t + observer**2
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    weights /= weights.sum()
    lam, chance = np.exp(b0 + arm + 6 * slope + np.sqrt(variance) * z), expit(g0 + by_x + zero * z) @ weights
    expected = chance * (lam / -np.expm1(-lam) @ weights) if hurdle else (1 - chance) * (lam @ weights)
    assert fit.means(at={"arm": "b", "t": 6, "x": 1})["estimate"][0] == pytest.approx(expected, rel=1e-5)
    grid = ReferenceGrid.of(fit, (), {"arm": "b", "t": 6, "x": 1})
    parts = [next(fit.evidence.means(grid, False, part)).values[0] for part in ("count", "zero")]
    assert parts == pytest.approx([lam @ weights, 1 - chance if hurdle else chance], rel=1e-5)


@pytest.mark.parametrize("part", ["both", "count", "zero"])
def test_the_means_gradients_match_numerical_derivatives(farms, part):
    fit = zb.fit(BOTH_PARTS, farms, family="negbin", hurdle=True)
    spec, params, blocks = fit.specification, fit.estimate.params, fit.estimate.blocks
    design, steps = spec.coding.apply(farms[:9]), 1e-6 * np.eye(len(params))
    up, down = (spec.estimator.expected(spec.law, blocks, params + sign * steps, design, part) for sign in (1, -1))
    found = spec.estimator.expected_with_gradients(spec.law, blocks, params, design, part)
    np.testing.assert_allclose(found.gradients, (up - down) / 2e-6, rtol=1e-4, atol=1e-6)


def test_a_fitted_group_is_predicted_with_its_own_effects_and_a_new_one_with_none(farms):
    fit = zb.fit("y ~ t + (1 + t | farm/plot) | 1", farms)
    np.testing.assert_allclose(fit.predict(farms), fit.predict())
    effects = fit.random_effects.set_index(["group", "level", "term"])["estimate"]
    farm, plot = (effects[group][level] @ [1, 5] for group, level in (("farm", 2), ("plot:farm", "1:2")))
    new = pd.DataFrame({"t": 5, "farm": [2, 2, 99], "plot": [1, 99, 1]})
    fixed = fit.coef.iloc[:2] @ [1, 5]
    np.testing.assert_allclose(np.log(fit.predict(new, "count")), fixed + np.array([farm + plot, farm, 0]))
    np.testing.assert_allclose(np.log(fit.predict(new[["t"]], "count")), fixed)
    assert pickle.loads(pickle.dumps(fit)).predict(new).equals(fit.predict(new))


def test_the_fit_is_free_of_a_slopes_scale_and_the_rows_order(farms):
    fit = zb.fit("y ~ t + (1 + t | unit) | 1", farms)
    other = zb.fit("y ~ t + (1 + t | unit) | 1", farms.assign(t=2000 + farms["t"] / 365).sample(frac=1, random_state=1))
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert other.variance_components["sd"][1] == pytest.approx(365 * fit.variance_components["sd"][1], rel=1e-4)
    assert not other.notes


def test_likelihood_ratios_need_nested_random_terms(farms):
    none, farm, both, observer = (
        zb.fit(f"y ~ arm {terms} | 1", farms) for terms in ("", "+ (1|farm)", "+ (1|farm/plot)", "+ x + (1|observer)")
    )
    assert (both.lr_test(none).df, both.lr_test(farm).df) == (2, 1)
    assert "boundary" in both.lr_test(farm).notes[0]
    with pytest.raises(zb.DataError, match="not nested"):
        farm.lr_test(observer)


def test_pooled_fits_are_those_of_each_table_alone(farms):
    """Each starts from the first."""
    gaps = farms.assign(y=farms["y"].mask(farms.index % 9 == 0))
    draws = zb.multiple_impute("y ~ arm + t + x + (1 | observer)", gaps, subject="unit", time="t", m=3, seed=1)
    pooled = draws.fit(BOTH_PARTS, family="negbin", cluster=None)
    alone = [zb.fit(BOTH_PARTS, table, family="negbin") for table in draws.datasets]
    for warm, cold in zip(pooled.fits, alone, strict=True):
        np.testing.assert_allclose([*warm.coef, *warm.se], [*cold.coef, *cold.se], atol=1e-4)
    variances = np.mean([fit.variance_components["sd"] ** 2 for fit in alone], axis=0)
    np.testing.assert_allclose(pooled.variance_components["sd"] ** 2, variances, rtol=1e-3)
    assert "Random effects" in pooled.summary()
    assert pooled.compare("arm")["std_error"].notna().all()


@pytest.mark.parametrize(
    ("formula", "family", "said"),
    [
        ("even ~ arm + (1 | farm) | 0", "poisson", "The variance of (1 | farm) in the count part is estimated as 0"),
        ("plain ~ arm + t + (1 + t | observer) | 0", "negbin", "the data cannot tell these effects apart"),
        ("plain ~ arm + (1 | unit) + (1 | farm:plot) | 0", "poisson", "do not determine the variance of (1 | unit)"),
        ("plain ~ t + (1 | plot) | 0", "poisson", "Few groups: plot (4)"),
    ],
)
def test_a_boundary_is_said_in_plain_words(farms, formula, family, said):
    fit = zb.fit(formula, farms, family=family)
    assert said in " ".join(fit.notes)
    assert fit.se.notna().all()


def test_a_fit_on_a_spike_of_the_approximation_says_so_and_claims_nothing(farms):
    """Some of these small groups have only zeros, which either part can explain. glmmTMB fails here too."""
    with pytest.warns(zb.DataWarning, match="did not converge"):
        fit = zb.fit("y ~ arm + (0 + third | unit) | 1", farms)
    assert "approximation breaks down" in fit.notes[0]
    assert np.isnan([fit.loglik, *fit.se, *fit.means()["estimate"]]).all()


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("y ~ arm + (1 | farm/plot)", {"cluster": "unit"}, "'farm' must lie within one cluster"),
        ("y ~ arm + (1 | farm)", {"random": "unit"}, "not both"),
        ("y ~ arm + (1 | one)", {}, "has one group"),
        ("y ~ arm + (1 | gappy)", {}, "gappy"),
        ("y ~ arm + (1 + one | farm)", {}, "no variance of its own"),
        ("y ~ arm + (factor(unit) | observer)", {}, "too large to fit"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(farms, formula, options, cause):
    with pytest.raises(zb.DataError, match=cause):
        zb.fit(formula, farms.assign(one=1, gappy=farms["farm"].where(farms.index > 0)), **options)
