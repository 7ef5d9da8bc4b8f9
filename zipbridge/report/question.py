"""What a report answers: the user's choice, or else a sensible one, as plain values for the manifest."""

import re
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from zipbridge.columns import as_numbers, fixed_by, is_factor, label_of, name_key
from zipbridge.errors import DataError, listing
from zipbridge.formula.parse import Formula, columns_of, r_name
from zipbridge.levels import distinct_values, find_columns, find_level
from zipbridge.limits import MAX_MEANS
from zipbridge.model.specification import thick_levels
from zipbridge.panel.overview import subject_codes, time_codes, time_columns
from zipbridge.panel.panel import Panel

_NUISANCE = re.compile(
    r"(blo(ck|co|que|c|k)|rep(licate|lication)?|site|cent(re|er)|batch|strat(um|a)|location|field|farm|row|col(umn)?"
    r"|plot|observer)s?([ ._]?(id|no|nr))?"
)
_CONTROL = re.compile(r"control|controle|ctr?l|check|none|placebo|standard|untreated|usual care|vehicle|sham")
_MOST_CODES = 8  # a number with more values than this is compared at its quartiles
MOST_GROUPS = 12
_MOST_TIMES = 150
_MOST_COVARIATES = 6
_MOST_REFITTED_ROWS = 1_000_000


class Question(TypedDict):
    compare: dict[str, dict[str, Any]]  # each column to compare, with the `at` that chooses its values
    reference: str | None
    scale: str
    at: dict[str, Any]  # the exposure at 1, and the times to show
    time: str | None  # the model's column of times, if it has exactly one
    interacts: bool  # whether the model lets the comparison change with that time
    sparse: dict[str, list[str]]  # the compared levels that have too few subjects for an error
    totals: list[str]
    trend: dict[str, str] | None  # the arguments of a fit whose slope is the trend of the totals
    trends: dict[str, str] | None  # and of one with a slope for each level of the totals' other columns
    sensitivity: dict[str, str] | None  # and of the fit to repeat under other assumptions, if it is affordable
    tipping: dict[str, Any] | None  # the column and the `at` of the comparison whose tipping point is sought
    reasons: list[str]  # for whatever the user did not choose


def choose(
    panel: Panel,
    model: Formula,
    compare: Sequence[str],
    reference: str | None,
    totals: Sequence[str],
    arm: str | None = None,
) -> Question:
    data, reasons = panel.data, []
    terms = model.in_terms
    totals = find_columns(totals, data.columns.drop(panel.response))
    compare = find_columns(compare, data.columns)
    if absent := [name for name in compare if name not in terms]:
        raise DataError(f"--compare names {absent[0]!r}, which is not a term of {model.text()}. Add it to the formula.")
    if not compare and (not totals or reference is not None):
        compare = [arm] if arm is not None and arm in terms else _default_comparison(panel, model, terms)
        totals = totals or ([] if compare else time_columns(panel) * (panel.visits == "shared"))
        what = f"compares by {listing(compare)}" if compare else "gives the totals" if totals else "gives the means"
        why = "" if compare else ", since the formula has no groups to compare"
        reasons.append(f"No question was given, so the report {what}{why}. --compare and --totals choose another.")
    if reference is not None and (not compare or is_graded(data[compare[0]], model)):
        raise DataError("--reference names a level of the column that is compared. Name a factor with --compare.")

    exposure = {name: 1 for name in _exposures(model) if name not in terms}
    question = Question(
        compare={name: exposure | _compared_at(data[name], model) for name in compare},
        reference=None,
        scale="ratio",
        at=exposure,
        time=None,
        interacts=False,
        totals=list(totals),
        trend=_trend(panel, totals, "+"),
        trends=_trend(panel, totals, "*") if len(totals) > 1 else None,
        sensitivity={} if compare else _trend(panel, totals, "+"),
        sparse={name: levels for name in compare if (levels := _sparse(panel, model, name))},
        tipping=None,
        reasons=reasons,
    )
    if compare and not is_graded(data[compare[0]], model):
        _add_levels(question, panel, model, compare[0], reference)
        _add_times(question, panel, model, compare[0])
        if question["sensitivity"] is not None and not question["sparse"] and not data[compare[0]].hasnans:
            # Dropouts weigh most at the end.
            last = {time: question["at"][time][-1]} if (time := question["time"]) and question["interacts"] else {}
            question["tipping"] = {"column": compare[0], "at": exposure | last}
    return question


def is_nuisance(name: str) -> bool:
    """Only its name tells a block from a treatment."""
    return bool(_NUISANCE.fullmatch(name_key(name)))


def is_graded(column: pd.Series, model: Formula) -> bool:
    """A number with too many values to compare them all."""
    return not model.reads_as_groups(column) and column.nunique() > _MOST_CODES


def evenly(values: Sequence[Any], most: int) -> list[Any]:
    """At most so many, with the first and the last."""
    return [values[place] for place in np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]


def _exposures(model: Formula) -> list[str]:
    """The column of ``offset(log(column))``: at 1, a mean is a rate."""
    offsets = model.count.offsets
    plain = len(offsets) == 1 and [offsets[0].text()] == [f"offset(log({r_name(one)}))" for one in offsets[0].columns]
    return offsets[0].columns if plain else []


def _default_comparison(panel: Panel, model: Formula, terms: list[str]) -> list[str]:
    """A grouping of the subjects, else one that changes within them, else the measurements that describe them."""
    data, subjects, clocks = panel.data, subject_codes(panel), _clocks(panel, terms)
    open_to = [name for name in terms if name not in clocks and not is_nuisance(name)]
    open_to = [name for name in open_to if not _names_subjects(panel, data[name], model)]
    between = [name for name in open_to if fixed_by(data[name], subjects)]
    for names in (between, open_to):
        if groups := [name for name in names if model.reads_as_groups(data[name]) or data[name].nunique() == 2]:
            return groups[:1]
    return (between or open_to)[:_MOST_COVARIATES]


def _clocks(panel: Panel, names: list[str]) -> list[str]:
    """The columns that only tell the time. With few rows at each time, as with own visits, any would seem to."""
    if panel.visits != "shared":
        return [name for name in names if name in panel.time_columns]
    times = time_codes(panel)
    return [name for name in names if fixed_by(panel.data[name], times)]


def _names_subjects(panel: Panel, column: pd.Series, model: Formula) -> bool:
    own = column.nunique() == len(panel.subjects) and fixed_by(column, subject_codes(panel))
    return own and model.reads_as_groups(column)


def _compared_at(column: pd.Series, model: Formula) -> dict[str, Any]:
    if not is_graded(column, model):
        return {}
    values = column.dropna().sort_values()
    quartiles = values.iloc[[len(values) // 4, 3 * len(values) // 4]]
    return {str(column.name): _plain(quartiles if quartiles.nunique() == 2 else values.iloc[[0, -1]])}


def _plain(values: pd.Series) -> list[Any]:
    numeric = pd.api.types.is_numeric_dtype(values) and not is_factor(values)
    return values.tolist() if numeric else [label_of(value) for value in values]


def _sparse(panel: Panel, model: Formula, name: str) -> list[str]:
    if not model.reads_as_groups(panel.data[name]) and panel.data[name].nunique() > 2:
        return []  # a slope borrows from every value
    (codes, levels), seen = distinct_values(panel.data[name]), panel.data[panel.response].notna().to_numpy()
    thick = thick_levels(subject_codes(panel)[seen], [codes[seen]])
    return [label_of(level) for place, level in enumerate(levels) if not thick.get(place, False)]


def _add_levels(question: Question, panel: Panel, model: Formula, name: str, reference: str | None) -> None:
    """The reference and the scale."""
    data = panel.data
    codes, levels = distinct_values(data[name])
    labels = [label_of(level) for level in levels]
    relevelled = any(one.columns == [name] and one.tokens[0].value == "relevel" for one in model.variables)
    controls = [label for label in labels if _CONTROL.fullmatch(name_key(label))]
    if reference is not None:
        question["reference"] = labels[find_level(reference, levels, name)]
    elif len(controls) == 1 and controls != labels[:1] and not relevelled:
        question["reference"] = controls[0]
        question["reasons"].append(
            f"The reference is {controls[0]!r} because of its name; --reference chooses another."
        )
    if len(levels) > MOST_GROUPS:
        question["sensitivity"] = None
    largest = pd.Series(as_numbers(data[panel.response])).groupby(codes).max()
    if (largest.drop(-1, errors="ignore") == 0).any():
        question["scale"] = "difference"
        question["reasons"].append("The table gives differences, since a level whose counts are all 0 has no ratio.")


def _add_times(question: Question, panel: Panel, model: Formula, name: str) -> None:
    """The times at which the model follows the levels, if it does."""
    data, times = panel.data, time_codes(panel)
    clocks = _clocks(panel, model.in_terms)
    if len(clocks) != 1 or clocks == [name] or data[clocks[0]].nunique() != times.max() + 1 or data[clocks[0]].hasnans:
        return
    values = _plain(data[clocks[0]].iloc[np.unique(times, return_index=True)[1]])
    if panel.visits != "shared" and not model.reads_as_groups(data[clocks[0]]):
        values = _plain(pd.Series(evenly(data[clocks[0]].sort_values().array, 7)).drop_duplicates())
    if 1 < len(values) <= min(_MOST_TIMES, MAX_MEANS // data[name].nunique()):
        question["time"], question["at"] = clocks[0], question["at"] | {clocks[0]: values}
        question["interacts"] = any(set(columns_of(term)) == {name, clocks[0]} for term in model.terms.values())


def _trend(panel: Panel, totals: Sequence[str], operator: str) -> dict[str, str] | None:
    """On a complete grid, Poisson regression on time gives the log-linear trend of the totals."""
    time, whole = time_columns(panel)[0], panel.visits == "shared" and not panel.lacks_rows
    if not whole or time not in totals or is_factor(panel.data[time]) or panel.data[time].nunique() < 2:
        return None
    others = [f"factor({r_name(name)})" for name in totals if name != time and panel.data[name].nunique() > 1]
    # A few large subjects often carry a total, and the sandwich then errs; so refit wherever that is affordable.
    errors = "jackknife" if len(panel.subjects) * len(panel.data) <= _MOST_REFITTED_ROWS else "auto"
    return {
        "formula": f"{r_name(panel.response)} ~ {f' {operator} '.join([*others, r_name(time)])} | 0",
        "errors": errors,
    }
