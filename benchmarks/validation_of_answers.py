"""Has R recompute many whole analyses. Counts false alarms, and how often an error planted at random is caught."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from common import machine, show

import zipbridge as zb
from zipbridge.r import session
from zipbridge.r.analysis_record import analysis_record
from zipbridge.studies.runner import gather, generator

KINDS = {
    "the default, in blocks": ("y ~ factor(block) + arm + factor(t)", {"compare": "arm", "pairs": True}),
    "a baseline": ("y ~ arm * factor(t)", {"compare": "arm", "baseline": 0}),
    "herds, and a rate": ("y ~ arm + offset(log(days))", {"compare": "arm", "cluster": "herd", "per": 7}),
    "a curve": ("y ~ arm + ns(x, 2)", {"compare": "x"}),
    "totals and their trend": ("y ~ factor(id) + factor(t) + offset(log(days))", {"totals": "t"}),
    "GEE": ("y ~ arm + x | 0", {"compare": "arm", "correlation": "ar1"}),
    "a hurdle, with the sandwich": ("y ~ arm + x | 1", {"compare": "arm", "hurdle": True, "errors": "sandwich"}),
    "the jackknife": ("y ~ arm + x | 0", {"compare": "arm", "errors": "jackknife", "scale": "difference"}),
    "a random term": ("y ~ arm + x + (1 | id) | 0", {"compare": "arm"}),
    "binomial": ("y ~ arm + (1 | id) | 0", {"compare": "arm", "family": "binomial", "out_of": "n", "scale": "odds"}),
}
_NEVER_CHECKED = ["the imputed counts", "the tipping point"]
_SECONDS = 3  # as in a report


def trial(rng: np.random.Generator, loss: float) -> pd.DataFrame:
    subject = np.arange(rng.choice([12, 24, 36])).repeat(4)
    size, spread = len(subject), rng.choice([1.0, 5.0, 1e9])
    data = pd.DataFrame({"id": subject, "block": subject // 3, "herd": subject % 6, "t": np.arange(size) % 4})
    data = data.assign(arm=np.array(list("ABC"))[subject % 3], x=rng.normal(size=size), days=rng.uniform(1, 3, size))
    own = rng.normal(0, rng.uniform(0, 0.7), size)[subject]
    rate = np.exp(rng.uniform(0, 2) + 0.3 * (subject % 3) + 0.3 * data["x"] + own) * rng.gamma(spread, 1 / spread, size)
    y = rng.poisson(rate) * (rng.random(size) > rng.uniform(0, 0.5))
    return data.assign(y=np.where(rng.random(size) < loss, np.nan, y), n=y + rng.integers(1, 30, size))


def plant(record: dict, rng: np.random.Generator) -> None:
    """One number of one table moves by a twentieth: of its standard error, or else of itself."""
    analysis = record["analysis"]
    claims = [answer for model in analysis["models"] for answer in model["answers"]]
    claims += analysis["totals"]["tables"] if analysis["totals"] else []
    cells = [
        (claim["table"], row, column)
        for claim in claims
        for row in claim["table"].index[claim["table"]["std_error"] > 0]
        for column in ("estimate", "std_error", "conf_low", "conf_high", "df")
    ]
    table, row, column = cells[rng.integers(len(cells))]
    table.loc[row, column] += 0.05 * table.loc[row, "df" if column == "df" else "std_error"]
    analysis["shown"] = None  # or the first page's copy of the number would give it away


def validate_one(task: tuple[int, int]) -> dict:
    seed, number = task
    rng, kind = generator(seed, number), list(KINDS)[number % len(KINDS)]
    formula, options = KINDS[kind]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zb.DataWarning)
        data = trial(rng, loss=0.2 * (number // len(KINDS) % 2))
        study = zb.analyse(formula, data, subject="id", time="t", m=3, **options)
        started, table = time.process_time(), zb.validate(study).table
        seconds, record = time.process_time() - started, analysis_record(study, _SECONDS)
    if len(wrong := table[table["verdict"] == "disagrees"]):
        print(number, kind, wrong[["stage", "quantity", "zipbridge", "r", "note"]].head(4).to_string(), flush=True)
    plant(record, rng)
    unchecked = (table["verdict"] == "not checkable") & ~table["quantity"].isin(_NEVER_CHECKED)
    return {
        "analysis": kind,
        "analyses": 1,
        "checks": len(table),
        "with a disagreement": len(wrong) > 0,
        "partly not checkable": unchecked.any(),
        "planted error caught": session.run("any(zb_check(x)$verdict == DISAGREES)", record)[0],
        "seconds": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=8, help="analyses of each kind; half have 20%% lost")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    tasks = [(given.seed, number) for number in range(given.each * len(KINDS))]
    rows = pd.DataFrame(gather("Analyses", validate_one, tasks, given.jobs)).groupby("analysis", sort=False)
    print(machine(), "\n")
    show(rows.sum().assign(seconds=rows["seconds"].median()).reset_index(), 1)


if __name__ == "__main__":
    main()
