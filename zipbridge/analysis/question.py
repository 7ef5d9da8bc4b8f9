"""What an analysis answers: the user's choice, or else a sensible one. Nothing is fitted to choose it."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from zipbridge.analysis import roles
from zipbridge.analysis.request import Request
from zipbridge.analysis.wording import noun_of
from zipbridge.columns import as_numbers, find_column, fixed_by, is_factor, label_of
from zipbridge.errors import DataError, listing
from zipbridge.formula.parse import Formula
from zipbridge.imputation.assumption import AT_RANDOM
from zipbridge.levels import distinct_values, find_level
from zipbridge.model.answers.axes import axis_values, crossed_names, find_axis, grouping_terms
from zipbridge.model.answers.estimand import Comparison
from zipbridge.model.answers.grid import check_per
from zipbridge.model.law import Part
from zipbridge.model.specification import thick_levels
from zipbridge.panel.overview import subject_codes, time_columns
from zipbridge.panel.panel import Panel

_MOST_COVARIATES = 6  # that are compared unasked
_OF_A_COMPARISON = ("by", "pairs", "contrasts")


@dataclass(frozen=True)
class Question:
    comparisons: tuple[Comparison, ...]  # one for each column, or interaction, that is compared
    totals: tuple[str, ...]
    sparse: dict[str, list[str]]  # the compared levels that have too few subjects for an error
    reasons: tuple[str, ...]  # for whatever the user did not choose
    per: float | None  # the exposure that rates are given for

    @property
    def compared(self) -> list[str]:
        return list(dict.fromkeys(name for comparison in self.comparisons for name in comparison.columns))


def choose(panel: Panel, formula: Formula, request: Request) -> Question:
    if panel.response in request.totals:
        raise DataError(f"totals= (--totals) names what to sum by, such as the year, not the count {panel.response!r}.")
    check_per(request.per, bool(formula.count.offsets))
    crossings = [crossed_names(name, list(panel.data.columns)) for name in request.compare]
    compare = [[_term(name, panel, formula, "compare") for name in names] for names in crossings]
    totals, reasons = list(request.totals), list[str]()
    implies_comparison = any(getattr(request, name) for name in _OF_A_COMPARISON) or (
        request.reference is not None and request.assume == AT_RANDOM
    )
    if not compare and (not totals or implies_comparison):
        compare = [[name] for name in _default_comparison(panel, formula, request)]
        if not compare and implies_comparison:
            raise DataError(f"The formula {formula.text()} has nothing to compare. Add the treatment to it.")
        if not compare and panel.visits == "shared" and not panel.proportions:
            totals = time_columns(panel)
        reasons.append(_default_reason([names[0] for names in compare], totals))
    at = {_term(name, panel, formula, "at", offsets=True): values for name, values in request.at.items()}
    per = _exposure_unit(formula, request, at)
    common = Comparison(
        (),
        [_term(name, panel, formula, "by") for name in request.by],
        at,
        request.scale or "ratio",
        pairs=request.pairs,
        adjust=request.adjust,
        part=cast(Part, request.part),
        per=per,
    )
    comparisons = [_in_order(replace(common, columns=columns), panel, formula) for columns in compare]
    if comparisons:
        comparisons[0] = _with_reference(comparisons[0], panel, formula, request, reasons)
    if request.scale is None and any(_has_level_of_zeros(one, panel, formula) for one in comparisons):
        comparisons = [replace(one, scale="difference") for one in comparisons]
        reasons.append(f"The table gives differences, since a level whose {noun_of(panel)}s are all 0 has no ratio.")
    for comparison in comparisons:
        if twice := set(comparison.columns) & set(comparison.by):
            raise DataError(f"{twice.pop()!r} is both compared and in by= (--by). Leave it out of one.")
        comparison.check()
    sparse = {name: _sparse(name, panel, formula, request) for one in comparisons for name in one.columns}
    sparse = {name: levels for name, levels in sparse.items() if levels}
    return Question(tuple(comparisons), tuple(totals), sparse, tuple(reasons), per)


def _term(name: str, panel: Panel, formula: Formula, option: str, offsets: bool = False) -> str:
    """The model's column of that name. One that enters only as ``I(phase > 0)`` is compared as that."""
    try:
        found = find_axis(name, formula, panel.data)
    except DataError:
        found = find_column(name, panel.data.columns)
    allowed = formula.covariates if offsets else formula.in_terms
    if found in panel.data and found not in allowed:
        raise DataError(
            f"{option}= (--{option}) names {found!r}, which is not a term of {formula.text()}. Add it to the formula."
        )
    return found if offsets else as_written(found, formula, panel.data)


def as_written(name: str, formula: Formula, data: pd.DataFrame) -> str:
    uses = [variable.text() for variable in formula.variables if name in variable.columns]
    return uses[0] if len(uses) == 1 and uses[0] in grouping_terms(formula, data) else name


def _default_comparison(panel: Panel, formula: Formula, request: Request) -> list[str]:
    """A grouping of the subjects, else one that changes within them, else the measurements, else the time."""
    data, terms = panel.data, [name for name in formula.in_terms if name not in request.by]
    if request.arm in terms:
        return [str(request.arm)]
    clocks = roles.clocks(panel, terms)
    open_to = [name for name in terms if name not in clocks and not roles.is_nuisance(name)]
    open_to = [name for name in open_to if not roles.names_subjects(name, panel, formula)]
    between = [name for name in open_to if fixed_by(data[name], subject_codes(panel))]
    for names in (between, open_to):
        written = [as_written(name, formula, data) for name in names]
        if groups := [name for name in written if not roles.is_measurement(name, formula, data)]:
            # A dose that acts differently in each group is what such a study is about.
            partners = [name for name in written if name in roles.modifiers(groups[0], formula)]
            doses = [name for name in partners if name not in groups and (groups[0],) not in _plain_terms(formula)]
            return doses[:1] or [groups[0], *(name for name in partners if name in groups)]
    if measurements := (between or open_to)[:_MOST_COVARIATES]:
        return measurements
    return [as_written(name, formula, data) for name in clocks[:1] if _time_is_the_question(name, panel, formula)]


def _plain_terms(formula: Formula) -> list[tuple[str, ...]]:
    return [tuple(column for variable in term for column in variable.columns) for term in formula.terms.values()]


def _time_is_the_question(name: str, panel: Panel, formula: Formula) -> bool:
    """As with before and after, or a curve. Otherwise a scheme's totals tell more, if there are any."""
    if panel.proportions:
        return True
    if panel.visits != "shared" or len(panel.times) == 2 or as_written(name, formula, panel.data) != name:
        return True
    return roles.is_measurement(name, formula, panel.data) and roles.freedom(name, formula, panel.data) > 1


def _default_reason(compare: list[str], totals: list[str]) -> str:
    if compare:
        what = f"compares by {listing(compare)}"
    else:
        what = f"gives the {'totals' if totals else 'mean'}, since the formula has no groups to compare"
    return f"No question was given, so the analysis {what}. --compare and --totals choose another."


def _exposure_unit(formula: Formula, request: Request, at: dict[str, Any]) -> float | None:
    """Means are rates, unless the exposure is held at a value or the question is about zeros."""
    if request.per is not None:
        return request.per
    is_held = any(name in at for offset in formula.count.offsets for name in offset.columns)
    return 1 if formula.count.offsets and not is_held and request.part != "zero" and not request.is_bounded else None


def _in_order(comparison: Comparison, panel: Panel, formula: Formula) -> Comparison:
    """After is set against before, whatever the alphabet says. The first column's control is its reference."""
    at, relevelled = dict(comparison.at), _relevelled(formula)
    for place, name in enumerate(comparison.columns):
        if name in panel.data and is_factor(panel.data[name]) and name not in (*at, *relevelled):
            labels = roles.in_natural_order(name, panel)
            if place or not roles.is_control(labels[0]):
                at[name] = labels
    return replace(comparison, at=at)


def _relevelled(formula: Formula) -> list[str]:
    """The columns whose reference the formula names."""
    return [name for one in formula.variables if one.tokens[0].value == "relevel" for name in one.columns]


def _with_reference(
    comparison: Comparison, panel: Panel, formula: Formula, request: Request, reasons: list[str]
) -> Comparison:
    """Or with the user's contrasts. Both are about the first column that is compared."""
    name = comparison.columns[0]
    if request.reference is not None and request.assume == AT_RANDOM:
        replace(comparison, reference=request.reference, contrasts=request.contrasts).check()
    if request.contrasts is not None or request.pairs:
        return replace(comparison, contrasts=request.contrasts)
    levels = distinct_values(axis_values(name, formula, panel.data))[1]
    labels = [label_of(level) for level in levels]
    if request.reference is not None and (request.arm in (None, name) or request.assume == AT_RANDOM):
        return replace(comparison, reference=labels[find_level(request.reference, levels, name)])
    controls = [label for label in labels if roles.is_control(label)]
    if len(controls) == 1 and controls != labels[:1] and name not in (*_relevelled(formula), *request.at):
        reasons.append(f"The reference is {controls[0]!r} because of its name; --reference chooses another.")
        return replace(comparison, reference=controls[0])
    return comparison


def _has_level_of_zeros(comparison: Comparison, panel: Panel, formula: Formula) -> bool:
    name, data = comparison.columns[0], panel.data
    if len(comparison.columns) > 1 or roles.is_measurement(name, formula, data) or comparison.part != "both":
        return False
    codes = distinct_values(axis_values(name, formula, data))[0]
    largest = pd.Series(as_numbers(data[panel.response])).groupby(codes).max()
    return bool((largest.drop(-1, errors="ignore") == 0).any())


def _sparse(name: str, panel: Panel, formula: Formula, request: Request) -> list[str]:
    if roles.is_measurement(name, formula, panel.data):
        return []  # a slope borrows from every value
    codes, levels = distinct_values(axis_values(name, formula, panel.data))
    seen = np.flatnonzero(panel.data[panel.response].notna())
    thick = thick_levels(roles.unit_codes(panel, request.cluster)[seen], [codes[seen]])
    return [label_of(level) for place, level in enumerate(levels) if not thick.get(place, False)]
