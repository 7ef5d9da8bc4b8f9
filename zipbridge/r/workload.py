"""How many completed tables R is asked to fit again. The estimate rests on sizes, so every machine checks the same."""

import math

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
_FOR_THE_FIRST = 5  # times the allowance: without one table nothing of a fit is checked, so that one may take longer


def tables_to_refit(fit: Solution, tables: int, averaged_rows: int, seconds: float) -> int:
    """`averaged_rows` are those that all its means average over."""
    spec = fit.specification
    start, by_row, by_square = _SECONDS[spec.estimator.name]
    each = start + len(spec.y) * (by_row + by_square * len(spec.coding.names) ** 2)
    if fit.uncertainty.method == "jackknife":
        each *= 1 + spec.clusters
    each += averaged_rows * _BY_AVERAGED_ROW
    return 0 if each > _FOR_THE_FIRST * seconds else min(max(math.floor(seconds / each), 1), tables)
