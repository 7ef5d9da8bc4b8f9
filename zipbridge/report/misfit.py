"""Signs that a model plainly does not suit its data."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from zipbridge.columns import label_of
from zipbridge.formula.parse import r_name
from zipbridge.model.fitted import Fit
from zipbridge.panel.overview import periods, subject_codes, time_columns
from zipbridge.panel.panel import Panel
from zipbridge.report.question import is_graded
from zipbridge.report.wording import FAMILY_NAMES, amount, joined, level_name, share

CLEARLY_LOWER_AIC = 10
_DISPERSION = 2.0
_ZEROS = 0.05  # of all the counts
_COURSE = 1.5  # a factor
_ENOUGH = 50  # individuals counted at a level
_CHANCE = 0.001


def misfits(panel: Panel, observed: Fit, families: Mapping[str, Fit], compared: Iterable[str] = ()) -> list[str]:
    """A sentence for each, with what to try."""
    if not observed.specification.y.any():
        return ["Every observed count is 0, so there is nothing to estimate or compare."]
    stopped = "" if observed.converged else "The fit did not converge. Try a model with fewer terms."
    lines = [stopped, _spread(observed, families), _zeros(panel, observed), _course(panel, observed)]
    lines += [_levels(observed, name) for name in compared]
    return [line for line in lines if line]


def dispersion(fit: Fit) -> float:
    """Pearson's χ² for each degree of freedom: near 1 if the model's variance is right."""
    return float((fit.residuals() ** 2).sum() / max(fit.nobs - fit.df, 1))


def _spread(observed: Fit, families: Mapping[str, Fit]) -> str:
    gain = observed.aic - families.get("negbin", observed).aic
    if gain < CLEARLY_LOWER_AIC or (ratio := dispersion(observed)) < _DISPERSION:
        return ""
    plain = observed.specification.law.zeros.name == "none"
    effect = "The intervals allow for that" + ("" if plain else ", but it can bias the estimates")
    size = f"{amount(ratio, 2)} times" if ratio < 1000 else "over 1,000 times"
    return (
        f"The counts' variance is {size} what the {FAMILY_NAMES[observed.family]} model allows. {effect}. "
        f"Try --family negbin (AIC lower by {gain:,.0f})."
    )


def _zeros(panel: Panel, observed: Fit) -> str:
    spec = observed.specification
    seen, expected = spec.y == 0, observed.distribution()[1].cumulative(0)
    beyond = _beyond_chance(seen - expected, subject_codes(panel)[spec.used], 1)
    if not beyond or abs(seen.mean() - expected.mean()) < _ZEROS:
        return ""
    if not seen.any():
        return f"No count is 0, where the model expects {share(expected.mean())}. Check that zeros were recorded."
    lacks_part = spec.law.zeros.name == "none" and seen.mean() > expected.mean()
    remedy = "Try a zero part, such as '| 1'." if lacks_part else "Try --hurdle, with '| 1' or more terms."
    return f"Of the counts, {share(seen.mean())} are 0, where the model expects {share(expected.mean())}. {remedy}"


def _course(panel: Panel, observed: Fit) -> str:
    spec = observed.specification
    (when, times), subjects, fitted = periods(panel), subject_codes(panel)[spec.used], observed.predict().to_numpy()
    order = np.argsort(when[spec.used], kind="stable")
    places, starts = np.unique(when[spec.used][order], return_index=True)
    missed = []
    for place, rows in zip(places, np.split(order, starts[1:]), strict=True):
        seen, expected = spec.y[rows].mean(), fitted[rows].mean()
        far = max(seen, expected) > _COURSE * min(seen, expected) and abs(seen - expected) > 0.2 * spec.y.mean()
        if far and _beyond_chance(spec.y[rows] - fitted[rows], subjects[rows], len(places)):
            missed.append((abs(seen - expected), seen, expected, place))
    if not missed:
        return ""
    _, seen, expected, place = max(missed)
    columns = time_columns(panel)
    terms = [f"poly({r_name(name)}, 3)" if panel.visits != "shared" else f"factor({r_name(name)})" for name in columns]
    if len(terms) > 1 and all(term in spec.coding.terms for term in terms):
        terms = [" * ".join(terms)]
    remedy = [joined(term for term in terms if term not in spec.coding.terms)]
    remedy += ["terms for how the subjects differ"] * bool(panel.missing.any())  # who was seen changes the mean too
    tried = ", or ".join(filter(None, remedy))
    return (
        f"The model misses the course over time, at {len(missed):,} of {len(places):,} times: at {panel.time} "
        f"{label_of(times[place])} the mean count is {amount(seen)}, where it expects {amount(expected)}."
        + f" In the formula, try {tried}."
        * bool(tried)
    )


def _levels(observed: Fit, name: str) -> str:
    """A level has its own term, so this is no matter of chance: the answer then depends on the family and the terms."""
    spec = observed.specification
    if is_graded(spec.data[name], spec.coding.formula):
        return ""
    counts = pd.DataFrame({"seen": spec.y, "expected": observed.predict().to_numpy()})
    groups = counts.groupby(spec.data[name][spec.used].to_numpy(object), sort=False)
    means = groups.mean()[groups["seen"].sum() >= _ENOUGH]
    factors = np.abs(np.log(means["expected"] / means["seen"]))
    if not factors.max() > np.log(_COURSE):
        return ""
    level, (seen, expected) = factors.idxmax(), means.loc[factors.idxmax()]
    return (
        f"For {level_name(name, level)} the model expects a mean of {amount(expected)}, where the counts average "
        f"{amount(seen)}. Try a Poisson model with '| 0' and a term for each level, which keeps their means."
    )


def _beyond_chance(residuals: np.ndarray, subjects: np.ndarray, tests: int) -> bool:
    """A t test on the subjects' sums, with Bonferroni's allowance for the number of such tests."""
    sums = np.bincount(np.unique(subjects, return_inverse=True)[1], residuals)
    if len(sums) < 5:
        return False
    critical = stdtrit(len(sums) - 1, 1 - _CHANCE / 2 / tests)
    return bool(abs(sums.mean()) > critical * sums.std(ddof=1) / np.sqrt(len(sums)))
