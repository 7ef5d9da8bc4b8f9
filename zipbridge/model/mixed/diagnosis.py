"""Says in plain words what is unusual about a fit's random terms, and what to try."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from zipbridge.errors import listing
from zipbridge.model.components import VarianceComponent
from zipbridge.model.estimate import Estimate
from zipbridge.model.mixed.structure import Structure, Term
from zipbridge.model.solver.newton import Optimum

NO_SPREAD = 1e-3  # a standard deviation below this, of a predictor, is where the solver stopped on its way to 0
_STILL = 1e-2  # the change in a covariance over a step of length 1
_NEARLY_AS_HIGH = 3.0  # in log-likelihood: at least a twentieth as likely
_FEW_GROUPS = 5  # the usual rule of thumb for estimating a variance
# Beyond this on the logit scale nearly every group is all zeros or has none, and its integrand is far from normal.
_RUNAWAY_SD = 5.0


def why_not_converged(singular: bool) -> str:
    failed = "The mixed model did not converge, so it has no errors, tests or means"
    if not singular:
        return f"{failed}. Try fewer random terms, uncorrelated slopes with '||', or a simpler zero part such as '| 1'."
    return (
        f"{failed}. A group with nearly all zeros may have a low rate or many structural zeros, and where both are "
        "about as likely the Laplace approximation breaks down. Try the zero part without random terms, a hurdle, or "
        "'| 0' with the negative binomial. For one intercept, random= (zipbridge fit --random) needs no such "
        "approximation."
    )


def diagnose(structure: Structure, estimate: Estimate, components: list[VarianceComponent]) -> list[str]:
    notes, factor = [], structure.factor(estimate.params[estimate.blocks.variance])
    for term, component in zip(structure.terms, components, strict=True):
        where = f"{term.written.text()} in the {term.part} part"
        if not is_determined(structure, estimate, term):
            notes.append(
                f"The data do not determine the variance of {where}, as when two terms have the same groups, or a "
                "group has too few rows for its effects. Leave it out."
            )
        elif boundary := _boundary(term, component, factor[term.slots, term.slots], where):
            notes.append(boundary)
        if term.part == "zero" and np.linalg.norm(factor[term.slots]) > _RUNAWAY_SD:
            notes.append(
                f"The standard deviation of {where} is so large that the Laplace approximation is poor, and the zero "
                "part's coefficients and the means may be far off. Compare with the fit without that term."
            )
    sizes = {term.grouping.levels.name: len(term.grouping.levels) for term in structure.terms}
    if few := [f"{label} ({size})" for label, size in sizes.items() if size < _FEW_GROUPS]:
        notes.append(
            f"Few groups: {listing(few)}. A variance from under {_FEW_GROUPS} is rough, and tends to be too small. "
            "Such groups may be better as a fixed factor."
        )
    return notes


def other_maximum(estimate: Estimate, best: Optimum, others: Sequence[Optimum]) -> list[str]:
    """A note if one is nearly as high, and has some count coefficient more than an error away."""
    block = estimate.blocks.count
    for other in others:
        moved = np.abs((other.params - best.params) @ estimate.jacobian)[block]
        if best.value - other.value < _NEARLY_AS_HIGH and (moved > estimate.std_errors[block]).any():
            return [
                f"The likelihood has a second maximum, only {best.value - other.value:.1f} lower, with quite different "
                "coefficients: a group with only zeros may have a low rate or many structural zeros. The intervals "
                "leave out that doubt. Compare with a hurdle, or with the analysis without random terms."
            ]
    return []


def is_determined(structure: Structure, estimate: Estimate, term: Term) -> bool:
    """Whether the term's covariance Λ Λ' stays put along the flat directions. A singular Λ may turn within it."""
    if any(_duplicates(term, other) for other in structure.terms if other is not term):
        return False
    block = estimate.blocks.variance
    factor = structure.factor(estimate.params[block])[term.slots]
    for direction in estimate.precision.flat:
        step = structure.factor(estimate.jacobian[:, block].T @ direction / np.linalg.norm(direction))[term.slots]
        if np.abs(step @ factor.T + factor @ step.T).max() > _STILL:
            return False
    return True


def _duplicates(term: Term, other: Term) -> bool:
    """Whether the two share an effect, and divide the rows alike under different names."""
    if term.part != other.part or not set(term.names) & set(other.names):
        return False
    return np.array_equal(pd.factorize(term.grouping.codes)[0], pd.factorize(other.grouping.codes)[0])


def _boundary(term: Term, component: VarianceComponent, factor: np.ndarray, where: str) -> str | None:
    constant = component.sd == 0
    if constant.all():
        return (
            f"The variance of {where} is estimated as 0: those groups differ no more than chance would make them. "
            "The fit equals the one without that term, which you may keep if the design calls for it."
        )
    if constant.any():
        return (
            f"In {where}, the variance of {listing(np.array(term.names)[constant])} is estimated as 0. "
            "The fit equals the one without it."
        )
    if np.abs(factor.diagonal()).min() >= NO_SPREAD:
        return None
    found = f"is {component.correlations[1, 0]:+.0f}" if len(term.names) == 2 else "matrix is singular"
    return (
        f"In {where}, the correlation {found}: the data cannot tell these effects apart. The fixed effects are still "
        "valid. Try '||' for uncorrelated effects, or leave out a slope."
    )
