"""The lines on how far an answer can be trusted. Each comes from the draws that the answer used."""

from typing import NamedTuple

from zipbridge.analysis.draws import MultipleImputation
from zipbridge.analysis.fits import Fits
from zipbridge.analysis.wording import joined, noun_of, share
from zipbridge.errors import plural
from zipbridge.imputation.joint import convergence
from zipbridge.panel.overview import added_rows


class Imputed(NamedTuple):
    """The counts that an analysis imputed."""

    missing: int
    among: int
    without_row: int

    @classmethod
    def of(cls, fits: Fits) -> "Imputed":
        """Totals also take in the counts that have no row, which a model may have to leave out."""
        panel = fits.panel
        if fits.draws is None:
            return cls(0, int(panel.planned_rows.sum()), 0)
        if fits.question.totals and panel.lacks_rows:
            return cls(int(panel.missing.sum()), int(panel.planned.sum()), int(panel.missing.sum() - panel.gaps.sum()))
        return cls(int(panel.gaps.sum()), int(panel.planned_rows.sum()), added_rows(panel))


def imputed(fits: Fits) -> str:
    panel, draws, (missing, among, without_row), lines = fits.panel, fits.draws, Imputed.of(fits), []
    if missing and draws is not None:
        lines.append(f"{missing:,} of the {among:,} {fits.noun}s ({share(missing / among)}), {draws.m} times over.")
        if without_row:
            lines.append(f"{'All' if without_row == missing else f'Of these, {without_row:,}'} had no row in the file.")
        lines += draws.completions.assumption.notes(draws.delta) or ["They are taken to be missing at random."]
    if draws is not None and draws.filled_covariates:
        lines.append(f"Gaps in covariates were filled{' too' if lines else ''}: {filled_covariates(draws)}.")
    if panel.lacks_rows:
        lines += _absent_rows(fits) if lines else ["Nothing.", *_absent_rows(fits)]
    nothing = f"Nothing. No {fits.noun} is missing, so the answer rests on the observed {fits.noun}s alone."
    return " ".join(lines) or nothing


def _absent_rows(fits: Fits) -> list[str]:
    lines = []
    if fits.question.totals:
        lines.append("In the totals, a count with no row takes its covariates from the subject's nearest row.")
    if fits.question.comparisons or not fits.question.totals:
        lines.append(f"The model leaves out {fits.panel.absent}, since a covariate is not known there.")
    return [*lines, "--complete-grid draws those covariates too."]


def filled_covariates(draws: MultipleImputation) -> str:
    return joined((f"{name} ({plural(rows, 'row')})" for name, rows in draws.filled_covariates.items()), 20)


def self_check(draws: MultipleImputation) -> str:
    check, noun = draws.check, noun_of(draws.panel)
    if not check.passed:
        line = f"Failed. {check.table['detail'][~check.table['passed']].iloc[0]}"
    elif check.hidden:
        line = f"Passed. The imputation model predicted {check.hidden:,} hidden {noun}s with no sign of a fault."
    else:
        line = f"There are too few observed {noun}s to judge the imputation model by."
    return " ".join([line, *convergence.doubts(draws.completions.draws)])
