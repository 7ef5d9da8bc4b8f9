"""How often each analysis of a small trial rejects a true null, and how often it finds an effect.

Every analysis sees the same trials. An effect is made from a trial that has none by thinning counts: those of the
treated arm in every other trial, and in the rest those of all the other arms. Both directions are needed because logs
make the arm that scatters more look lower, which helps an analysis of logs one way and hinders it the other.
"""

import argparse
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import machine
from draws import unchecked_draws
from scipy.special import fdtrc, stdtr
from trials import GENERATORS, TREATED, TRIALS, Trial

from zipbridge.model.fitted import Fit
from zipbridge.model.plan import Options, Plan
from zipbridge.model.pooled import PooledFit
from zipbridge.r import session
from zipbridge.studies.runner import gather, generator

LOST = 0.25
IMPUTATIONS = 10
_GLMMTMB = """
data <- as.data.frame(x$table)
fit <- try(suppressWarnings(glmmTMB::glmmTMB(as.formula(x$formula), data, glmmTMB::nbinom2, ziformula = ~1)), TRUE)
if (inherits(fit, "try-error")) return(rep(list(rep(NaN, length(x$truth) + 1)), 2))
arms <- grep("^arm", names(glmmTMB::fixef(fit)$cond))
estimates <- glmmTMB::fixef(fit)$cond[arms]
covariance <- suppressWarnings(vcov(fit)$cond[arms, arms, drop = FALSE])
lapply(list(x$truth, 0), function(null) {
  wald <- tryCatch(sum((estimates - null) * solve(covariance, estimates - null)), error = function(e) NaN)
  df <- c(rep(1, length(arms)), length(arms))
  unname(pchisq(c((estimates - null)^2 / diag(covariance), wald), df, lower.tail = FALSE))
})
"""


class Replicate(NamedTuple):
    name: str
    trial: Trial
    null: pd.DataFrame
    effect: pd.DataFrame
    ratio: float  # of the treated arm to the others, in `effect`
    lost: np.ndarray
    number: int


# The p-values of each arm against the first, unadjusted, then of their joint test: under the null, and with the effect.
PValues = tuple[np.ndarray, np.ndarray | None]


def p_values(fit: Fit | PooledFit, one: Replicate) -> np.ndarray:
    """With the design's errors, the arms' coefficients give the same more quickly. Every 100th trial checks it."""
    evidence = fit.evidence
    if not evidence.fits[0].uncertainty.by_design:
        return p_values_of_ratios(fit)
    arms = np.flatnonzero(np.array(evidence.fits[0].specification.coding.terms) == "arm")
    each = [found.take(arms) for found in evidence.coefficients]
    ratios = evidence.contrasts(each)
    found = np.append(2 * stdtr(ratios.df, -np.abs(ratios.estimate / ratios.std_error)), evidence.test(each).p_value)
    if one.number % 100 == 0:
        np.testing.assert_allclose(found, p_values_of_ratios(fit), atol=0.005)
    return found


def p_values_of_ratios(fit: Fit | PooledFit) -> np.ndarray:
    table = fit.compare("arm", adjust="none")
    return np.append(table["p_value"], table.attrs.get("joint_test", {}).get("p_value", np.nan))


@cache
def plan_of(name: str, zeros: str, errors: str) -> Plan:
    """What `zb.fit` makes of its arguments, which is the same for every replicate."""
    trial = TRIALS[name]
    options = Options(cluster=trial.cluster, subject="subject", errors=errors)
    return Plan.of(f"y ~ {trial.terms} | {zeros}", trial.table.assign(y=1), options)


def complete(one: Replicate, zeros: str, errors: str) -> PValues:
    plan = plan_of(one.name, zeros, errors)
    null, effect = (p_values(plan.with_counts(table["y"]).fit(), one) for table in (one.null, one.effect))
    return null, effect


def imputed(one: Replicate) -> PValues:
    formula, table = f"y ~ {one.trial.terms} | 1", one.null.assign(y=one.null["y"].mask(one.lost))
    herds = None if one.trial.cluster == "subject" else one.trial.cluster
    draws = unchecked_draws(formula, table, one.number, m=IMPUTATIONS, cluster=herds)
    return p_values(draws.fit(cluster=one.trial.cluster, errors="design"), one), None


def analysis_of_variance(one: Replicate) -> PValues:
    """Of log(total + 1/2), less the log of the number of counts."""
    units = one.null.drop_duplicates("unit").sort_values("unit")
    columns = pd.get_dummies(units[["arm", *one.trial.totals_terms]].astype(str), drop_first=True, dtype=float)
    design, arms = columns.assign(intercept=1.0).to_numpy(), units["arm"].nunique() - 1
    inverse, df = np.linalg.inv(design.T @ design), design.shape[0] - design.shape[1]
    found = []
    for table in (one.null, one.effect):
        logs = np.log((np.bincount(table["unit"], table["y"]) + 0.5) / np.bincount(table["unit"]))
        coef = inverse @ design.T @ logs
        covariance = inverse[:arms, :arms] * ((logs - design @ coef) ** 2).sum() / df
        joint = coef[:arms] @ np.linalg.solve(covariance, coef[:arms]) / arms
        found.append(np.append(fdtrc(1, df, coef[:arms] ** 2 / covariance.diagonal()), fdtrc(arms, df, joint)))
    return found[0], found[1]


def glmmtmb(one: Replicate) -> PValues:
    """Wald tests in a zero-inflated negative binomial. To save a fit, its null is that the ratios are the true ones."""
    truth = np.log([one.ratio if arm == TREATED else 1.0 for arm in sorted(set(one.null["arm"]))[1:]])
    table = one.effect.astype({"arm": "category", "unit": "category", "level": "category"})
    given = {"table": table, "formula": f"y ~ {one.trial.terms} + {one.trial.random}", "truth": truth}
    null, effect = (np.array(found, float) for found in session.run(_GLMMTMB, given))
    return null, effect


ANALYSES: dict[str, Callable[[Replicate], PValues]] = {
    "design": lambda one: complete(one, "0", "design"),  # its means are the same with any zero part
    "anova": analysis_of_variance,
    "auto": lambda one: complete(one, "1", "auto"),
    "design-lost": imputed,
    "glmmTMB": glmmtmb,
}


def one_replicate(task: tuple[int, str, str, str, int]) -> PValues:
    seed, analysis, name, kind, number = task
    rng, trial = generator(seed, list(TRIALS).index(name), list(GENERATORS).index(kind), number), TRIALS[name]
    counts = GENERATORS[kind](trial, rng)
    lowers = number % 2 == 0
    thinned = np.where((trial.table["arm"] == TREATED) == lowers, rng.binomial(counts, trial.ratio), counts)
    lost = rng.random(len(counts)) < LOST
    tables = trial.table.assign(y=counts), trial.table.assign(y=thinned)
    return ANALYSES[analysis](Replicate(name, trial, *tables, trial.ratio if lowers else 1 / trial.ratio, lost, number))


def percentages(results: list[PValues]) -> list[str]:
    """A test that could not be made rejects nothing."""
    null = np.array([found for found, _ in results])
    rejected = 100 * (null < 0.05).mean(axis=0)
    cells = [rejected[0], rejected[1:-1].mean() if len(rejected) > 2 else np.nan, rejected[-1], *[np.nan] * 3]
    if results[0][1] is not None:
        effect = 100.0 * (np.array([found for _, found in results]) < 0.05)
        cells[3:] = effect[:, 0].mean(), effect[:, -1].mean(), effect[::2, 0].mean()
    return ["" if np.isnan(cell) else f"{cell:.1f}" for cell in (*cells, 100 * np.isnan(null).any(axis=1).mean())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--analyses", nargs="+", choices=ANALYSES, default=list(ANALYSES))
    parser.add_argument("--trials", nargs="+", choices=TRIALS, default=list(TRIALS))
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    print(machine(), f"\nIn percent of {given.replicates} trials.\n")
    sizes = "null: treated arm | null: other arms | null: joint test"
    print(
        f"| analysis | trial | scatter | {sizes} | effect: treated arm | effect: joint test | only lowering | no test |"
    )
    print("|---" * 10 + "|")
    for analysis in given.analyses:
        for name in given.trials:
            for kind in GENERATORS:
                tasks = [(given.seed, analysis, name, kind, number) for number in range(given.replicates)]
                results = gather(f"{analysis}, {name}", one_replicate, tasks, given.jobs)
                print("|", " | ".join([analysis, name, kind, *percentages(results)]), "|", flush=True)


if __name__ == "__main__":
    main()
