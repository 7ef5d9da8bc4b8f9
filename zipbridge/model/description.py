"""Which analysis a fit was: in plain words, and for a paper's methods."""

from typing import NamedTuple

from zipbridge.errors import listing
from zipbridge.model.gee.correlated import CorrelatedGee
from zipbridge.model.gee.nested import NestedGee
from zipbridge.model.solution import Solution
from zipbridge.model.uncertainty.containment import Containment

_MOST_SHRINKAGE = 0.8  # of a variance by maximum likelihood: a nominal 5% test then rejects about 8% of true nulls


class Description(NamedTuple):
    plain: str
    technical: str


_PLAIN_CORRELATIONS = {
    "exchangeable": "any two counts of one {} as equally alike",
    "ar1": "the counts of one subject as more alike the closer they are in time",
}
_ERRORS = {
    "model": "Standard errors are the model's own.",
    "sandwich": "Standard errors are the sandwich's, clustered by {} (Liang and Zeger 1986).",
    "jackknife": "Standard errors are the jackknife's, leaving out each {} in turn.",
    "linearised": "Standard errors are the jackknife's, leaving out each {}, with one Newton step for each refit.",
    "design": (
        "Standard errors are the bias-reduced sandwich's, clustered by {} (Bell and McCaffrey 2002), with "
        "Satterthwaite's degrees of freedom for each contrast, and Tipton and Pustejovsky's (2015) for joint tests."
    ),
}


def describe_analysis(fit: Solution) -> Description:
    """`fit` is the one that means and comparisons come from."""
    spec, estimator = fit.specification, fit.specification.estimator
    if isinstance(estimator, NestedGee):
        return _nested(spec.cluster, estimator.subjects is not None)
    errors = _ERRORS[fit.uncertainty.method].format(spec.cluster)
    scatter = f" Its intervals rest on how each {spec.cluster} differs from the others." if spec.cluster else ""
    if isinstance(estimator, CorrelatedGee):
        name = estimator.correlation.name
        source = "Liang and Zeger 1986" if spec.law.zeros.name == "none" else "Hall and Zhang 2004"
        return Description(
            f"The analysis is a GEE that takes {_PLAIN_CORRELATIONS[name].format(spec.cluster)}.{scatter}",
            f"The model was fitted by generalised estimating equations ({source}), with an {name} working correlation "
            f"and an estimated scale. {errors}",
        )
    groups = [spec.random] if spec.random else list(dict.fromkeys(one.label for one in spec.coding.formula.random))
    if not groups:
        kind = "regression of proportions" if spec.law.family.bounded else "count regression"
        return Description(
            f"The analysis is a {kind} that weighs the rows as if they were independent.{scatter}",
            f"The model was fitted by maximum likelihood for independent rows. {errors}",
        )
    if fit.uncertainty.by_design:
        scatter = " Its intervals are the model's own, on degrees of freedom from the design."
        errors += " Degrees of freedom are those of the design's strata, combined as by Satterthwaite (1946)."
    how = "adaptive Gauss–Hermite quadrature" if spec.random else "the Laplace approximation"
    return Description(
        f"The analysis is a mixed model, with random effects of {listing(groups)}.{scatter}",
        f"The model was fitted by maximum likelihood, with {how} for the effects of {listing(groups)}. {errors}",
    )


def _nested(cluster: str | None, has_subjects: bool) -> Description:
    unit = cluster or "row"
    plain = f"The analysis compares mean counts, with each {unit} as one unit of evidence"
    plain += ", however often it was counted." if cluster else "."
    effects = ["each count", *(["each subject"] if has_subjects else []), *([f"each {cluster}"] if cluster else [])]
    return Description(
        plain,
        "The log of the overall mean was fitted by generalised estimating equations (Liang and Zeger 1986), with the "
        f"working covariance of Poisson counts under multiplicative effects of {' and of '.join(effects)} (Thall and "
        f"Vail 1990). Standard errors are the bias-reduced sandwich's by {unit} (Bell and McCaffrey 2002), moderated "
        "towards the pooled variance between those units (after Smyth 2004). Each contrast has Satterthwaite's degrees "
        "of freedom, and joint tests are F tests that match the two moments of Kenward and Roger (1997).",
    )


def random_effects_cautions(fit: Solution) -> list[str]:
    """Why the model's own errors may be too small, which degrees of freedom from the design do not mend."""
    if not fit.uncertainty.groupings:
        return []
    freedom = fit.degrees_of_freedom
    assert isinstance(freedom, Containment)
    notes = []
    for grouping, _, df, fixed in freedom.count_strata:
        if not grouping.is_random:
            notes.append(
                f"The errors take no account of what the counts of one {grouping.label} share, and so may be too "
                f"small. Add (1 | {grouping.label}) to the formula."
            )
        elif grouping.slope is None and df < _MOST_SHRINKAGE * (df + fixed):
            notes.append(
                f"The fixed terms leave {max(df, 0):,} of the {df + fixed:,} degrees of freedom between the groups of "
                f"{grouping.label}. Maximum likelihood then underestimates their variance, so errors of comparisons "
                "between them run small. The analysis without random terms allows for that."
            )
    return notes
