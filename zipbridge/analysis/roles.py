"""What each column of a study is for, as far as its name, its values and the formula show."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import fixed_by, label_of, name_key
from zipbridge.formula.expressions import evaluate
from zipbridge.formula.parse import Formula, columns_of, r_name
from zipbridge.levels import distinct_values
from zipbridge.model.answers.axes import axis_values, term_of
from zipbridge.panel.keys import group_key
from zipbridge.panel.overview import subject_codes, time_codes
from zipbridge.panel.panel import Panel

_NUISANCE = re.compile(
    r"(blo(ck|co|que|c|k)|rep(licate|lication)?|site|cent(re|er)|batch|strat(um|a)|location|field|farm|row|col(umn)?"
    r"|plot|observer|sequence)s?([ ._]?(id|no|nr))?"
)
_CONTROL = re.compile(r"control|controle|ctr?l|check|none|placebo|standard|untreated|usual care|vehicle|sham")
_SUBJECT = re.compile(
    r"((subject|patient|person|animal|plot|plant|pot|site|station|tree|unit|nest|brood)s?)?[ ._]?(id|no|nr)?"
)
_BEFORE = re.compile(
    r"((week|day|month|year|visit|time|t|w|d|v)[ ._]?)?0+|pre([ ._-]?(treatment|test|count))?|before|base(line)?"
)
MOST_GROUPS = 12  # that a figure can tell apart
MOST_DOSES = 8  # a number with no more values than this is compared at each
_OUTLYING = 0.025  # the share of rows at either end where a fitted curve is too loose to describe


def is_nuisance(name: str) -> bool:
    """Only its name tells a block from a treatment."""
    return bool(_NUISANCE.fullmatch(name_key(name)))


def is_control(label: str) -> bool:
    return bool(_CONTROL.fullmatch(name_key(label)))


def is_before(label: str) -> bool:
    return bool(_BEFORE.fullmatch(name_key(label)))


def in_natural_order(name: str, panel: Panel) -> list[str]:
    """A factor's labels: in the order of time if they tell it, and else with a control or a "before" first."""
    column = panel.data[name].dropna()
    if clocks(panel, [name]):
        return [label_of(one) for one in panel.data[name].iloc[np.argsort(time_codes(panel))].dropna().unique()]
    labels = [label_of(one) for one in distinct_values(column)[1]]
    firsts = [label for label in labels if is_control(label) or is_before(label)]
    return sorted(labels, key=lambda label: label not in firsts) if len(firsts) == 1 else labels


def likely_subjects(panel: Panel, used: Sequence[str]) -> list[str]:
    """Where no subject was named: the unused columns that are named like one, and repeat their values."""
    if panel.subject_columns or any(_SUBJECT.fullmatch(name_key(name)) for name in used):
        return []
    named = (name for name in panel.data if isinstance(name, str) and _SUBJECT.fullmatch(name_key(name)))
    return [name for name in named if 1 < panel.data[name].nunique() < panel.data[name].count()]


def is_measurement(name: str, formula: Formula, data: pd.DataFrame) -> bool:
    """A number with enough values to make a curve."""
    return term_of(name, formula) is None and not formula.reads_as_groups(data[name]) and data[name].nunique() > 2


def clocks(panel: Panel, names: Sequence[str]) -> list[str]:
    """The columns that only tell the time. With few rows at each time, as with own visits, any would seem to."""
    if panel.visits != "shared":
        return [name for name in names if name in panel.time_columns]
    times = time_codes(panel)
    return [name for name in names if name in panel.data and fixed_by(panel.data[name], times)]


def names_subjects(name: str, panel: Panel, formula: Formula) -> bool:
    column = panel.data[name]
    own = column.nunique() == len(panel.subjects) and fixed_by(column, subject_codes(panel))
    return own and formula.reads_as_groups(column)


def unit_codes(panel: Panel, cluster: Sequence[str]) -> np.ndarray:
    """For each row, the independent unit that it belongs to: its cluster, or else its subject."""
    return pd.factorize(group_key(panel.data, cluster))[0] if cluster else subject_codes(panel)


def columns_behind(name: str, formula: Formula) -> list[str]:
    """The column itself, or those of a term such as ``I(phase > 0)``."""
    term = term_of(name, formula)
    return [name] if term is None else list(dict.fromkeys(term.columns))


def modifiers(name: str, formula: Formula) -> list[str]:
    """The other columns of the interactions that this one is in."""
    own = set(columns_behind(name, formula))
    shared = (columns_of(term) for term in formula.terms.values() if len(term) > 1 and own & set(columns_of(term)))
    return list(dict.fromkeys(column for columns in shared for column in columns if column not in own))


def freedom(name: str, formula: Formula, data: pd.DataFrame, beside: str | None = None) -> int:
    """How many coefficients shape the course along a column; with `beside`, how many may differ by that other."""
    terms = [term for term in formula.terms.values() if beside is None or beside in columns_of(term)]
    variables = {variable for term in terms for variable in term if name in variable.columns}
    known, size = data.dropna(subset=formula.covariates), 0
    for variable in variables:
        value = evaluate(variable, known, {})
        size += len(value.unique()) - 1 if isinstance(value, pd.Categorical) else len(np.atleast_2d(value))
    return size


def exposure_of(formula: Formula) -> str | None:
    """The column of ``offset(log(column))``, or a word for any other offset. None without one."""
    offsets = formula.count.offsets
    if not offsets:
        return None
    is_plain = [one.text() for one in offsets] == [f"offset(log({r_name(name)}))" for name in offsets[0].columns]
    return offsets[0].columns[0] if is_plain else "exposure"


def exposures(formula: Formula, table: pd.DataFrame) -> np.ndarray:
    """Each row's; 1 without an offset."""
    return np.exp(sum((evaluate(offset, table, {}) for offset in formula.count.offsets), np.zeros(len(table))))


def spread_values(column: pd.Series, size: int) -> list[Any]:
    """So many of a measurement's values, from low to high. Of many, the few furthest out are left aside."""
    values = column.dropna().sort_values()
    if values.nunique() > MOST_DOSES:
        outside = int(_OUTLYING * len(values))
        inner = values.iloc[outside : len(values) - outside]
        values = inner if inner.nunique() >= max(size, MOST_DOSES) else values
    return evenly(list(values.drop_duplicates()), size)


def quartiles(column: pd.Series) -> list[Any]:
    """The lower and the upper, or the extremes if those are equal."""
    values = column.dropna().sort_values()
    inner = values.iloc[[len(values) // 4, 3 * len(values) // 4]]
    return list(inner if inner.nunique() == 2 else values.iloc[[0, -1]])


def typical_values(column: pd.Series, only_two: bool) -> list[Any]:
    """Where a measurement is set when it is not itself the question: each of a few doses, or else its quartiles."""
    if column.nunique() > MOST_DOSES:
        return quartiles(column)
    return spread_values(column, 2 if only_two else MOST_DOSES)


def number_of_values(name: str, formula: Formula, data: pd.DataFrame) -> int:
    """That a comparison is made at."""
    if is_measurement(name, formula, data):
        return len(typical_values(data[name], only_two=False))
    return axis_values(name, formula, data).nunique()


def evenly(values: Sequence[Any], most: int) -> list[Any]:
    """At most so many, with the first and the last."""
    return [values[place] for place in np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]
