"""Times zipbridge beside its peers in one run. Give it an idle machine."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from common import machine, show, wide
from statsmodels.discrete.count_model import ZeroInflatedPoisson
from threadpoolctl import threadpool_limits

import zipbridge as zb
from zipbridge.imputation.prepared import prepare
from zipbridge.r import session
from zipbridge.studies.corn import ANALYSIS, FORMULA
from zipbridge.studies.simulation import AXES, PRESETS

Row = tuple[str, str, str, str, str]

_PSCL = """
model <- if (x$hurdle) pscl::hurdle else pscl::zeroinfl
times <- replicate(x$runs, system.time(fit <<- suppressWarnings(model(formula(x$formula), x$data)))[[3]])
c(median(times), fit$loglik)
"""
_R_REPEATED_LOSS = """
set.seed(1)
system.time(for (loss in rep(c(0.2, 0.3, 0.4, 0.5), x$replicates)) {
  data <- x$corn
  data$larvae[sample(nrow(data), round(loss * nrow(data)))] <- NA
  try(suppressWarnings(pscl::zeroinfl(formula(x$analysis), zb_impute(formula(x$formula), data, "plot", "week")$data)))
})[[3]]
"""
_R_FOUR_ANALYSES = """
mode_of <- function(y) if (all(is.na(y))) 0 else as.numeric(names(which.max(table(y))))
analyse <- function(data) try(suppressWarnings({
  data <- data[!is.na(data$y), ]
  sandwich::vcovCL(pscl::zeroinfl(y ~ treatment + time | 1, data), cluster = data$subject)
}))
system.time(for (data in x) {
  analyse(transform(data, y = y_complete))
  analyse(data)
  analyse(transform(data, y = ifelse(is.na(y), ave(y, subject, FUN = mode_of), y)))
  try(analyse(zb_impute(y ~ treatment | 1, data, "subject", "time")$data))
})[[3]]
"""
_R_MICE = 'system.time(mice::mice(as.data.frame(x), m = 20, method = "pmm", printFlag = FALSE))[[3]]'
_LARGE_IMPUTE = """
import resource, sys, time, zipbridge as zb
def run(subjects):
    data = zb.simulate_panel(n=subjects // 3 + 1, times=10, loss=0.3).head(10 * subjects)
    start = time.perf_counter()
    zb.impute("y ~ treatment", data, subject="subject", time="time", method=sys.argv[1]).data
    return time.perf_counter() - start
run(300)
print(run(10_000), run(100_000), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def seconds(work: Callable[[], Any], runs: int, warm: bool = True) -> float:
    if warm:
        work()
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return median(times)


def row(work: str, ours: float, peer: str, theirs: float, target: str) -> Row:
    shown = [f"{1000 * value:.3g} ms" if value < 1 else f"{value:.4g} s" for value in (ours, theirs)]
    return work, shown[0], f"{peer} {shown[1]}", f"{theirs / ours:.{1 if theirs < 10 * ours else 0}f}×", target


def fits() -> Iterator[Row]:
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(100_000), rng.normal(size=(100_000, 3))])
    y = rng.poisson(np.exp(x @ [1, 0.3, -0.2, 0.1])) * (rng.logistic(size=len(x)) > x @ [-0.5, 0.4, 0.2, -0.3])
    large = pd.DataFrame(x[:, 1:], columns=["a", "b", "c"]).assign(y=y)
    for name, formula, data, hurdle, runs, target in (
        ("100,000 rows", "y ~ a + b + c", large, False, 3, "≥ 50×"),
        ("a hurdle, 100,000 rows", "y ~ a + b + c", large, True, 3, "≥ 50×"),
        ("corn", ANALYSIS, zb.datasets.corn(), False, 31, "≥ 5×"),
    ):
        fit = partial(zb.fit, formula, data, hurdle=hurdle)
        ours = seconds(lambda fit=fit: fit().se, 5 * runs)
        given = {"formula": formula, "data": data, "runs": runs, "hurdle": hurdle}
        theirs, loglik = session.run(f"fit <- NULL; {_PSCL}", given)
        assert fit().loglik >= loglik - 1e-6
        yield row(f"`fit` with errors, {name}", ours, "pscl", theirs, target)
        if data is large and not hurdle:
            # Its default, BFGS, needs more than its default 35 iterations to reach this likelihood.
            def peer() -> Any:
                return ZeroInflatedPoisson(y, x, exog_infl=x).fit(maxiter=500, disp=False)

            assert zb.fit(formula, data).loglik >= peer().llf - 1e-6
            yield row(
                f"`fit` with errors, {name}", ours, "statsmodels", seconds(lambda: peer().bse, runs, False), "≥ 15×"
            )


def corn_loss() -> Iterator[Row]:
    corn = zb.datasets.corn()
    ours = seconds(lambda: zb.repeated_loss(FORMULA, corn, subject="plot", time="week", analysis=ANALYSIS, jobs=1), 3)
    given = {"corn": corn, "formula": FORMULA, "analysis": ANALYSIS, "replicates": 100}
    yield row("corn repeated loss, 400 masks", ours, "plain R", session.run(_R_REPEATED_LOSS, given)[0], "≥ 100×")


def grid() -> Iterator[Row]:
    rng, paper, replicates = np.random.default_rng(1), PRESETS["paper"], 50
    sample = [
        {axis: rng.choice(paper[axis]).item() for axis in AXES} | {"n": n, "times": times}
        for n in paper["n"]
        for times in paper["times"] * 8
    ]
    ours = seconds(lambda: [zb.simulate(**one, replicates=replicates, jobs=1) for one in sample], 1) / replicates
    theirs = session.run(_R_FOUR_ANALYSES, [zb.simulate_panel(**one) for one in sample])[0]
    yield row(
        f"the paper's grid, a data set (mean of {len(sample)} scenarios)",
        ours / len(sample),
        "plain R",
        theirs / len(sample),
        "≥ 100×",
    )


def multiple() -> Iterator[Row]:
    data = zb.simulate_panel(n=667, times=10, loss=0.3).head(20_000)
    ours = seconds(lambda: zb.multiple_impute("y ~ treatment + time", data, subject="subject", time="time").datasets, 3)
    table = wide(prepare("y ~ treatment", data, "subject", "time").grid)
    theirs = median(session.run(f"loadNamespace('mice'); {_R_MICE}", table)[0] for _ in range(3))
    yield row("`multiple_impute`, m = 20, 2,000 × 10", ours, "mice pmm", theirs, "≥ 5×")


def workers() -> Iterator[Row]:
    zb.simulate(replicates=2, jobs=2)
    # A shared machine's speed drifts, so the two alternate.
    pairs = [
        [seconds(lambda jobs=jobs: zb.simulate(replicates=30, jobs=jobs), 1, False) for jobs in (2, 1)]
        for _ in range(5)
    ]
    two, one = np.median(pairs, axis=0)
    yield row("a study on two workers", two, "one worker", one, "≥ 1.7×")


def scaling() -> Iterator[Row]:
    for method in ("em", "joint"):
        output = subprocess.check_output([sys.executable, "-c", _LARGE_IMPUTE, method], text=True)
        small, large, memory = map(float, output.split())
        work = f"`impute` by `{method}`, 100,000 × 10"
        yield (
            work,
            f"{large:.3g} s, {memory:.0f} MB",
            f"10,000 subjects {small:.3g} s",
            f"{large / small:.1f}×",
            "≤ 12×, < 1 GB",
        )


def long_series() -> Iterator[Row]:
    def work(times: int) -> Callable[[], Any]:
        data = zb.simulate_panel(n=34, times=times, loss=0.3, beta=(1, -0.5, 0.5, 0)).head(100 * times)
        return lambda: zb.impute("y ~ treatment", data, subject="subject", time="time").data

    yield row(
        "`impute` by `em`, 100 subjects × 73 times", seconds(work(73), 5), "730 times", seconds(work(730), 3), "≤ 30×"
    )


def start_up() -> None:
    first = "import zipbridge as zb; zb.{}('larvae ~ treatment', zb.datasets.corn_missing(){})"
    commands = {
        "`import zipbridge`": ["-c", "import zipbridge"],
        "`zipbridge --help`": ["-m", "zipbridge", "--help"],
        "a fit": ["-c", first.format("fit", "")],
        "then an imputation by `em`": ["-c", first.format("impute", ", subject='plot', time='week'")],
        "then one by `joint`": ["-c", first.format("impute", ", subject='plot', time='week', method='joint'")],
    }
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for name, words in commands.items():

            def run(words: list[str] = words) -> None:
                subprocess.run(
                    [sys.executable, *words],
                    env=os.environ | {"NUMBA_CACHE_DIR": cache},
                    capture_output=True,
                    check=True,
                )

            rows.append((name, seconds(run, 1, False), seconds(run, 3, False)))
    show(pd.DataFrame(rows, columns=["a new process", "first run, s", "later runs, s"]), 2)


def main() -> None:
    parts = {part.__name__: part for part in (fits, corn_loss, grid, multiple, workers, scaling, long_series, start_up)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    chosen = parser.parse_args().only
    print(machine(), "\n")
    with threadpool_limits(1):
        rows = [found for name in chosen for found in parts[name]() or ()]
    show(pd.DataFrame(rows, columns=["work", "zipbridge", "peer", "ratio", "target"]))


if __name__ == "__main__":
    main()
