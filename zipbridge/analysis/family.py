"""Chooses the family, and whether there is a zero part, where the user has not said."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from zipbridge.errors import DataError
from zipbridge.formula.parse import Formula, parse, r_name
from zipbridge.model.families import BETA
from zipbridge.model.fitted import Fit

# Rows times coefficients squared. Beyond this a zero part with every term takes longer than the whole analysis.
_MOST_WORK = 2e8


class Choice(NamedTuple):
    formula: str
    family: str
    was_chosen: bool = False


def has_bar(text: str, columns: pd.Index) -> bool:
    """Whether the user wrote the formula's zero part, be it ``| 0``."""
    try:
        parse(f"{text} | 0", columns)
    except DataError:
        return True
    return False


def count_part(formula: Formula) -> str:
    return f"{r_name(formula.response)} ~ {formula.count.text()}"


def choose_family(
    formula: Formula, families: Sequence[str], zero_part_open: bool, fit: Callable[[str, str], Fit]
) -> Choice:
    """The lowest BIC. `fit` gives the maximum likelihood of a formula in a family."""
    plain = f"{count_part(formula)} | 0"
    fits = [fit(plain if zero_part_open else formula.text(), family) for family in families]
    first = fits[0]
    if zero_part_open and not first.specification.y.all() and first.nobs * first.df**2 <= _MOST_WORK:
        fits += [fit(formula.text(), family) for family in families]
    return _lowest_bic(fits)


def choose_beta(formula: Formula, has_zeros: bool, fit: Callable[[str, str], Fit]) -> Choice:
    """A beta distribution gives no zeros, so any need a zero part: a constant, or the formula's terms."""
    if not has_zeros:
        return Choice(f"{count_part(formula)} | 0", BETA.name)
    fits = [fit(f"{count_part(formula)} | 1", BETA.name)]
    if fits[0].nobs * fits[0].df ** 2 <= _MOST_WORK:
        fits.append(fit(formula.text(), BETA.name))
    return _lowest_bic(fits)


def _lowest_bic(fits: Sequence[Fit]) -> Choice:
    best = min(fits, key=lambda one: (not one.converged, round(one.bic, 3)))
    return Choice(best.formula, best.family, was_chosen=True)
