"""GEE with a working correlation."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import zipbridge as zb

TERMS = "y ~ arm + x + time + offset(log(days))"
GEEGLM = """
d <- as.data.frame(x$data)
d <- d[order(d$animal, d$time), ]
fit <- geepack::geeglm(y ~ arm + x + time + offset(log(days)), poisson, d, weights = w, id = animal,
                       waves = factor(time), corstr = x$corstr, control = geepack::geese.control(1e-10, 100))
lapply(list(coef = coef(fit), se = sqrt(diag(vcov(fit))), working = c(fit$geese$gamma, fit$geese$alpha)), unname)
"""


@pytest.mark.parametrize("correlation", ["exchangeable", "ar1"])
@pytest.mark.parametrize("weighted", [False, True])
def test_without_a_zero_part_it_is_geepacks_with_gaps_in_time(r, herds, correlation, weighted):
    data = herds.assign(time=herds["time"] ** 2, w=herds["w"] if weighted else 1.0)
    fit = zb.fit(f"{TERMS} | 0", data, cluster="animal", correlation=correlation, time="time", weights="w")
    expected = r(GEEGLM, {"data": data, "corstr": correlation})
    assert fit.coef.to_numpy() == pytest.approx(expected["coef"], abs=1e-6)
    assert fit.se.to_numpy() == pytest.approx(expected["se"], rel=1e-5)
    assert fit.working_correlation.loc["count"].to_numpy() == pytest.approx(expected["working"], rel=1e-5)


def test_with_a_zero_part_it_solves_hall_and_zhangs_equations_and_has_their_sandwich(herds):
    fit = zb.fit("y ~ x + time | x", herds, cluster="animal", correlation="ar1", time="time")
    count, zero = fit.working_correlation["correlation"]
    at = fit.coef.to_numpy()

    def equations(params, rows):
        X, y, lags = np.c_[np.ones(len(rows)), rows[["x", "time"]]], rows["y"].to_numpy(), rows["time"].to_numpy()
        Z, lags = X[:, :2], np.abs(lags - lags[:, None])
        lam, pi = np.exp(X @ params[:3]), expit(Z @ params[3:])
        u = (y == 0) * pi / (pi + (1 - pi) * np.exp(-lam))
        v, a = np.exp(X @ at[:3]), expit(Z @ at[3:]) * expit(-Z @ at[3:])  # the weights are not differentiated
        return np.r_[
            X.T * v @ np.linalg.solve(np.sqrt(np.outer(v, v)) * count**lags, (1 - u) * (y - lam)),
            Z.T * a @ np.linalg.solve(np.sqrt(np.outer(a, a)) * zero**lags, u - pi),
        ]

    animals = [rows for _, rows in herds.groupby("animal")]
    scores = np.array([equations(at, rows) for rows in animals])
    assert scores.sum(axis=0) == pytest.approx(0, abs=1e-4)
    moved = np.array([sum(equations(at + step, rows) for rows in animals) for step in 1e-6 * np.eye(5)])
    influence = scores @ np.linalg.inv((moved - scores.sum(axis=0)) / 1e-6)
    assert fit.se.to_numpy() == pytest.approx(np.sqrt((influence**2).sum(axis=0)), rel=1e-3)


def test_a_hurdles_zero_part_is_geepacks_binomial(r, herds):
    fit = zb.fit("y ~ arm | x + time", herds, cluster="animal", correlation="exchangeable", hurdle=True)
    code = """
    d <- as.data.frame(x)[order(x$animal), ]
    unname(coef(geepack::geeglm(I(y > 0) ~ x + time, binomial, d, id = animal, corstr = "exchangeable",
                                control = geepack::geese.control(1e-10, 100))))
    """
    assert fit.coef.filter(like="zero_").to_numpy() == pytest.approx(r(code, herds), abs=1e-6)


def test_the_scale_serves_counts_that_vary_less_than_poisson():
    counts = np.random.default_rng(1).binomial(10, 0.7, 2000)
    fit = zb.fit(
        "y ~ 1 | 0", pd.DataFrame({"y": counts, "pot": np.arange(2000) // 2}), cluster="pot", correlation="exchangeable"
    )
    assert fit.working_correlation["scale"].item() == pytest.approx(counts.var() / counts.mean())
    assert f"scale {counts.var() / counts.mean():.4g}" in str(fit)


def test_what_needs_a_likelihood_says_that_there_is_none(herds):
    fit = zb.fit("y ~ x | 1", herds, cluster="animal", correlation="exchangeable")
    for ask in (lambda: fit.loglik, lambda: fit.aic, lambda: fit.bic, lambda: fit.lr_test(zb.fit("y ~ 1", herds))):
        with pytest.raises(zb.DataError, match="no likelihood"):
            ask()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlation": "ar1", "time": "time"}, "subject="),
        ({"correlation": "ar1", "cluster": "animal"}, "time="),
        ({"correlation": "ar1", "cluster": "herd", "time": "time"}, "twice"),
        ({"correlation": "ar2", "cluster": "animal"}, "exchangeable"),
        ({"correlation": "exchangeable", "cluster": "animal", "random": "animal"}, "either random effects or"),
    ],
)
def test_options_that_do_not_fit_together_are_refused(herds, options, message):
    with pytest.raises(zb.DataError, match=message):
        zb.fit("y ~ x | 0", herds, **options)


def test_a_correlation_beyond_its_range_is_held_and_named():
    counts = np.r_[np.full(12, 30), np.resize([1, 2], 40)]
    table = pd.DataFrame({"y": counts, "id": np.r_[np.zeros(12), np.arange(1, 41)]})
    fit = zb.fit("y ~ 1 | 0", table, cluster="id", correlation="exchangeable")
    assert any("held at 0.999" in note for note in fit.notes)


def test_a_zero_among_large_counts_enters_the_scale(herds):
    counts = 300 * herds["y"]
    fit = zb.fit("y ~ 1 | 0", herds.assign(y=counts), cluster="animal", correlation="exchangeable")
    assert fit.working_correlation["scale"].item() == pytest.approx((fit.residuals() ** 2).mean())
