"""Which kind of answer a question gets."""

from dataclasses import replace

from zipbridge.analysis import roles
from zipbridge.analysis.answers.answer import Answer
from zipbridge.analysis.answers.compared import Compared
from zipbridge.analysis.answers.curve import Curve
from zipbridge.analysis.answers.interaction import Interaction
from zipbridge.analysis.answers.levels import Levels
from zipbridge.analysis.answers.overall import Overall
from zipbridge.analysis.answers.several import Several
from zipbridge.analysis.answers.totals import Totals
from zipbridge.analysis.answers.within import Within
from zipbridge.analysis.fits import Fits
from zipbridge.analysis.question import as_written
from zipbridge.model.answers.estimand import Comparison

_MOST_GROUPS = 24  # that an effect is given within, unasked


def answers_to(fits: Fits) -> list[Answer]:
    """The comparisons come before the totals."""
    parts = [_answer(fits, comparison) for comparison in fits.question.comparisons]
    answers: list[Answer] = [Several(fits, parts)] if len(parts) > 1 else list(parts)
    if fits.question.totals:
        answers.append(Totals(fits))
    return answers or [Overall(fits)]


def _answer(fits: Fits, comparison: Comparison) -> Compared:
    first, *others = comparison.columns
    by = list(comparison.by) or ([] if others else _modifiers(fits, comparison))
    at = dict(comparison.at)
    for name in [*by, *(comparison.columns if others else ())]:
        if name not in at and roles.is_measurement(name, fits.modelled_formula, fits.seen):
            at[name] = roles.typical_values(fits.seen[name], only_two=name not in by)
    comparison = replace(comparison, by=by, at=at)
    if others:
        return Interaction(fits, comparison)
    if roles.is_measurement(first, fits.modelled_formula, fits.seen):
        return Curve.of(fits, comparison)
    return Within(fits, comparison) if by else Levels(fits, comparison)


def _modifiers(fits: Fits, comparison: Comparison) -> list[str]:
    """The other treatments that the effect may vary with. One average over them would hide that."""
    formula, data, chosen, groups = fits.modelled_formula, fits.seen, [], 1
    for name in roles.modifiers(comparison.columns[0], formula):
        if name in comparison.at or name not in fits.panel.data or name in roles.clocks(fits.panel, [name]):
            continue
        if roles.is_nuisance(name) or roles.names_subjects(name, fits.panel, formula):
            continue
        name = as_written(name, formula, data)
        size = roles.number_of_values(name, formula, data)
        if groups * size <= _MOST_GROUPS:
            chosen.append(name)
            groups *= size
    return chosen
