"""Signs that a model plainly does not suit its data. Each check gives a sentence with what to try, or nothing."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, stdtrit

from zipbridge.analysis.wording import amount, family_name, joined, noun_of, share
from zipbridge.columns import label_of
from zipbridge.formula.parse import r_name
from zipbridge.model.fitted import Fit
from zipbridge.panel.overview import periods, subject_codes, time_columns
from zipbridge.panel.panel import Panel

ALL_ZERO = "Every observed count is 0, so there is nothing to estimate or compare."
_CLEARLY_LOWER_AIC = 10
_DISPERSION = 2.0
_ZEROS = 0.05  # of all the counts
_COURSE = 1.5  # a factor
_OF_THE_MEAN = 0.2  # a miss smaller than this share of the overall mean is no matter, whatever its factor
_TAILS = 0.1
_CHANCE = 0.001
_FEWEST_SUBJECTS = 5


class Counts(NamedTuple):
    """A likelihood fit to a panel's table."""

    panel: Panel
    fit: Fit

    @property
    def rows(self) -> np.ndarray:
        return self.fit.specification.used

    @property
    def subjects(self) -> np.ndarray:
        return subject_codes(self.panel)[self.rows]


def misfits(counts: Counts, wider: Fit | None) -> list[str]:
    if not counts.fit.specification.y.any():
        return [ALL_ZERO]
    return list(filter(None, [spread(counts.fit, wider), zeros(counts), shape(counts), course(counts)]))


def dispersion(fit: Fit) -> float:
    """Pearson's χ² for each degree of freedom: near 1 if the model's variance is right."""
    return float((fit.residuals() ** 2).sum() / max(fit.nobs - fit.df, 1))


def spread(fit: Fit, wider: Fit | None) -> str:
    """`wider` is the same formula in the family that allows for more spread."""
    if (
        wider is None
        or not (gain := fit.aic - wider.aic) >= _CLEARLY_LOWER_AIC
        or (ratio := dispersion(fit)) < _DISPERSION
    ):
        return ""
    size = f"{amount(ratio, 2)} times" if ratio < 1000 else "over 1,000 times"
    return (
        f"The counts' variance is {size} what the {family_name(fit.family)} model allows. "
        f"Try --family {wider.family} (AIC lower by {gain:,.0f})."
    )


def zeros(counts: Counts) -> str:
    spec = counts.fit.specification
    seen, expected, noun = spec.y == 0, counts.fit.distribution()[1].cumulative(0), noun_of(counts.panel)
    if abs(seen.mean() - expected.mean()) < _ZEROS or not _beyond_chance(seen - expected, counts.subjects, 1):
        return ""
    if not seen.any():
        return f"No {noun} is 0, where the model expects {share(expected.mean())}. Check that zeros were recorded."
    lacks_part = spec.law.zeros.name == "none" and seen.mean() > expected.mean()
    remedy = "Try a zero part: leave '| 0' out of the formula." if lacks_part else "Try --hurdle."
    if counts.panel.proportions:  # whose zero part is a hurdle already
        remedy = "Try other terms in the zero part."
    return f"Of the {noun}s, {share(seen.mean())} are 0, where the model expects {share(expected.mean())}. {remedy}"


def shape(counts: Counts) -> str:
    """Under the model a positive proportion's rank in its own distribution is uniform, so a tenth lie in the tails."""
    spec, rows = counts.fit.specification, counts.fit.distribution()[1]
    inner = (spec.y > 0) & (spec.y < 1)
    if not counts.panel.proportions or not inner.any():
        return ""
    p = rows.lam[inner]
    ranks = betainc(rows.theta * p, rows.theta * (1 - p), spec.y[inner])
    in_tails = np.abs(ranks - 0.5) > (1 - _TAILS) / 2
    if in_tails.mean() < _DISPERSION * _TAILS or not _beyond_chance(in_tails - _TAILS, counts.subjects[inner], 1):
        return ""
    return (
        f"Of the proportions above 0, {share(in_tails.mean())} lie outside the model's {1 - _TAILS:.0%} range. "
        "Try terms for what else sets the rows apart, such as a random term for the subject."
    )


def course(counts: Counts) -> str:
    panel, spec = counts.panel, counts.fit.specification
    if not panel.time_columns:
        return ""
    (when, times), subjects, fitted = periods(panel), counts.subjects, counts.fit.predict().to_numpy()
    order = np.argsort(when[counts.rows], kind="stable")
    places, starts = np.unique(when[counts.rows][order], return_index=True)
    missed = []
    for place, rows in zip(places, np.split(order, starts[1:]), strict=True):
        seen, expected = spec.observed[rows].mean(), fitted[rows].mean()
        far = (
            max(seen, expected) > _COURSE * min(seen, expected)
            and abs(seen - expected) > _OF_THE_MEAN * spec.observed.mean()
        )
        if far and _beyond_chance(spec.observed[rows] - fitted[rows], subjects[rows], len(places)):
            missed.append((abs(seen - expected), seen, expected, place))
    if not missed:
        return ""
    _, seen, expected, place = max(missed)
    remedies = [joined(terms)] if (terms := time_terms(panel, spec.coding.terms)) else []
    if panel.missing.any():  # who was seen changes the mean too
        remedies.append("terms for how the subjects differ")
    found = (
        f"The model misses the course over time, at {len(missed):,} of {len(places):,} times: at {panel.time} "
        f"{label_of(times[place])} the mean is {amount(seen)}, where it expects {amount(expected)}."
    )
    return f"{found} In the formula, try {', or '.join(remedies)}." if remedies else found


def time_terms(panel: Panel, present: list[str]) -> list[str]:
    """The terms that would follow the course more closely than those that are `present`."""
    shape = "factor({})" if panel.visits == "shared" else "poly({}, 3)"
    terms = [shape.format(r_name(name)) for name in time_columns(panel)]
    if len(terms) > 1 and all(term in present for term in terms):
        return [" * ".join(terms)]
    return [term for term in terms if term not in present]


def _beyond_chance(residuals: np.ndarray, subjects: np.ndarray, tests: int) -> bool:
    """A t test on the subjects' sums, with Bonferroni's allowance for the number of such tests."""
    sums = np.bincount(np.unique(subjects, return_inverse=True)[1], residuals)
    if len(sums) < _FEWEST_SUBJECTS:
        return False
    critical = stdtrit(len(sums) - 1, 1 - _CHANCE / 2 / tests)
    return bool(abs(sums.mean()) > critical * sums.std(ddof=1) / np.sqrt(len(sums)))
