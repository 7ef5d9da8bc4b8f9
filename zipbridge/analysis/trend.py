"""The log-linear trend of a scheme's totals: the slope of a Poisson regression of the completed counts on time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipbridge.analysis.fits import Fits
from zipbridge.analysis.pooled_fit import pooled_fit
from zipbridge.analysis.quiet import quietly
from zipbridge.analysis.totals import CompletedCells
from zipbridge.analysis.wording import per
from zipbridge.columns import is_factor
from zipbridge.formula.parse import r_name
from zipbridge.model.answers.estimand import Comparison
from zipbridge.model.fit import fit
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.keys import free_name
from zipbridge.panel.overview import time_columns

# A few large subjects often carry a total, and the sandwich then errs. So up to this many subjects × rows, the
# jackknife refits without each.
_MOST_REFITTED_ROWS = 1_000_000
_UNITS = (("year", pd.Timedelta(days=365.25)), ("week", pd.Timedelta(weeks=1)), ("day", pd.Timedelta(days=1)))


@dataclass(frozen=True, eq=False)
class Trend:
    fits: Fits
    time: str
    groups: Sequence[str]  # the totals' other columns
    of_rates: bool
    separately: bool = False  # a slope for each level of the groups

    @classmethod
    def of(cls, fits: Fits, of_rates: bool) -> "Trend | None":
        """Unless they are rates, totals have a trend only if the same subjects are behind each."""
        panel, totals = fits.panel, fits.question.totals
        if not panel.time_columns or not (of_rates or (panel.visits == "shared" and panel.planned.all())):
            return None
        time = time_columns(panel)[0]
        if time not in totals or is_factor(panel.data[time]) or panel.data[time].nunique() < 2:
            return None
        return cls(fits, time, [name for name in totals if name != time and panel.data[name].nunique() > 1], of_rates)

    @property
    def step(self) -> tuple[str, object]:
        """The unit in which the trend is given, and its size."""
        times = self.fits.panel.data[self.time]
        if pd.api.types.is_numeric_dtype(times):
            return per(self.time), 1
        name, size = next((unit for unit in _UNITS if times.max() - times.min() >= 2 * unit[1]), _UNITS[-1])
        return f"per {name}", size

    @property
    def comparison(self) -> Comparison:
        start = self.fits.panel.data[self.time].min()
        return Comparison(
            [self.time], self.groups if self.separately else (), {self.time: [start, start + self.step[1]]}
        )

    @quietly
    def fitted_to(self, cells: CompletedCells) -> Fit | PooledFit:
        panel, units = self.fits.panel, list(self.fits.units)
        columns = cells.columns([*units, self.time, *self.groups])
        effort = free_name("effort", panel.data)
        pairs = zip(cells.counts, cells.exposures, strict=True)
        tables = [columns.assign(**{panel.response: counts, effort: exposure}) for counts, exposure in pairs]
        terms = [*(f"factor({r_name(name)})" for name in self.groups), r_name(self.time)]
        offset = f" + offset(log({effort}))" if self.of_rates else ""
        formula = f"{r_name(panel.response)} ~ {(' * ' if self.separately else ' + ').join(terms)}{offset} | 0"
        errors = "jackknife" if len(panel.subjects) * len(columns) <= _MOST_REFITTED_ROWS else "auto"
        if len(tables) == 1:
            return fit(formula, tables[0], cluster=units, errors=errors)
        observed, same = ~np.isnan(panel.y[panel.planned]), not (self.of_rates and cells.prepared.covariates)
        return pooled_fit(tables, formula, observed, same_covariates=same, cluster=units, errors=errors)
