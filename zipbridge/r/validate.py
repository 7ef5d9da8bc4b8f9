"""`zb.validate`: real R recomputes a fit, or every stage of an imputation. The verdicts are made in code/check.R."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipbridge.analysis.study import Analysis
from zipbridge.display import Summarised, Summary
from zipbridge.errors import DataError
from zipbridge.imputation.impute import Imputation
from zipbridge.model.fitted import Fit
from zipbridge.progress import progress as show_progress
from zipbridge.r import session
from zipbridge.r.record import completed_fit, make_record
from zipbridge.r.validate_analysis import analysis_checks, conclusion

VERDICTS = (
    "agrees",
    "agrees on fitted values, coefficients not identified",
    "zipbridge's likelihood is higher",
    "not checkable",
    "disagrees",
)


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Summarised):
    """The result of :func:`zipbridge.validate`.

    Attributes:
        table: ``stage``, ``quantity``, ``zipbridge``, ``r``, ``difference``, ``tolerance``, ``verdict``, ``note`` and
            R's ``warnings`` at that stage. For a quantity of many values, the pair shown is the furthest apart.
        versions: Of R and pscl.
        notes: What R was given in place of the data, such as filled covariates.
        conclusion: For an analysis, a sentence or two on what R found and what it could not check.
    """

    table: pd.DataFrame
    versions: dict[str, str]
    notes: tuple[str, ...] = ()
    conclusion: str = ""

    @property
    def counts(self) -> pd.Series:
        """The number of rows with each verdict."""
        return self.table["verdict"].value_counts().reindex(VERDICTS, fill_value=0)

    @property
    def passed(self) -> bool:
        """Nothing disagrees, and something was compared. "Not checkable" is no agreement."""
        return bool(self.counts["disagrees"] == 0 and self.counts["agrees"] > 0)

    def summary(self) -> Summary:
        shown = self.table.set_index(["stage", "quantity"])[["zipbridge", "r", "difference", "tolerance", "verdict"]]
        for name, shape in (
            ("zipbridge", "{:.7g}"),
            ("r", "{:.7g}"),
            ("difference", "{:.1e}"),
            ("tolerance", "{:.1e}"),
        ):
            shown[name] = shown[name].map(shape.format).replace("nan", "")
        open_rows = self.table[self.table["verdict"] == "not checkable"]
        reasons = [
            f"Not checkable ({', '.join(rows['stage'].unique())}): {note}." for note, rows in open_rows.groupby("note")
        ]
        counts = "; ".join(f"{verdict}: {count}" for verdict, count in self.counts.items())
        title = f"Validation against R {self.versions['R']} and pscl {self.versions['pscl']}"
        return Summary(
            title,
            [
                ("Checks:", shown),
                *reasons,
                *self.notes,
                *filter(None, [self.conclusion]),
                f"{'Passed' if self.passed else 'NOT PASSED'}. {counts}.",
            ],
        )


def validate(result: Analysis | Imputation | Fit, formula: str | None = None, *, progress: bool = False) -> Validation:
    """Have R recompute a result, from its own design matrices and starting values.

    R fits with pscl, ``glm`` or ``MASS::glm.nb``, as the model is. It takes the errors from its own exact derivatives,
    and for the jackknife refits without each cluster.

    Args:
        result: An analysis, a fit, or an imputation. For an analysis R recomputes every table of the first page from
            the completed tables. For ``"em"`` every stage is checked, and for any method the model on the completed
            panel.
        formula: That model, if it differs from the imputation's.
        progress: Show progress on standard error.

    Returns:
        Every comparison with its verdict.

    Raises:
        UnavailableError: R, pscl or a suitable rpy2 is missing.

    Example:
        >>> fit = zb.fit("larvae ~ treatment + week | 1", zb.datasets.corn(), cluster="plot")
        >>> print(zb.validate(fit))
    """
    if not isinstance(result, Analysis | Imputation | Fit):
        raise DataError(
            "validate takes the result of analyse, impute or fit, not "
            f"{type(result).__name__}. For a pooled fit, pass one of its fits."
        )
    if not isinstance(result, Imputation) and formula is not None:
        raise DataError("A fit has its own formula, as does an analysis. Leave out the formula.")
    versions = session.start()
    if isinstance(result, Analysis):
        checks = _typed(analysis_checks(result))
        return Validation(checks, versions, conclusion=conclusion(result, checks))
    if isinstance(result, Fit):
        return check_in_r(result, None, progress)
    return check_in_r(completed_fit(result, formula), result, progress)


def check_in_r(model: Fit, result: Imputation | None, progress: bool) -> Validation:
    """Check a fit, and the stages of the imputation whose completed panel it was fitted to."""
    versions, record = session.start(), make_record(model, result)
    times = len(record.get("panel", {}).get("stages", ()))
    tables = []
    with session.holding(record) as run, show_progress("Validating in R", times + 1, progress) as advance:
        for time in range(1, times + 2):
            tables.append(run("zb_check_time(held, x)" if time <= times else "zb_check_model(held)", time))
            advance(1)
    notes = () if result is None else result.completion.prepared.notes[len(result.panel.notes) :]
    return Validation(_typed(pd.concat(tables, ignore_index=True)), versions, notes)


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    numbers = ["zipbridge", "r", "difference", "tolerance"]
    table[numbers] = table[numbers].to_numpy(dtype=float, na_value=np.nan)
    return table.astype({name: str for name in table if name not in numbers}).reset_index(drop=True)
