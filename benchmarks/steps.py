"""Mixed and GEE steps: faults over many corn masks, speed against R, growth with the subjects, and R's check of them
and of the paper's algorithm for proportions, with planted errors. Times are processor times.
"""

import argparse
import time
import timeit
import warnings
from collections import Counter
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import machine, show
from scipy.special import expit

import zipbridge as zb
from zipbridge.imputation.impute import Imputation
from zipbridge.imputation.paper import em
from zipbridge.imputation.prepared import prepare
from zipbridge.r import session
from zipbridge.r.record import completed_fit, make_record
from zipbridge.r.validate import VERDICTS
from zipbridge.studies.loss import at_random
from zipbridge.studies.runner import generator

KINDS = ("mixed", "gee")
LOSSES = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
CORN = {"subject": "plot", "time": "week"}
PANEL = {"subject": "subject", "time": "time"}
NOTHING = 1e-6  # a coefficient below this is 0 but for rounding, and so is 1% of it
NO_WEIGHT = 1e-25  # likewise


def masks(arguments: argparse.Namespace) -> None:
    """The cap is worked out here, from the observed counts."""
    grid, rows = prepare("larvae ~ treatment", zb.datasets.corn(), **CORN).grid, []
    for steps in (kind for kind in KINDS if kind in arguments.kinds):
        for loss in LOSSES:
            tally, errors, began = Counter(), [], time.process_time()
            for number in range(arguments.masks):
                hidden = at_random(grid.y, loss, generator(arguments.seed, round(100 * loss), number))
                y, records = np.where(hidden, np.nan, grid.y), []
                try:
                    filled = em.fill(grid._replace(y=y), em.Options(steps=steps), records)
                except Exception:
                    tally["exceptions"] += 1
                    continue
                fits = [fit for one in records if one.model.earlier for fit in (one.steps.step1, one.steps.step2)]
                tally["NaN"] += int(np.isnan([array[hidden] for array in filled[:3]]).sum())
                tally["above the cap"] += int((filled.values > _caps(y)[:, None]).sum())
                tally.update(fits=len(fits), simpler=sum(bool(fit.note) for fit in fits))
                tally["not converged"] += sum(not fit.optimum.converged for fit in fits)
                errors.append(np.abs(filled.values - grid.y)[hidden].mean())
            counts = ("exceptions", "NaN", "above the cap", "fits", "not converged", "simpler")
            each = {"error": np.mean(errors), "ms": 1000 * (time.process_time() - began) / arguments.masks}
            rows.append({"steps": steps, "loss": f"{loss:.0%}", **{name: tally[name] for name in counts}, **each})
    show(pd.DataFrame(rows))


def _caps(y: np.ndarray) -> np.ndarray:
    """A time with nothing observed borrows from others, whose caps its own cannot pass."""
    table = pd.DataFrame(y.T)
    return np.maximum(np.floor(table.mean() + 3 * table.mean() ** 0.5), table.max()).pipe(
        lambda caps: caps.fillna(caps.max()).to_numpy()
    )


def _corn_mask(steps: str, seed: int, number: int) -> Imputation:
    corn, loss = zb.datasets.corn(), LOSSES[number % len(LOSSES)]
    hidden = generator(seed, number).permutation(len(corn)) < round(loss * len(corn))
    return zb.impute("larvae ~ treatment", corn.assign(larvae=corn["larvae"].mask(hidden)), steps=steps, **CORN)


def speed(arguments: argparse.Namespace) -> None:
    code, rows = "(function() {" + Path(__file__).with_suffix(".R").read_text() + "})()", []
    for steps in KINDS:
        ours, theirs, same = [], [], []
        for number in range(-1, 2 * len(LOSSES)):  # the first loads the code
            result = _corn_mask(steps, arguments.seed, number + 1)
            grid, panel = result.completion.prepared.grid, make_record(completed_fit(result, None), result)["panel"]
            del panel["stages"]
            began = time.process_time()
            values = em.fill(grid, result.completion.options).values
            between = time.process_time()
            in_r = np.asarray(session.run(code, panel)).T
            if number >= 0:
                ours.append(between - began)
                theirs.append(time.process_time() - between)
                same += list((values == in_r)[np.isnan(grid.y)])
        times = {"zipbridge, ms": 1000 * np.mean(ours), "R, ms": 1000 * np.mean(theirs)}
        rows.append({"steps": steps, **times, "ratio": sum(theirs) / sum(ours), "same imputations": np.mean(same)})
    show(pd.DataFrame(rows), 2)


def growth(arguments: argparse.Namespace) -> None:
    """The mean over five panels of each size, each at the quicker of two runs."""
    rows = []
    for steps in KINDS:
        seconds = Counter()
        for number, n in product(range(5), (10, 100, 1000)):
            data = zb.simulate_panel(n=n, pi=0.3, alpha=0.5, loss=0.3, seed=arguments.seed + number)
            fill = partial(em.fill, prepare("y ~ treatment", data, **PANEL).grid, em.Options(steps=steps))
            seconds[3 * n] += min(timeit.repeat(fill, timer=time.process_time, repeat=2, number=1)) / 5
        times = {f"{subjects:,} subjects, s": spent for subjects, spent in seconds.items()}
        ratios = {"300 / 30": seconds[300] / seconds[30], "3,000 / 300": seconds[3000] / seconds[300]}
        rows.append({"steps": steps, **times, **ratios})
    show(pd.DataFrame(rows))


def _small_panel(kind: str, rng: np.random.Generator) -> Imputation:
    """Of 18 to 30 subjects at three times. A fifth of the models have no zero part, and a fifth are not Poisson."""
    design = {"n": int(rng.integers(6, 11)), "pi": rng.integers(1, 7) / 10, "alpha": rng.integers(0, 10) / 10}
    design |= {"correlation": str(rng.choice(["ar1", "exchangeable"])), "loss": rng.integers(1, 6) / 10}
    data = zb.simulate_panel(**design, times=3, seed=int(rng.integers(2**31)))
    if kind != "beta":
        formula = "y ~ treatment | " + rng.choice(["1", "treatment", "0"], p=[0.5, 0.3, 0.2])
        family = str(rng.choice(["poisson", "negbin", "geometric"], p=[0.8, 0.15, 0.05]))
        return zb.impute(formula, data, steps=kind, family=family, **PANEL)
    subjects = pd.factorize(data["subject"])[0]
    mean = expit(-1 + 0.3 * data["time"].to_numpy() + rng.normal(0, 0.7, subjects.max() + 1)[subjects])
    percent = np.ceil(100 * rng.beta(6 * mean, 6 - 6 * mean))  # some are exactly 100
    data["y"] = np.where(data["y"].isna(), np.nan, percent * (data["y_complete"].to_numpy(float) > 0))
    formula, steps = "y ~ treatment | " + rng.choice(["1", "treatment"]), str(rng.choice(["history", "mixed"]))
    return zb.impute(formula, data, family="beta", out_of=100, steps=steps, **PANEL)


def _is_caught(result: Imputation, what: str, rng: np.random.Generator) -> bool:
    """Whether R disagrees with a stage after 1% is added to one of the user's weights or coefficients."""
    model, found = completed_fit(result, None), []
    for place, stage in enumerate(result.stages, 1):
        if stage.step1 is not None and what == "weight":
            found += [(place, stage.weights, tuple(at)) for at in np.argwhere(stage.weights.to_numpy() > NO_WEIGHT)]
        elif stage.step1 is not None:
            tables = [table for fit in (stage.step1, stage.step2) for table in (fit.coef, fit.dependence)]
            found += [(place, table, at) for table in tables for at in np.flatnonzero(table.abs() > NOTHING)]
    place, table, at = found[rng.integers(len(found))]
    table.iloc[at] *= 1.01
    with session.holding(make_record(model, result)) as run:
        return bool((run("zb_check_time(held, x)", place)["verdict"] == "disagrees").any())


def validation(arguments: argparse.Namespace) -> None:
    rows = []
    for kind in arguments.kinds:
        sources = {"simulated": arguments.panels} | ({} if kind == "beta" else {"corn": arguments.corn})
        for source, count in sources.items():
            tally = Counter()
            for number in range(count):
                rng = generator(arguments.seed, (*KINDS, "beta").index(kind), number)
                result = _corn_mask(kind, arguments.seed, number) if source == "corn" else _small_panel(kind, rng)
                check = zb.validate(result)
                tally.update(check.counts.to_dict(), passed=check.passed)
                if check.passed:
                    tally["caught"] += _is_caught(result, ("weight", "coefficient")[number % 2], rng)
                else:
                    print(kind, source, number, check.table.query("verdict == 'disagrees'").to_csv(), flush=True)
            counts = {name: tally[name] for name in ("passed", "caught", *VERDICTS)}
            rows.append({"kind": kind, "data": source, "panels": count, **counts})
    show(pd.DataFrame(rows))


PARTS = {part.__name__: part for part in (masks, speed, growth, validation)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--masks", type=int, default=1000, help="at each loss")
    parser.add_argument("--panels", type=int, default=100, help="simulated, of each kind")
    parser.add_argument("--corn", type=int, default=len(LOSSES), help="masks for R to check")
    parser.add_argument("--kinds", nargs="*", default=[*KINDS, "beta"], help="for masks and validation")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    warnings.simplefilter("ignore", zb.DataWarning)
    print(machine())
    for name in given.parts:
        PARTS[name](given)
