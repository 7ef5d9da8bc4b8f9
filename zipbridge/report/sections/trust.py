"""The first page's lines on how far the answer can be trusted."""

import math

import pandas as pd

from zipbridge.analysis.draws import MultipleImputation
from zipbridge.errors import plural
from zipbridge.formula.parse import columns_of
from zipbridge.model.fitted import Fit
from zipbridge.panel.overview import added_rows
from zipbridge.panel.panel import Panel
from zipbridge.r.validate import Validation
from zipbridge.report.page import Page
from zipbridge.report.question import Question
from zipbridge.report.sections.validation import disagreements
from zipbridge.report.wording import ALPHA, amount, joined, level_name, share


def alarms(draws: MultipleImputation | None, *checks: Validation | None) -> list[tuple[str, str]]:
    """What a reader must know before the conclusions."""
    found = []
    if draws is not None and not draws.check.passed:
        poor = joined(draws.check.table["measure"][~draws.check.table["passed"]])
        found.append(("The imputations failed their self-check", f"They are poor on {poor}, so the answer may be too."))
    if wrong := disagreements(*checks):
        found.append(("R disagrees", f"In {plural(wrong, 'check')} R and zipbridge differ. The appendix shows which."))
    return found


def imputed(panel: Panel, draws: MultipleImputation | None) -> str:
    missing, added, rows, lines = int(panel.gaps.sum()), added_rows(panel), len(panel.data), []
    if missing and draws is not None:
        lines.append(f"{missing:,} of the {rows:,} counts ({share(missing / rows)}), {draws.m} times over.")
        lines += [f"{'All' if added == missing else f'Of these, {added:,}'} had no row in the file."] * (added > 0)
        lines += draws.completions.assumption.notes(draws.delta) or ["They are taken to be missing at random."]
    if draws is not None and draws.filled_covariates:
        lines.append(f"Gaps in covariates were filled{' too' * bool(lines)}: {filled_covariates(draws)}.")
    if panel.lacks_rows:
        lines += ["Nothing."] * (not lines)
        lines.append(f"The model leaves out {panel.absent}, since a covariate is not known there.")
        lines.append("--complete-grid draws both.")
    return " ".join(lines) or "Nothing. No count is missing, so the answer rests on the observed counts alone."


def filled_covariates(draws: MultipleImputation) -> str:
    return joined((f"{name} ({plural(rows, 'row')})" for name, rows in draws.filled_covariates.items()), 20)


def tipping_point(question: Question, table: pd.DataFrame) -> str:
    column, time = table.columns[0], question["time"]
    own = table[(table["delta"] == 0) & table["p_value"].notna()]
    if own.empty:
        return "There is none, since no comparison can be tested."
    when = f" at {time} {question['at'][time][-1]}" if time and question["interacts"] else ""
    scope = " The test of change was not tried." * bool(when)
    levels = [level_name(column, level) for level in table.loc[table["delta"] == 0, column]]
    if own["tipping_point"].isna().all():
        low, high = (amount(math.exp(delta), 2) for delta in (table["delta"].min(), table["delta"].max()))
        what = f"{own['contrast'].iloc[0]}{when} holds" if len(levels) == 1 else f"each comparison{when} holds"
        return (
            f"Not reached. The conclusion on {what} if the missing counts of {_moved(levels)} are anything from {low} "
            f"to {high} times what was imputed.{scope}"
        )
    row = own.loc[own["tipping_point"].abs().idxmin()]
    change = "would no longer be clear" if row["p_value"] < ALPHA else "would become clear"
    first = " It is the first to tip." * (len(levels) > 1)
    return (
        f"The comparison {row['contrast']}{when} {change} if the missing counts of {_moved(levels)} were "
        f"{amount(math.exp(row['tipping_point']), 2)} times what was imputed.{first}{scope}"
    )


def _moved(levels: list[str]) -> str:
    return joined(levels) if len(levels) <= 3 else "all levels but the reference"


def self_check(draws: MultipleImputation) -> str:
    check, unsettled = draws.check, not draws.diagnostics["settled"].all()
    if not check.passed:
        line = f"Failed. {check.table['detail'][~check.table['passed']].iloc[0]}"
    elif check.hidden:
        line = f"Passed. The imputation model predicted {check.hidden:,} hidden counts with no sign of a fault."
    else:
        line = "There are too few observed counts to judge the imputation model by."
    return line + " Its chain moves slowly; see the checks of the imputations." * unsettled


def other_assumptions(page: Page, model: Fit, sensitivity: pd.DataFrame | None) -> str:
    """From the coefficients of what was asked about, with every missing count's rate shifted alike."""
    question, coding = page.options["question"], model.specification.coding
    if sensitivity is None:
        return "Not sought among so many levels." if question["sensitivity"] is None else "It could not be computed."
    if page.options["drawing"]["delta"]:
        return "The section on the pooled analysis has the coefficients under other values of delta."
    asked = set(question["compare"] or question["totals"])
    columns = {
        label: " with ".join(columns_of(term))
        for label, term in coding.formula.terms.items()
        if any(asked & set(one.columns) and (question["compare"] or one not in coding.levels) for one in term)
    }
    names = {name: columns[term] for name, term in zip(coding.names, coding.terms, strict=True) if term in columns}
    rows = sensitivity[sensitivity["term"].isin(list(names))].dropna(subset="conf_low")
    sides = rows.assign(side=(rows["conf_low"] > 0).astype(int) - (rows["conf_high"] < 0))
    sides = sides.pivot(index="delta", columns="term", values="side").dropna(axis=1)
    if sides.empty:
        return "The model has no term whose conclusion could change."
    changes = sides.ne(sides.loc[0])
    nearest = min(sides.index[changes.any(axis=1)], key=abs, default=None)
    terms = sides.columns if nearest is None else sides.columns[changes.loc[nearest]]
    what = joined(dict.fromkeys(map(names.get, terms))) if question["compare"] else "the trend"
    if nearest is not None:
        factor = amount(math.exp(nearest), 2)
        return (
            f"The conclusion on {what} is different if all the missing counts are {factor} times what was imputed. "
            "That is the nearest such factor of those tried."
        )
    low, high = (amount(math.exp(delta), 2) for delta in sides.index[[0, -1]])
    return f"Not reached. The conclusion on {what} holds if all the missing counts are {low} to {high} times as high."
