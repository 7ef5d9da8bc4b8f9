"""What the benchmarks share: the wide table that peers impute, and the printing of results."""

import os
import platform
import re
from pathlib import Path

import numpy as np
import pandas as pd

from zipbridge.imputation.grid import Grid
from zipbridge.r import session

_MICE = """
set.seed(x$seed)
imputed <- suppressWarnings(mice::mice(as.data.frame(x$wide), m = x$m, method = "pmm", printFlag = FALSE))
lapply(seq_len(x$m), function(k) unname(as.matrix(mice::complete(imputed, k))))
"""


def wide(grid: Grid) -> np.ndarray:
    """A row for each subject: its counts, then its covariates, less any that only name a subject."""
    covariates = grid.design.count[:, 0]
    useful = (np.ptp(covariates, axis=1) > 0) & (np.count_nonzero(covariates, axis=1) > 1)
    return np.column_stack([grid.y.T, covariates[useful].T])


def mice_pmm(grid: Grid, m: int, seed: int) -> np.ndarray:
    """m completed grids from mice's predictive mean matching, with its defaults."""
    completed = np.array(session.run(_MICE, {"wide": wide(grid), "m": m, "seed": seed}))
    # mice leaves a constant or collinear time unfilled; such a time gets its observed median.
    counts = completed[:, :, : len(grid.y)].transpose(0, 2, 1)
    return np.where(np.isnan(counts), np.rint(np.nanmedian(grid.y, axis=1, keepdims=True)), counts)


def show(table: pd.DataFrame, digits: int = 3) -> None:
    """Print a Markdown table."""
    cells = table.map(lambda value: f"{value:.{digits}f}" if isinstance(value, float) else str(value))
    for row in (table.columns, ["---"] * table.shape[1], *cells.to_numpy()):
        print("| " + " | ".join(row) + " |")
    print(flush=True)


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    versions = ", ".join(f"{name} {version}" for name, version in session.start().items())
    return (
        f"{model[1] if model else platform.processor()}, {os.cpu_count()} "
        f"cores; Python {platform.python_version()}, {versions}"
    )
