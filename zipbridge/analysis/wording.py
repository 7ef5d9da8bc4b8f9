"""Numbers and lists as an answer's sentences give them. What is not known is a dash, never NaN."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import label_of
from zipbridge.display import number, p_value
from zipbridge.errors import listing
from zipbridge.inference.joint_tests import JointTest
from zipbridge.model.families import BETA
from zipbridge.model.fitted import Fit
from zipbridge.panel.panel import Panel

ALPHA = 0.05  # a finding is "clear" if its p-value is lower
DASH = "–"
NOT_IDENTIFIED = "not identified"
TOO_WIDE = "too wide to be of use"
_FAMILY_NAMES = {"poisson": "Poisson", "negbin": "negative binomial", "betabinomial": "beta-binomial"}
_NO_NAMES = ("true", "false", "none", "yes")  # words that say nothing without their column
_LONGEST_VALUE = 6  # characters; a longer number was measured or computed, not chosen, and is rounded
WIDEST = 1e4  # an interval whose ends differ by a larger factor says nothing


def amount(value: float, digits: int = 3) -> str:
    """So many significant digits, but every digit of a whole part."""
    if not math.isfinite(value):
        return DASH
    if math.isclose(value, round(value), rel_tol=1e-9):
        return f"{round(value):,}"
    return f"{value:,.{int(np.clip(digits - 1 - math.floor(math.log10(abs(value))), 0, 9))}f}"


def limits(row: Any, digits: int = 3) -> str:
    """The interval of a row of means, comparisons or totals."""
    if not math.isfinite(row.conf_low + row.conf_high) or row.conf_low == row.conf_high:
        return DASH
    if is_too_wide(row):
        return TOO_WIDE
    return f"{amount(row.conf_low, digits)} to {amount(row.conf_high, digits)}"


def is_too_wide(row: Any) -> bool:
    return bool(row.estimate > 0 and row.conf_low >= 0 and row.conf_high > math.sqrt(WIDEST) * row.estimate)


def estimated(row: Any, label: str = "") -> str:
    """As "1.67 (1.10 to 2.54)"."""
    if math.isnan(row.estimate):
        return NOT_IDENTIFIED
    digits = digits_for(row)
    ends = limits(row, digits)
    return amount(row.estimate, digits) + ("" if ends == DASH else f" ({label}{ends})")


def digits_for(row: Any) -> int:
    """Enough to tell an interval's ends from each other, and a comparison's from 1."""
    digits = 3
    while digits < 6 and row.conf_low < row.conf_high:
        ends = {amount(end, digits) for end in (row.conf_low, row.conf_high)}
        if len(ends) == 2 and not (hasattr(row, "p_value") and not ends.isdisjoint(("1", f"{1:.{digits - 1}f}"))):
            break
        digits += 1
    return digits


def percent(change: float) -> str:
    """The size of a relative change. It has a decimal where whole percents would hide too much."""
    size = 100 * abs(change)
    if change < 0 and size >= 99.95:
        return "over 99.9%"
    return f"{size:.1f}%" if size < 10 or (change < 0 and size > 90) else f"{size:,.0f}%"


def value_of(level: Any) -> str:
    """A level, a time or a measurement."""
    label = label_of(level)
    return amount(level) if isinstance(level, float) and len(label) > _LONGEST_VALUE else label


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def p_is(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {p_value(value)}"


def weakness(test: JointTest) -> str:
    """A sentence to follow a test that found nothing, if it had fewer degrees of freedom than comparisons."""
    is_weak = test.p_value >= ALPHA and test.df_denominator < test.df
    return " With so few subjects for so many comparisons, that test can miss a large effect." if is_weak else ""


def p_cell(value: float) -> str:
    return DASH if math.isnan(value) else p_value(value)


def share(value: float) -> str:
    """Never 0% or 100% unless it is."""
    rounded = f"{value:.0%}"
    return {"0%": "under 1%", "100%": "over 99%"}.get(rounded, rounded) if 0 < value < 1 else rounded


def joined(items: Iterable[object], most: int = 6) -> str:
    """As "A, B and C"."""
    words = [label_of(item) for item in items]
    return f"{', '.join(words[:-1])} and {words[-1]}" if 1 < len(words) <= most else listing(words, most)


def level_name(column: str, level: Any) -> str:
    """A word stands alone, but a code needs its column: "Women", "treatment 1"."""
    text = label_of(level)
    is_word = len(text) > 2 and any(letter.isalpha() for letter in text) and text.lower() not in _NO_NAMES
    if column.startswith("I(") and text in ("TRUE", "FALSE"):
        return column[2:-1] if text == "TRUE" else f"not {column[1:]}"
    return text if is_word and not isinstance(level, pd.Timestamp) else f"{column} {value_of(level)}"


def condition(column: str, level: Any) -> str:
    """As it follows "where": "stage is boll", or "dose > 0"."""
    return level_name(column, level) if column.startswith("I(") else f"{column} is {value_of(level)}"


def per(column: str, size: float = 1) -> str:
    unit = column.casefold().removesuffix("s")
    if unit not in ("year", "month", "week", "day", "night", "hour"):
        unit, column = "unit", f" of {column}"
    else:
        column = ""
    return f"per {unit}{column}" if size == 1 else f"per {size:,g} {unit}s{column}"


def noun_of(panel: Panel) -> str:
    """What one value of the response is called."""
    return "proportion" if panel.proportions else "count"


def noun_of_fit(fit: Fit) -> str:
    return "proportion" if fit.family == BETA.name else "count"


def family_name(family: str) -> str:
    return _FAMILY_NAMES.get(family, family)


def model_name(fit: Fit) -> str:
    family = family_name(fit.family)
    return {
        "inflated": f"zero-inflated {family} regression",
        "hurdle": f"hurdle {family} regression",
        "none": f"{family} regression",
    }[fit.specification.law.zeros.name]


def span(values: Iterable[float], shape: str) -> str:
    """From the least to the greatest, as "3 to 5"."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(value, shape) for value in (ordered[0], ordered[-1])))


def with_error(values: pd.Series, errors: pd.Series, digits: int) -> list[str]:
    pairs = zip(values, errors, strict=True)
    return [
        DASH if pd.isna(value) else f"{number(value, digits)} ({number(error, digits, DASH)})" for value, error in pairs
    ]
