"""The real panels of the benchmarks: from R packages, and from a folder of studies that the user supplies.

The joint model was designed on those of DESIGN. Those of SET_ASIDE were chosen beforehand, and first run once the
design was fixed.
"""

from functools import cache
from pathlib import Path

import pandas as pd

import zipbridge as zb
from zipbridge.imputation.grid import Grid
from zipbridge.imputation.prepared import prepare
from zipbridge.r import session

DESIGN = ("corn", "epil", "Salamanders", "skylark", "oystercatcher", "whitefly", "rapi", "measles", "road deaths")
SET_ASIDE = ("Brachycera", "mallard", "corn borers", "cbpp", "influenza", "deaths by age", "pyrifos")

_WEEKS = """
data({0}, package = "surveillance"); counts <- {0}@observed[{1}, {2}]
data.frame(id = c(col(counts)), t = c(row(counts)), y = c(counts))
"""
# Each gives a formula, and R code for a table with the columns id, t and y.
_FROM_R = {
    "epil": ("y ~ trt + lbase + lage", "transform(MASS::epil, id = subject, t = period)"),
    "Salamanders": ("y ~ mined + spp", "transform(glmmTMB::Salamanders, id = paste(site, spp), t = sample, y = count)"),
    "measles": ("y ~ 1", _WEEKS.format("measlesWeserEms", "", "")),
    "road deaths": (
        "y ~ 1",
        'data(Fatalities, package = "AER"); with(Fatalities, data.frame(id = state, t = as.integer(year), y = fatal))',
    ),
    "cbpp": ("y ~ 1", "with(lme4::cbpp, data.frame(id = herd, t = as.integer(period), y = incidence))"),
    "influenza": ("y ~ 1", _WEEKS.format("fluBYBW", "313:338", "")),  # the first half of 2007
    "deaths by age": ("y ~ 1", _WEEKS.format("momo", "1:156", "")),
    # The most abundant taxon, whose counts vegan stores as log(10y + 1).
    "pyrifos": (
        "y ~ dose",
        """data(pyrifos, package = "vegan")
        data.frame(id = rep(1:12, 11), t = rep(c(-4, -1, 0.1, 1, 2, 4, 8, 12, 15, 19, 24), each = 12),
                   dose = factor(rep(c(0.1, 0, 0, 0.9, 0, 44, 6, 0.1, 44, 0.9, 0, 6), 11)),
                   y = round(expm1(pyrifos[[which.max(colSums(pyrifos))]]) / 10))""",
    ),
}


def _long(table: pd.DataFrame, stub: str, separator: str = "") -> pd.DataFrame:
    long = pd.wide_to_long(table.assign(id=table.index), stub, "id", "t", sep=separator)
    return long.reset_index().rename(columns={stub: "y"})


_FROM_FILES = {
    "skylark": ("skylark2", "y ~ id + t", lambda d: d.assign(id=d["site"], t=d["year"], y=d["count"])),
    "oystercatcher": (
        "oystercatcher",
        "y ~ factor(month)",
        lambda d: d.assign(id=d["site"], t=12 * d["year"] + d["month"], y=d["count"]),
    ),
    "whitefly": ("ninfas", "y ~ cult", lambda d: d.assign(id=d["cult"] + d["bloco"], t=d["dias"], y=d["ntot"])),
    "rapi": ("rapi", "y ~ gender", lambda d: d.assign(t=d["time"], y=d["rapi"])),
    "Brachycera": (
        "Brachycera",
        "y ~ Treatment",
        lambda d: d.assign(id=d["Plot"], t=pd.to_datetime(d["Date"]), y=d["Total"]),
    ),
    "mallard": ("mallard", "y ~ elev + length + forest", lambda d: _long(d, "y", ".")),
    "corn borers": ("stirret.borers", "y ~ trt", lambda d: _long(d, "count")),
}


def available(names: tuple[str, ...], studies: Path | None) -> list[str]:
    return [name for name in names if studies is not None or name not in _FROM_FILES]


@cache
def real_grid(name: str, studies: Path | None = None) -> Grid:
    if name == "corn":
        return prepare("larvae ~ treatment", zb.datasets.corn(), "plot", "week").grid
    if name in _FROM_R:
        formula, code = _FROM_R[name]
        return prepare(formula, session.run(code), "id", "t").grid
    assert studies is not None
    file, formula, arrange = _FROM_FILES[name]
    table = arrange(pd.read_csv(studies / f"{file}.csv", keep_default_na=False, na_values=["NA"]))
    return prepare(formula, table, "id", "t", complete_grid=True).grid
