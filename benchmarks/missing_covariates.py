"""Coverage of 95% intervals when covariates are missing more often where the counts are high.

Each count is exactly zero-inflated negative binomial, so the true coefficients are known. The rest is outside the
imputation's family: a skewed covariate, gamma frailties that fade with time, and a Markov chain for the zeros.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import machine, show
from scipy.special import expit

import zipbridge as zb
from zipbridge.inference.pooling import rubin
from zipbridge.inference.wald import half_width
from zipbridge.r import session
from zipbridge.studies.runner import gather, generator

SUBJECTS, TIMES = 200, 4
FORMULA = "y ~ arm + size + soil + effort | 1"
THETA, PI = 2.0, 0.25
TRUTH = pd.Series(
    {
        "count_(Intercept)": 0.7,
        "count_arm": 0.3,
        "count_size": 0.4,
        "count_soilloam": 0.5,
        "count_soilsand": -0.4,
        "count_effort": 0.3,
        "zero_(Intercept)": np.log(PI / (1 - PI)),
    }
)
METHODS = ["zipbridge", "dropping", "mice", "complete"]
SOILS = np.array(["clay", "loam", "sand"])

# A row for each subject, and mice's defaults: matching for the numbers, a multinomial logit for the factor.
_MICE = """
set.seed(x$seed)
wide <- as.data.frame(x$wide)
wide[[1]] <- factor(wide[[1]], levels = 1:3)
imputed <- suppressWarnings(mice::mice(wide, m = x$m, printFlag = FALSE))
lapply(seq_len(x$m), function(k) unname(data.matrix(mice::complete(imputed, k))))
"""


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    shape = SUBJECTS, TIMES
    arm = np.arange(SUBJECTS) % 2
    size = (rng.gamma(4, size=SUBJECTS) - 4) / 2 + 0.4 * arm
    soil = (rng.gumbel(size=(SUBJECTS, 3)) + np.outer(size, [0, 0.4, -0.4])).argmax(axis=1)
    effort = 0.6 * rng.standard_normal((SUBJECTS, 1)) + 0.45 * rng.logistic(size=shape) + np.linspace(-0.3, 0.3, TIMES)
    level = np.column_stack([np.ones(SUBJECTS), arm, size, soil == 1, soil == 2]) @ TRUTH.iloc[:5].to_numpy()

    passing = rng.gamma(THETA / 4, size=(SUBJECTS, TIMES + 1))
    frailty = (rng.gamma(THETA / 2, size=(SUBJECTS, 1)) + passing[:, 1:] + passing[:, :-1]) / THETA
    absent = rng.random(shape) < PI
    for time in range(1, TIMES):
        absent[:, time] = np.where(rng.random(SUBJECTS) < 0.4, absent[:, time - 1], absent[:, time])
    y = rng.poisson(frailty * np.exp(level[:, None] + TRUTH["count_effort"] * effort)) * ~absent

    subject, time = np.indices(shape).reshape(2, -1)
    columns = {"arm": arm[subject], "size": size[subject], "soil": SOILS[soil[subject]], "effort": effort.ravel()}
    return pd.DataFrame({"subject": subject, "time": time, **columns, "y": y.ravel().astype(float)})


def hide(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A tenth of the counts at random; then each covariate by the counts that remain, so it is missing at random."""
    y = data["y"].mask(rng.random(len(data)) < 0.1)
    usual = np.log1p(y.groupby(data["subject"]).mean().fillna(0.0)).to_numpy()
    size, soil = (rng.random(SUBJECTS) < expit(-2.8 + 1.3 * usual) for _ in range(2))
    return data.assign(
        y=y,
        size=data["size"].mask(size[data["subject"]]),
        soil=data["soil"].mask(soil[data["subject"]]),
        effort=data["effort"].mask(rng.random(len(data)) < expit(-2.6 + 0.8 * np.log1p(y.fillna(0.0)))),
    )


def mice_tables(data: pd.DataFrame, m: int, seed: int) -> list[pd.DataFrame]:
    first = data[data["time"] == 0]
    soil = first["soil"].map({name: place for place, name in enumerate(SOILS, 1)})
    by_time = (data[name].to_numpy().reshape(SUBJECTS, TIMES) for name in ("effort", "y"))
    wide = np.column_stack([soil.to_numpy(float), first["size"], first["arm"], *by_time])
    return [
        data.assign(
            soil=SOILS[one[:, 0].astype(int) - 1].repeat(TIMES),
            size=one[:, 1].repeat(TIMES),
            effort=one[:, 3:-TIMES].ravel(),
            y=one[:, -TIMES:].ravel(),
        )
        for one in np.array(session.run(_MICE, {"wide": wide, "m": m, "seed": seed}))
    ]


def analyse(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The same analysis for every method: errors clustered by subject, and Rubin's rules over the tables."""
    fits = [zb.fit(FORMULA, table, family="negbin", cluster="subject") for table in tables]
    estimates, errors = np.array([[fit.coef[TRUTH.index], fit.se[TRUTH.index]] for fit in fits]).swapaxes(0, 1)
    pooled = rubin(estimates, errors, tables[0]["subject"].nunique() - 1)
    error, margin = pooled.estimate - TRUTH.to_numpy(), half_width(pooled.std_error, pooled.df)
    return pd.DataFrame({"term": TRUTH.index, "error": error, "width": 2 * margin, "covered": np.abs(error) <= margin})


def one_replicate(task: tuple[int, int, int, list[str]]) -> pd.DataFrame:
    seed, number, m, methods = task
    rng = generator(seed, number)
    complete = simulate(rng)
    data = hide(complete, rng)
    keys = {"subject": "subject", "time": "time"}
    tables = {
        "zipbridge": lambda: zb.multiple_impute(FORMULA, data, **keys, m=m, seed=number).datasets,
        "dropping": lambda: [data.dropna()],
        "mice": lambda: mice_tables(data, m, number),
        "complete": lambda: [complete],
    }
    with warnings.catch_warnings(action="ignore", category=zb.DataWarning):
        found = pd.concat([analyse(list(tables[method]())).assign(method=method) for method in methods])
    return found.assign(**data[["size", "soil", "effort", "y"]].isna().mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--m", type=int, default=5, help="imputations, for zipbridge and for mice")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--seed", type=int, default=2015)
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    tasks = [(given.seed, number, given.m, given.methods) for number in range(given.replicates)]
    rows = pd.concat(gather("Simulating", one_replicate, tasks, given.jobs))
    means = rows.groupby(["term", "method"], sort=False).mean()
    cells = means.apply(lambda one: f"{100 * one['covered']:.1f} ({one['error']:+.3f}, {one['width']:.2f})", axis=1)
    print(machine(), "\nCoverage in percent (bias, mean width of the interval)\n")
    show(cells.unstack(sort=False).reset_index())
    print("Missing:", ", ".join(f"{name} {rows[name].mean():.0%}" for name in ("size", "soil", "effort", "y")))
    print(f"Intervals that did not exist, and count as not covering: {rows['width'].isna().sum()}")


if __name__ == "__main__":
    main()
