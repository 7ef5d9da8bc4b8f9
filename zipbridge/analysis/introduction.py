"""What a first page says around its findings: what was asked, of which data, and by which analysis."""

from collections.abc import Sequence

from zipbridge.analysis.answers.answer import Answer
from zipbridge.analysis.fits import Fits
from zipbridge.analysis.roles import columns_behind
from zipbridge.analysis.wording import joined, model_name
from zipbridge.errors import plural
from zipbridge.model.description import describe_analysis
from zipbridge.model.solution import Solution
from zipbridge.panel.overview import extent


def introduction(fits: Fits, answers: Sequence[Answer]) -> list[str]:
    lines = [f"{'It also' if place else 'This analysis'} {answer.asked()}." for place, answer in enumerate(answers)]
    return [*lines, f"The data are {described_data(fits)}.", *fits.question.reasons]


def how(fits: Fits) -> str:
    """Which analysis it was, what it allows for, and what was chosen."""
    first = fits.solutions[0]
    behind = [column for name in fits.question.compared for column in columns_behind(name, fits.formula)]
    others = [name for name in fits.formula.in_terms if name not in behind]
    if fits.baseline is not None:
        others.append(f"each subject's {fits.noun} at {fits.baseline.label}")
    lines = [
        _in_users_words(describe_analysis(first).plain, fits),
        f"It allows for {joined(others)}." if others else "",
        _model(fits),
    ]
    boundaries = estimator_notes(first) if first.estimate.converged else []
    return " ".join(filter(None, [*lines, censoring(fits), *boundaries, _idle_zero_part(fits)]))


def censoring(fits: Fits) -> str:
    spec = fits.likelihood.specification
    if not fits.request.of_proportions or not (ones := int((spec.y == 1).sum())):
        return ""
    limit = 100 * float(spec.coding.ceiling or 1)
    return f"A value of 100%, as in {plural(ones, 'row')}, is taken only to lie above {limit:.10g}%: it is censored."


def _in_users_words(sentence: str, fits: Fits) -> str:
    """A wide table's subjects are known by a column that was made up for them."""
    name = ":".join(fits.units)
    is_made_up = name == "row" and not fits.request.cluster
    return sentence.replace("each row", "each subject") if is_made_up else sentence


def described_data(fits: Fits) -> str:
    panel, groups = fits.panel, [*fits.request.cluster, *fits.formula.grouping_columns, *fits.request.random]
    if groups and not panel.subject_columns:
        return f"{plural(len(panel.data), 'row')}, grouped by {joined(dict.fromkeys(groups))}"
    if fits.request.cluster:
        units = len(panel.data[list(fits.request.cluster)].drop_duplicates())
        return f"{extent(panel)}, in {plural(units, 'cluster')} ({' with '.join(fits.request.cluster)})"
    return extent(panel)


def _model(fits: Fits) -> str:
    name = model_name(fits.likelihood)
    if fits.question.comparisons and not fits.rests_on_likelihood:
        return f"It does not assume a distribution. The counts are also described by a {name}."
    if fits.choice.was_chosen and fits.request.of_proportions:
        zero = fits.likelihood.specification.coding.formula.zero.text()
        return f"The model is a {name}. Its zero part, '| {zero}', was chosen to suit the proportions."
    if fits.choice.was_chosen:
        return f"A {name} was chosen to suit the counts; --family names another."
    return f"The model is a {name}."


def estimator_notes(fit: Solution) -> list[str]:
    """As of a variance at 0, or why the fit did not converge."""
    return list(fit.specification.estimator.notes(fit.estimate, fit.solved.state))


def _idle_zero_part(fits: Fits) -> str:
    spec = fits.likelihood.specification
    if spec.law.zeros.name == "inflated" and spec.y.all():
        return f"No observed {fits.noun} is 0, so the zero part does nothing: '| 0' gives the same model."
    return ""
