"""Validates many imputations and fits in R. Counts false alarms, fits that R betters, and planted errors caught."""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
from common import machine, show

import zipbridge as zb
from zipbridge.r import session
from zipbridge.r.record import make_record
from zipbridge.r.validate import VERDICTS
from zipbridge.studies.runner import gather, generator

ZEROS = {"inflated": "| x", "hurdle": "| x", "plain": "| 0"}
VARIANTS = ("model errors", "weights", "sandwich", "jackknife")
KINDS = [
    *product(ZEROS, ("poisson", "negbin", "geometric"), VARIANTS),
    *product(ZEROS, ("poisson", "negbin"), ["random intercept"]),
]
# R's verdict on a record with 5% of its error added to a term's estimate, and on one with 1% added to that error.
_PLANTED = """
terms <- which(x$fit$identified & !is.na(x$fit$se))
term <- terms[ceiling(x$chosen * length(terms))]
moved <- c(x$fit$count, x$fit$zero) + 0.05 * replace(0 * seq_along(x$fit$se), term, x$fit$se[term])
count <- seq_along(x$fit$count)
wider <- replace(x$fit$se, term, 1.01 * x$fit$se[term])
changes <- list(list(count = moved[count], zero = moved[-count]), list(se = wider))
vapply(changes, function(own) any(zb_check_model(list(fit = modifyList(x$fit, own)))$verdict == DISAGREES), TRUE)"""


def validate_panel(task: tuple[str, int, int]) -> pd.DataFrame:
    kind, seed, number = task
    rng = generator(seed, number)
    loss = (0.2, 0.3, 0.4, 0.5)[number % 4]
    if kind.startswith("corn"):
        data = zb.datasets.corn().rename(columns={"plot": "subject", "week": "time", "larvae": "y"})
        data["y"] = data["y"].mask(rng.permutation(len(data)) < round(loss * len(data)))
        analysis = "y ~ treatment + time"
    else:
        design = {"n": int(rng.choice([10, 50])), "pi": rng.integers(1, 9) / 10, "alpha": rng.integers(0, 10) / 10}
        correlation = str(rng.choice(["ar1", "exchangeable"]))
        data = zb.simulate_panel(**design, correlation=correlation, loss=loss, seed=int(rng.integers(2**31)))
        analysis = "y ~ treatment + time | 1"
    family = "negbin" if kind.endswith("negbin") else "poisson"
    result = zb.impute("y ~ treatment", data, subject="subject", time="time", family=family)
    return zb.validate(result, analysis).table.assign(data=kind, number=number)


def validate_fit(task: tuple[int, int]) -> pd.DataFrame:
    """A third of the tables have no overdispersion, so that θ runs to infinity; a fifth have no excess zeros."""
    seed, number = task
    rng, (zeros, family, variant) = generator(seed, 1, number), KINDS[number % len(KINDS)]
    subject = np.arange(rng.choice([12, 24, 48])).repeat(rng.choice([4, 8]))
    size, theta = len(subject), rng.choice([1.0, 5.0, 1e9])
    data = pd.DataFrame({"id": subject, "arm": subject % 3, "x": rng.normal(size=size), "w": rng.integers(1, 6, size)})
    own = rng.normal(0, 0.5 * (variant not in VARIANTS[:2]), size)[subject]
    rate = np.exp(rng.uniform(0, 2) + 0.3 * data["arm"] + 0.3 * data["x"] + own) * rng.gamma(theta, 1 / theta, size)
    data["y"] = rng.poisson(rate) * (rng.random(size) > rng.integers(5) * 0.15)
    options = {"weights": {"weights": "w"}, "random intercept": {"random": "id"}, "model errors": {}}.get(
        variant, {"cluster": "id", "errors": variant}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zb.DataWarning)
        fit = zb.fit(f"y ~ factor(arm) + x {ZEROS[zeros]}", data, family=family, hurdle=zeros == "hurdle", **options)
    table = zb.validate(fit).table.assign(data=f"fits: {zeros}", number=number)
    if number < 2 * len(KINDS):
        table[["estimate caught", "error caught"]] = session.run(_PLANTED, make_record(fit) | {"chosen": rng.random()})
    return table


def main() -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=200, help="of each Poisson kind; a tenth as many are negbin")
    parser.add_argument("--fits", type=int, default=10, help="of each kind")
    parser.add_argument("--seed", type=int, default=2003)
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    sizes = dict.fromkeys(["corn", "simulated"], given.panels)
    sizes |= dict.fromkeys(["corn, negbin", "simulated, negbin"], given.panels // 10)
    panels = [(kind, given.seed, number) for kind, size in sizes.items() for number in range(size)]
    fits = [(given.seed, number) for number in range(given.fits * len(KINDS))]
    tables = gather("Imputations", validate_panel, panels, given.jobs) + gather("Fits", validate_fit, fits, given.jobs)
    rows = pd.concat(tables, ignore_index=True)
    print(machine(), "\n")
    summarise(rows)
    return rows


def summarise(rows: pd.DataFrame) -> None:
    maxima = rows[rows["quantity"].str.endswith("log-likelihood")]
    beaten = maxima[maxima["r"] > maxima["zipbridge"] + 1e-4]
    failed = rows[rows["verdict"] == "disagrees"]
    table = pd.crosstab(rows["data"], rows["verdict"]).reindex(rows["data"].unique(), columns=VERDICTS, fill_value=0)
    table.insert(0, "validations", rows.groupby("data")["number"].nunique())
    table["maxima compared"], table["R's is higher"] = maxima["data"].value_counts(), beaten["data"].value_counts()
    show(table.fillna(0).astype(int).reset_index(names="data"))
    print(f"R's likelihood is higher by more than 1e-4 in {len(beaten)} of {len(maxima):,} fits.")
    if "error caught" in rows:
        planted = rows.dropna(subset="error caught").drop_duplicates(["data", "number"])
        caught = planted[["estimate caught", "error caught"]].astype(int).sum().tolist()
        print(f"Of {len(planted)} fits of {len(KINDS)} kinds, an altered estimate is caught in {caught[0]},", end=" ")
        print(f"and an altered error in {caught[1]}.")
    print(f"Validations with a disagreement: {len(failed.drop_duplicates(['data', 'number']))}.")
    if len(failed):
        print(failed[["data", "number", "stage", "quantity", "zipbridge", "r", "tolerance"]].to_string(index=False))


if __name__ == "__main__":
    main()
