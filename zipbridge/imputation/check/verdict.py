"""The self-check of a user's panel, in plain words."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipbridge.columns import label_of
from zipbridge.display import Summarised, Summary
from zipbridge.errors import Caution, DataWarning, listing, plural
from zipbridge.imputation.check.measures import COUNTS, PROPORTIONS, Breakdown, Finding
from zipbridge.imputation.check.trial import run_trial
from zipbridge.imputation.joint.predict import Forecaster
from zipbridge.imputation.prepared import Prepared

_MOST_LEVELS = 20
_MOST_OF_THEM, _NAMED_SUBJECTS = 0.75, 8  # subjects are named if this few hold this share of the flagged values
_ADVICE = {
    "error": (
        "A simple rule predicts better than the model. Compare the methods on your data with repeated_loss, and look "
        "for values that were recorded in another way or unit."
    ),
    "coverage": (
        "Pooled errors and intervals will be off in the same direction. Add to the formula what explains the "
        "largest values, such as the effort as an offset, or impute very different kinds of subject apart."
    ),
    "zeros": (
        "The zero part of a fit will be biased. Add to the formula what tells the subjects or times with zeros from "
        "the others, and make sure that no 0 stands for a value that was not recorded."
    ),
    "bias by time": (
        "Trends and totals by time may be biased. Add to the formula what marks such times, or the time as a "
        "factor, in interaction with any group that has its own course."
    ),
    "bias by group": (
        "Comparisons and totals may be biased. Add the group's interaction with time to the formula, or impute "
        "the groups apart."
    ),
    "implausible values": (
        "Look at the flagged cells, and at their subjects' records for errors of entry, or impute very different "
        "kinds of subject apart."
    ),
}


@dataclass(frozen=True, repr=False, eq=False)
class SelfCheck(Summarised):
    """How well the joint model predicted observed counts that were hidden from it.

    It cannot tell whether the missing counts differ from the observed ones in ways that the data do not show.

    Attributes:
        passed: False if any measure is poor.
        hidden: The number of counts that were hidden; 0 if there were too few to judge by, or no gap to fill.
        table: A row for each ``measure``, with the value ``found``, the value ``expected``, whether it ``passed``,
            and the ``detail`` in words. For ``error`` the values are the mean absolute errors of the model and the
            best baseline; for ``coverage``, the share of counts in their 90% intervals; for ``zeros``, their
            predicted and real share; for ``bias by time`` and ``bias by group``, the predicted and the real mean
            where they are furthest apart; for ``implausible values``, their share among the imputed and among the
            observed counts.
        flagged: A row for each gap with a value far outside its subject's range: ``subject``, ``time``, the
            ``share`` of its values that are, the ``furthest`` of them, and the subject's ``lowest`` and ``highest``
            observed counts.
        verdict: The outcome in a sentence.
        advice: For each poor measure, what was found and what to try.
    """

    passed: bool
    hidden: int
    table: pd.DataFrame
    flagged: pd.DataFrame
    verdict: str
    advice: tuple[str, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """The verdict, any advice, and where cells were flagged."""
        if self.flagged.empty:
            return (self.verdict, *self.advice)
        shares = self.flagged.groupby("subject", observed=True, sort=False)["share"].sum()
        shares = shares.sort_values(ascending=False, kind="stable")
        chief = shares.index[shares.cumsum() - shares < _MOST_OF_THEM * shares.sum()]
        where = f", mostly in subject {listing(map(label_of, chief))}" if len(chief) <= _NAMED_SUBJECTS else ""
        flagged = f"{plural(len(self.flagged), 'cell')} had a value far outside the subject's observed range{where}"
        return (self.verdict, *self.advice, f"{flagged}; see check.flagged.")

    def summary(self) -> Summary:
        rows = [
            f"{row.measure.capitalize()}: {'sound' if row.passed else 'POOR'}. {row.detail}"
            for row in self.table.itertuples()
        ]
        poor = self.table["measure"][~self.table["passed"]]
        return Summary("Self-check of the joint model", [self.verdict, *rows, *(_ADVICE[measure] for measure in poor)])


def self_check(prepared: Prepared, forecaster: Forecaster | None, rng: np.random.Generator) -> SelfCheck:
    """Run the check, and warn if it is poor."""
    panel, grid = prepared.panel, prepared.grid
    columns = ["subject", "time", "share", "furthest", "lowest", "highest"]
    if forecaster is None:
        table = pd.DataFrame(columns=Finding._fields).astype({"passed": bool})
        return SelfCheck(True, 0, table, pd.DataFrame(columns=columns), "Self-check: there was no gap to fill.", ())
    rows = np.arange(len(grid.y))
    if grid.places is not None:
        times = Breakdown(str(panel.time), grid.places.times, [label_of(time) for time in panel.times])
    elif grid.times is None or grid.times.ndim == 1:
        times = Breakdown(str(panel.time), rows[:, None], [label_of(time) for time in panel.times])
    else:
        times = Breakdown("visit", rows[:, None], [str(row + 1) for row in rows])
    trial = run_trial(grid, forecaster.imputed, forecaster.forecast, forecaster.order, times, _groups(prepared), rng)

    places = panel.frame.iloc[panel.rows.flat[trial.flags.cells]]
    values = [places[panel.subject].array, places[panel.time].array, *trial.flags[1:]]
    flagged = pd.DataFrame(dict(zip(columns, values, strict=True)))
    if grid.proportions:
        wholes = prepared.in_units(np.ones_like(grid.y)).flat[trial.flags.cells]
        flagged[columns[3:]] = flagged[columns[3:]].mul(wholes, axis=0)
    else:
        flagged = flagged.astype(dict.fromkeys(columns[3:], "int64"))
    noun = (PROPORTIONS if grid.proportions else COUNTS).noun
    poor = [finding for finding in trial.findings if not finding.passed]
    advice = tuple(f"{finding.detail} {_ADVICE[finding.measure]}" for finding in poor)
    if poor:
        measures = " and ".join(finding.measure for finding in poor)
        verdict: str = Caution(f"Self-check failed on {measures}: do not rely on these imputations.")
        warnings.warn(" ".join([verdict, *advice]), DataWarning, stacklevel=3)
    elif trial.hidden:
        verdict = (
            f"Self-check passed: on {trial.hidden:,} observed {noun}s that were hidden from it, the model's error, "
            "intervals, zeros and bias showed no fault."
        )
    else:
        verdict = f"Self-check: there are too few observed {noun}s to judge the model by."
    return SelfCheck(not poor, trial.hidden, pd.DataFrame(trial.findings), flagged, verdict, advice)


def _groups(prepared: Prepared) -> list[Breakdown]:
    """The formula's covariates that have few values."""
    panel, groups = prepared.panel, []
    for name in prepared.coding.formula.covariates:
        codes, levels = pd.factorize(panel.frame[name], use_na_sentinel=False)
        if name not in (panel.subject, panel.time) and 1 < len(levels) <= _MOST_LEVELS:
            groups.append(Breakdown(str(name), codes[panel.rows], [label_of(level) for level in levels]))
    return groups
