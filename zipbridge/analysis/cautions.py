"""What must be read before the conclusions. It speaks only of what the answer rests on."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zipbridge.analysis import misfit, roles
from zipbridge.analysis.clustering import OF_AN_ANALYSIS
from zipbridge.analysis.family import count_part
from zipbridge.analysis.fits import Fits
from zipbridge.analysis.introduction import estimator_notes
from zipbridge.analysis.quiet import quietly
from zipbridge.analysis.uncounted import why_not_identified
from zipbridge.analysis.wording import ALPHA, amount, joined, p_is, value_of
from zipbridge.columns import fixed_by, label_of
from zipbridge.errors import Caution, DataError
from zipbridge.formula.parse import columns_of, r_name
from zipbridge.model.answers.estimand import Comparison, Estimated
from zipbridge.model.answers.ties import nested_within
from zipbridge.model.description import random_effects_cautions
from zipbridge.model.fit import fit
from zipbridge.model.fitted import Fit
from zipbridge.panel.overview import subject_codes, time_codes

_STARTS_APART = 0.01  # a p-value. Randomised arms fall below it once in a hundred trials.
_MOVES = 0.5  # standard errors: a misfit that moves the answer less is left to the section on the model
_MOVES_AT_LEAST = 0.1  # of a ratio


class Doubt(NamedTuple):
    title: str
    text: str

    def __str__(self) -> str:
        return f"{self.title}: {self.text}"


def doubts(fits: Fits, comparison: Comparison | None, means: pd.DataFrame | None) -> list[Doubt]:
    """`comparison` is the first that the answer makes with the formula's model, if any, and `means` are its means."""
    if not fits.panel.data[fits.panel.response].fillna(0).any():
        return [Doubt("There are no counts", misfit.ALL_ZERO)]
    found = [] if comparison is None else [*_of_the_design(fits, comparison), *_of_the_model(fits, comparison)]
    if means is not None and means["estimate"].isna().any():
        found.append(Doubt("Some means are not identified, and are left out below", why_not_identified(fits)))
    if unnamed := roles.likely_subjects(fits.panel, fits.request.columns(fits.formula)):
        text = (
            f"No subject was named, yet {unnamed[0]} has the same value in several rows. If those belong together, the "
            f"intervals below are too narrow: give --subject {unnamed[0]}."
        )
        found.append(Doubt("The rows are taken to be independent", text))
    found += [*_numbered_blocks(fits), *_shrunk_by_the_imputations(fits)]
    if fits.baseline is not None and not fits.ties_rows:
        text = (
            f"This model takes the rows to be independent, so a subject's {fits.noun} at {fits.baseline.label} does "
            "not bear on its later ones. Add a random term for the subject to the formula, as in (1 | plot)."
        )
        found.append(Doubt("The baseline adjusts nothing", text))
    for name, levels in fits.question.sparse.items():
        few = f"{len(levels):,} levels of {name} have" if len(levels) > 1 else f"{name} {levels[0]} has"
        text = (
            f"{few} {fits.noun}s from fewer than three. The errors come from how subjects differ, so such a level's "
            "interval and p-value cannot be trusted. No conclusion is drawn from them, and no joint test is given."
        )
        found.append(Doubt("Too few subjects", text))
    if fits.draws is not None and not fits.draws.check.passed:
        table = fits.draws.check.table
        poor = joined(table["measure"][~table["passed"]])
        found.append(
            Doubt("The imputations failed their self-check", f"They are poor on {poor}, so the answer may be too.")
        )
    if fits.draws is not None:
        notes = [note for note in fits.draws.completions.prepared.notes if note not in fits.draws.panel.notes]
        found += [Doubt("The imputations may be implausible", note) for note in notes if isinstance(note, Caution)]
    return found


def _numbered_blocks(fits: Fits) -> Iterator[Doubt]:
    formula = fits.formula
    for name in formula.in_terms:
        is_bare = r_name(name) in formula.terms
        if is_bare and roles.is_nuisance(name) and roles.is_measurement(name, formula, fits.panel.data):
            text = (
                "It is fitted as a straight line through its numbers. If those only name the groups, write "
                f"factor({r_name(name)})."
            )
            yield Doubt(f"{name} is taken as a measurement", text)


def _shrunk_by_the_imputations(fits: Fits) -> Iterator[Doubt]:
    if fits.draws is None:
        return
    completions, formula = fits.draws.completions, fits.formula
    compared = {column for name in fits.question.compared for column in roles.columns_behind(name, formula)}
    for label in completions.draws.random_terms:
        if compared & set(columns_of(completions.prepared.coding.formula.terms[label])):
            text = (
                "It has too many levels for the imputations to estimate each alone. So the imputed values are more "
                "alike than the levels may be, and differences in this term are somewhat understated."
            )
            yield Doubt(f"{label} was shrunk where values are missing", text)


def _of_the_design(fits: Fits, comparison: Comparison) -> Iterator[Doubt]:
    name, panel = comparison.columns[0], fits.panel
    if name not in panel.data or roles.is_measurement(name, fits.formula, panel.data):
        return
    if (
        len(comparison.columns) == 1
        and len(panel.time_columns) == 1
        and fixed_by(panel.data[name], subject_codes(panel))
    ):
        yield from _about_the_start(fits, name)
    units = roles.unit_codes(panel, fits.request.cluster)
    for inner in nested_within(name, fits.modelled_formula, fits.seen) if len(comparison.columns) == 1 else ():
        sites = pd.factorize(panel.data[inner])[0]
        if panel.data[inner].nunique() > panel.data[name].nunique() and not fixed_by(pd.Series(units), sites):
            text = (
                f"Each {inner} lies within one {name}, and has a term of its own. So the comparison is of these "
                f"{sites.max() + 1:,} alone, and part of it may be how they happen to differ. To speak of others like "
                f"them, give --cluster {inner}."
            )
            yield Doubt(f"{inner} is nested in {name}", text)


def _about_the_start(fits: Fits, name: str) -> Iterator[Doubt]:
    panel, baseline, times = fits.panel, fits.baseline, time_codes(fits.panel)
    first = panel.data[panel.time_columns[0]].iloc[int(times.argmin())]
    is_held = panel.time_columns[0] in (*fits.request.at, *fits.request.by)
    if baseline is None and (is_held or not times.any() or not roles.is_before(label_of(first))):
        return
    p_value = _start_alike(fits, name, times == 0 if baseline is None else ~baseline.later)
    if baseline is None and p_value >= ALPHA:
        text = (
            f"The levels of {name} start alike there ({p_is(p_value)}), yet the answer averages it with the later "
            f"times, which dilutes an effect. If it came before treatment, give --baseline {value_of(first)}."
        )
        yield Doubt(f"{panel.time} {value_of(first)} looks like a baseline", text)
    elif baseline is not None and p_value < _STARTS_APART:
        text = (
            f"They differ at {baseline.label} ({p_is(p_value)}). Adjusting for a baseline suits a randomised trial. In "
            f"another study, compare the changes: leave out --baseline and give --compare {name}:{baseline.time}."
        )
        yield Doubt(f"The levels of {name} do not start alike", text)


@quietly
def _start_alike(fits: Fits, name: str, rows: np.ndarray) -> float:
    """The p-value of the levels' means among these rows; NaN if they allow no test."""
    formula, data = fits.formula, fits.panel.data[rows].dropna(subset=fits.formula.covariates)
    terms = " + ".join([f"factor({r_name(name)})", *(offset.text() for offset in formula.count.offsets)])
    if not data[formula.response].fillna(0).any():
        return 1.0
    zero, family = "0", dict[str, Any]()
    if fits.request.of_proportions:
        zero = "1" if (data[formula.response] == 0).any() else "0"
        family = {"family": fits.request.family, "out_of": fits.request.out_of}
    with suppress(DataError):
        text = f"{r_name(formula.response)} ~ {terms} | {zero}"
        found = fit(text, data, cluster=list(fits.units), errors=OF_AN_ANALYSIS, **family)
        test = Estimated.of(Comparison([name]), found.evidence).test
        return np.nan if test is None else test.p_value
    return np.nan


def _of_the_model(fits: Fits, comparison: Comparison) -> Iterator[Doubt]:
    request, own = fits.request, fits.likelihood
    solutions = fits.solutions
    if stopped := [one for one in solutions if not one.estimate.converged]:
        reasons = " ".join(estimator_notes(stopped[0]))
        yield Doubt("The fit did not converge", reasons or "Try a model with fewer terms.")
    if not own.converged:
        return
    if cautions := random_effects_cautions(solutions[0]):
        yield Doubt("The errors may be too small", " ".join(cautions))
    counts = misfit.Counts(fits.panel, own)
    lines = []
    if request.family not in (None, wider := fits.candidates[-1]):
        lines.append(misfit.spread(own, fits.likelihood_of(own.formula, wider)))
    if request.family is not None or fits.rests_on_likelihood:
        lines += [misfit.zeros(counts), misfit.shape(counts)]
    if (missed := misfit.course(counts)) and _course_matters(fits, comparison):
        lines.append(missed)
    if any(lines):
        yield Doubt("The model does not suit these data", " ".join(filter(None, lines)))
    if own.specification.law.zeros.name != "none" and comparison.part == "both":
        yield from _bent_means(fits, comparison)


def _course_matters(fits: Fits, comparison: Comparison) -> bool:
    """If the question is about time, or following the course more closely would move the answer."""
    asked = [*comparison.columns, *comparison.by, *roles.modifiers(comparison.columns[0], fits.modelled_formula)]
    formula = fits.likelihood.specification.coding.formula
    terms = misfit.time_terms(fits.panel, fits.likelihood.specification.coding.terms)
    if roles.clocks(fits.panel, [*asked, *comparison.at]):
        return True
    if not terms or _at_the_same_times(fits, comparison):
        return False
    with suppress(DataError):
        zero = formula.zero.text() if fits.rests_on_likelihood else "0"
        options = {} if fits.rests_on_likelihood else {"hurdle": False}
        texts = (f"{' + '.join([count_part(formula), *more])} | {zero}" for more in ([], terms))
        as_it_is, closer = (fits.fit_to(fits.seen, text, **options) for text in texts)
        return _moved(comparison, as_it_is, closer) is not None
    return True


def _at_the_same_times(fits: Fits, comparison: Comparison) -> bool:
    """If every level has every time, a mean over those times is right whatever its course."""
    panel, subjects = fits.panel, subject_codes(fits.panel)
    is_whole = panel.visits == "shared" and panel.planned.all() and not panel.lacks_rows
    columns = (column for name in comparison.columns for column in roles.columns_behind(name, fits.formula))
    return bool(is_whole) and all(fixed_by(panel.data[column], subjects) for column in columns)


def _bent_means(fits: Fits, comparison: Comparison) -> Iterator[Doubt]:
    """A zero part that lacks the compared term forces each level to have the same share of structural zeros."""
    formula, names = fits.likelihood.specification.coding.formula, comparison.columns
    in_zero_part = {column for variable in formula.zero.variables for column in variable.columns}
    if in_zero_part.issuperset(column for name in names for column in roles.columns_behind(name, formula)):
        return
    if fits.request.of_proportions:
        yield from _bent_proportions(fits, comparison)
        return
    try:
        moved = _moved(comparison, fits.likelihood, fits.fit_to(fits.seen, f"{count_part(formula)} | 0", hurdle=False))
    except DataError:  # the comparison needs a term of the zero part
        return
    if moved is None:
        return
    contrast, bent, straight = moved
    text = (
        f"With it the model gives {amount(bent)} for {contrast}, where the counts themselves give {amount(straight)}. "
    )
    if fits.rests_on_likelihood:
        text += f"The answer below rests on it. Write '| 0', or put {joined(names)} in the zero part too."
    else:
        text += "The answer below does not rest on it, but the model's two parts do."
    yield Doubt(f"The zero part '| {formula.zero.text()}' bends the means", text)


def _bent_proportions(fits: Fits, comparison: Comparison) -> Iterator[Doubt]:
    """A beta model cannot do without its zero part, so it is set against one that has the compared terms."""
    formula = fits.likelihood.specification.coding.formula
    behind = {column for name in comparison.columns for column in roles.columns_behind(name, formula)}
    terms = [one.text() for one in formula.count.variables if behind & set(one.columns)]
    with suppress(DataError):
        wider = fits.fit_to(fits.seen, f"{count_part(formula)} | {' + '.join([formula.zero.text(), *terms])}")
        if (moved := _moved(comparison, fits.likelihood, wider)) is not None:
            contrast, bent, free = moved
            text = (
                f"With it the model gives {amount(bent)} for {contrast}, and with {joined(terms)} in the zero part "
                f"too, {amount(free)}. The answer below rests on it. Try the second."
            )
            yield Doubt(f"The zero part '| {formula.zero.text()}' bends the means", text)


def _moved(comparison: Comparison, doubted: Fit, trusted: Fit) -> tuple[str, float, float] | None:
    """The comparison on which two fits differ most, with both values, if they differ enough to matter."""
    one, other = (Estimated.of(comparison, fit.evidence).table for fit in (doubted, trusted))
    change = (one["estimate"] - other["estimate"]).abs()
    shifts = (change / other["std_error"]).where(change > _MOVES_AT_LEAST * other["estimate"].abs())
    if not shifts.max() > _MOVES:
        return None
    place = shifts.idxmax()
    return one["contrast"][place], one["estimate"][place], other["estimate"][place]
