"""Says in plain words what is unusual about a fit."""

from collections.abc import Sequence

import numpy as np

from zipbridge.errors import listing
from zipbridge.model.estimate import Estimate

_NO_INFLATION = -13.0  # a logit: pi is below 3e-6


def diagnose(estimate: Estimate, names: Sequence[str], y: np.ndarray, random_sd: float | None) -> list[str]:
    size, terms = len(names), np.array(names)
    aliased = estimate.aliased[:size]
    loose = terms[~estimate.identified[:size] & ~aliased]
    notes = []
    if aliased.any():
        notes.append(
            f"Aliased, so left out and not identified: {listing(terms[aliased], 20)}. "
            "Each is a linear combination of earlier columns."
        )
    if not y.any():
        notes.append("Every response is 0. The fitted mean is 0, and the coefficients are not identified.")
    elif len(loose):
        if estimate.zeta.max() < _NO_INFLATION:
            cause = "no zeros" if y.all() else "no excess zeros: the count part explains all that there are"
            notes.append(f"The response has {cause}. π is 0, so this is a plain count regression.")
            loose_zero = [term for term in loose if term.startswith("zero_")]
            notes.append(f"At that boundary, and so not identified: {listing(loose_zero, 20)}.")
            loose = np.setdiff1d(loose, loose_zero)
        if len(loose):
            notes.append(
                f"Not identified: {listing(loose, 20)}. The likelihood keeps rising, or stays level, as they run off "
                "(separation: some rows are all zeros, or have no excess zeros). Their values mark only where the "
                "solver stopped. Fitted means and the other terms' errors hold; to test these terms use lr_test()."
            )
    if 1e6 < estimate.theta < np.inf and y.any():
        notes.append("theta runs to infinity: there is no overdispersion, and the fit equals the Poisson one.")
    if random_sd is not None and random_sd < 1e-4:
        notes.append("The random intercept's spread is estimated as 0: the fit equals the one without it.")
    if not estimate.converged:
        notes.append(
            f"The solver stopped after {estimate.iterations} iterations without converging. Simplify the model."
        )
    return notes
