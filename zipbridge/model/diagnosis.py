"""Says in plain words what is unusual about a fit."""

import numpy as np

from zipbridge.errors import listing
from zipbridge.model.solution import Solution
from zipbridge.model.zeros.inflated import INFLATED

_NO_INFLATION = -13.0  # a logit: pi is below 3e-6
_NO_OVERDISPERSION = 1e6  # a θ beyond this is where the solver stopped on its way to infinity
_SEPARATION = {
    "inflated": "some rows are all zeros, or have no excess zeros",
    "hurdle": "some rows are all zeros, have no zeros, or have no count above 1",
    "none": "some rows are all zeros",
}


def diagnose(fit: Solution) -> list[str]:
    spec, found = fit.specification, fit.estimate
    terms, y = np.array(spec.coding.names), spec.y
    aliased = found.aliased[: len(terms)]
    loose = terms[~found.identified[: len(terms)] & ~aliased]
    notes = []
    if aliased.any():
        notes.append(
            f"Aliased, so left out and not identified: {listing(terms[aliased], 20)}. "
            "Each is a linear combination of earlier columns."
        )
    if y.any() and spec.coding.formula.random and not found.converged:  # then nothing is identified, for that reason
        return notes + spec.estimator.notes(found, fit.solved.state)
    if not y.any():
        notes.append("Every response is 0. The fitted mean is 0, and the coefficients are not identified.")
    elif len(loose):
        if spec.law.zeros is INFLATED and found.zeta.max() < _NO_INFLATION:
            cause = "no zeros" if y.all() else "no excess zeros: the count part explains all that there are"
            notes.append(f"The response has {cause}. π is 0, so this is a plain count regression, as '| 0' gives.")
            loose_zero = [term for term in loose if term.startswith("zero_")]
            notes.append(f"At that boundary, and so not identified: {listing(loose_zero, 20)}.")
            loose = np.setdiff1d(loose, loose_zero)
        if len(loose):
            at_ceiling = ", or are all at their ceiling" if spec.law.family.bounded else ""
            notes.append(
                f"Not identified: {listing(loose, 20)}. The likelihood keeps rising, or stays level, as they run off "
                f"(separation: {_SEPARATION[spec.law.zeros.name]}{at_ceiling}). Their values mark only where the "
                "solver stopped. Fitted means and the other terms' errors hold; to test these terms use lr_test()."
            )
    if _NO_OVERDISPERSION < found.theta < np.inf and y.any() and spec.law.family.limit is not None:
        limit = spec.law.family.limit.replace("poisson", "Poisson")
        notes.append(f"theta runs to infinity: there is no overdispersion, and the fit equals the {limit} one.")
    if y.any():
        notes += spec.estimator.notes(found, fit.solved.state)
    if not found.converged:
        notes.append(f"The solver stopped after {found.iterations} iterations without converging. Simplify the model.")
    return notes + single_cluster_note(fit)


def single_cluster_note(fit: Solution) -> list[str]:
    spec, coefficients = fit.specification, fit.coefficients
    lacking = np.array(spec.coding.names)[np.isnan(coefficients.variances) & ~np.isnan(coefficients.values)]
    if not len(lacking):
        return []
    if not len(fit.uncertainty.full_leverage.clusters):
        return [f"No error for {listing(lacking, 5)}: the clusters do not vary at all in that respect."]
    return [
        f"No error for {listing(lacking, 5)}: each rests on a single {spec.cluster}, and a clustered error needs "
        "several to compare. The other terms' errors hold."
    ]
