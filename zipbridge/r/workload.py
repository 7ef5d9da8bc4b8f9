"""How many completed tables R is asked to fit again. The estimate rests on sizes, so every machine checks the same."""

import math

from zipbridge.model.families import BETA
from zipbridge.model.solution import Solution

# Processor seconds for R to solve one table, measured on the machine of docs/benchmarks.md: a start, then the cost
# of a row, and of a row for each square of the number of parameters.
_SECONDS = {
    "likelihood": (0.003, 5e-6, 1e-8),
    "nested_gee": (0.04, 2e-5, 4e-8),
    "gee": (0.10, 5e-4, 2e-8),
    "quadrature": (0.30, 2e-3, 1e-6),
    "bounded": (0.50, 1e-3, 2e-6),
    "laplace": (1.00, 3e-3, 2e-6),
}
_BY_AVERAGED_ROW = 5e-6
# What a jackknife's refit of a bounded family costs, as a share of the first fit, most of which is setting up.
_REFIT_BY_GLMMTMB, _REFIT_BY_DIFFERENCES = 0.05, 0.35
_FOR_THE_FIRST = 5  # times the allowance: without one table nothing of a fit is checked, so that one may take longer


def tables_to_refit(fit: Solution, tables: int, averaged_rows: int, seconds: float) -> int:
    """`averaged_rows` are those that all its means average over."""
    spec = fit.specification
    start, by_row, by_square = _SECONDS[spec.estimator.name]
    each = start + len(spec.y) * (by_row + by_square * len(spec.coding.names) ** 2)
    if fit.uncertainty.method == "jackknife":
        each *= 1 + spec.clusters * _share_of_a_refit(fit)
    each += averaged_rows * _BY_AVERAGED_ROW
    return 0 if each > _FOR_THE_FIRST * seconds else min(max(math.floor(seconds / each), 1), tables)


def _share_of_a_refit(fit: Solution) -> float:
    """glmmTMB has no proportion of 1 and no hurdle for a binomial, so there R differentiates numerically."""
    spec = fit.specification
    if spec.estimator.name != "bounded":
        return 1.0
    is_beyond_glmmtmb = (spec.y == 1).any() if spec.law.family is BETA else spec.law.zeros.name == "hurdle"
    return _REFIT_BY_DIFFERENCES if is_beyond_glmmtmb else _REFIT_BY_GLMMTMB
