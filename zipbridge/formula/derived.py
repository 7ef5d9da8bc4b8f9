"""Columns that the data show to follow from a formula's others: a square, an age group, the arm after baseline.

Any column is a function of one whose values never repeat, so mere agreement shows nothing. A column follows from one
or two others if it is a plain expression in them, if it changes in steps along one, or if independent units that share
their values agree far more often than chance would have it.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from zipbridge.columns import as_numbers, label_of, with_columns
from zipbridge.errors import DataError
from zipbridge.formula.parse import Formula, r_name

_LOG_CHANCE = math.log(1e-5)  # small, since dozens of sets of columns are tried
_ROUNDING = 0.01  # of the column's interquartile range: how far an expression may miss a value
_SPARE_POINTS = 4  # beyond an expression's coefficients
_FEW_VALUES = 6  # a number with no more is like a factor; one with more may merely name a farm, as its rainfall does
_MOST_FOR_PAIRS = 25  # columns; the search grows with the cube of their number
_SCREENED_ROWS = 200


class _Form(NamedTuple):
    """An expression, up to a constant and a coefficient for each of its terms."""

    text: str
    terms: Callable[..., list[np.ndarray]]


_FORMS = {
    1: (
        _Form("{}", lambda x: [x]),
        _Form("I({}^2)", lambda x: [x**2]),
        _Form("I({}^3)", lambda x: [x**3]),
        _Form("sqrt({})", lambda x: [np.sqrt(x)]),
        _Form("log({})", lambda x: [np.log(x)]),
        _Form("log({} + 1)", lambda x: [np.log1p(x)]),
        _Form("exp({})", lambda x: [np.exp(x)]),
        _Form("I(1 / {})", lambda x: [1 / x]),
        _Form("{0} + I({0}^2)", lambda x: [x, x**2]),
    ),
    2: (
        _Form("{}:{}", lambda x, z: [x * z]),
        _Form("I({0} / {1})", lambda x, z: [x / z]),
        _Form("I({1} / {0})", lambda x, z: [z / x]),
        _Form("I({0} / {1}^2)", lambda x, z: [x / z**2]),
        _Form("I({1} / {0}^2)", lambda x, z: [z / x**2]),
        _Form("{} + {}", lambda x, z: [x, z]),
        _Form("{} * {}", lambda x, z: [x, z, x * z]),
    ),
}


@dataclass(frozen=True)
class Derived:
    """A column, and how to get it from its sources.

    Attributes:
        known: The distinct rows of the sources and the column that were observed together.
        expression: If the column is one: the term to write in its place, and a function from a table to its values.
        stepwise: Whether it goes in steps along its one source, so that the closest known row gives its value.
    """

    name: str
    sources: tuple[str, ...]
    known: pd.DataFrame
    expression: tuple[str, Callable[[pd.DataFrame], np.ndarray]] | None = None
    stepwise: bool = False

    def __str__(self) -> str:
        return f"{self.name} follows from {' and '.join(self.sources)}"

    def values(self, table: pd.DataFrame) -> pd.Series:
        """The column for the sources in `table`; missing where the data do not show it."""
        known, sources = self.known.drop_duplicates(list(self.sources)), table[list(self.sources)]
        places = pd.MultiIndex.from_frame(known[list(self.sources)].astype(object)).get_indexer(
            pd.MultiIndex.from_frame(sources.astype(object))
        )
        complete = sources.notna().all(axis=1).to_numpy()
        places[~complete] = -1
        if self.stepwise:
            (source,) = self.sources
            places = np.where(complete, _nearest(as_numbers(known[source]), as_numbers(sources[source])), -1)
        found = pd.Series(known[self.name].array.take(places, allow_fill=True), table.index, name=self.name)
        if self.expression is None or not (unseen := complete & (places < 0)).any():
            return found
        numbers, observed = as_numbers(found).copy(), as_numbers(known[self.name])
        decimals = next((digits for digits in range(10) if (observed.round(digits) == observed).all()), 12)
        numbers[unseen] = self.expression[1](sources[unseen]).round(decimals)
        numbers[~np.isfinite(numbers)] = np.nan
        return pd.Series(numbers, table.index, name=self.name).astype(found.dtype)

    def refusal(self, problem: str) -> DataError:
        term = ":".join(map(r_name, self.sources)) if self.expression is None else self.expression[0]
        if self.expression is None and len(self.sources) == 1:
            term = f"it as an expression in {term}"
        return DataError(
            f"Column {self.name!r} follows from {' and '.join(map(repr, self.sources))}, but {problem}. "
            f"In the formula, write {term} in place of {r_name(self.name)}."
        )


def followers(
    formula: Formula,
    data: pd.DataFrame,
    moved: Collection[str],
    units: Sequence[np.ndarray] = (),
    time: str | None = None,
) -> list[Derived]:
    """The formula's columns that must change when those that are `moved` do, each after its sources.

    Args:
        formula: Its offsets' columns never follow, since an exposure is no part of a treatment.
        data: The rows to learn from.
        moved: The columns that are to be given other values.
        units: Codes for the rows that are not independent of each other: the subjects first, then any clusters.
        time: The column of times. It may be a source although the formula lacks it.
    """
    search, moving, found = _Search(formula, data, units, time), set(moved), list[Derived]()
    while True:
        names = (name for name in formula.in_terms if name not in moving and name != time)
        new = next(filter(None, (search.find(name, search.names, moving) for name in names)), None)
        if new is None:
            return found
        found.append(new)
        moving.add(new.name)


def follow(derived: Sequence[Derived], table: pd.DataFrame) -> pd.DataFrame:
    """The table with these columns brought into line with their sources. Refused if the data do not show how."""
    for one in derived:
        values = one.values(table)
        if values.hasnans:
            row = table.iloc[int(values.isna().argmax())]
            where = " with ".join(f"{name} {label_of(row[name])}" for name in one.sources)
            raise one.refusal(f"the data do not show its value at {where}")
        table = with_columns(table, {one.name: values})
    return table


def derived_columns(
    formula: Formula, data: pd.DataFrame, unknown: Collection[str], units: Sequence[np.ndarray], time: str | None
) -> list[Derived]:
    """Those that are among the `unknown` columns or follow from one, each after its sources.

    Of two that follow from each other, the source is the one that is known, or else the earlier in the formula.
    """
    search, found = _Search(formula, data, units, time), list[Derived]()
    sources = search.names.copy()
    last_first = formula.covariates[::-1]
    for name in sorted(last_first, key=lambda name: name not in unknown):
        if name != time and (new := search.find(name, sources, None if name in unknown else unknown)):
            found.insert(0, new)
            sources.remove(name)
    return found


class _Search:
    def __init__(self, formula: Formula, data: pd.DataFrame, units: Sequence[np.ndarray], time: str | None) -> None:
        self.names = list(dict.fromkeys([*formula.covariates, *filter(None, [time])]))
        self._data, self._time = data, time
        self._codes = {name: pd.factorize(data[name])[0] for name in self.names}
        self._numbers = {name: as_numbers(data[name]) for name in self.names if not formula.reads_as_groups(data[name])}
        self._rounding = {name: _ROUNDING * _spread(numbers) for name, numbers in self._numbers.items()}
        self._subjects = units[0] if len(units) else np.arange(len(data))
        self._units = [*units, *([] if time is None else [self._codes[time]])]

    def find(self, name: str, among: Sequence[str], needed: Collection[str] | None) -> Derived | None:
        """The first set that `name` follows from: single columns, then pairs. It must hold one that is `needed`."""
        others = [other for other in among if other != name]
        pairs = combinations(others, 2) if len(others) <= _MOST_FOR_PAIRS else ()
        tried = (one for one in (*combinations(others, 1), *pairs) if needed is None or set(one) & set(needed))
        return next(filter(None, (self._derived(name, sources) for sources in tried)), None)

    def _derived(self, name: str, sources: tuple[str, ...]) -> Derived | None:
        rows = np.flatnonzero(np.min([self._codes[one] for one in (name, *sources)], axis=0) >= 0)
        values = self._codes[name][rows]
        if not len(rows) or np.ptp(values) == 0:
            return None
        # Most sets fail on a few rows, which spares looking at all of them.
        some = rows[:: 1 + len(rows) // _SCREENED_ROWS]
        forms = [form for form in self._forms(name, sources) if self._fitted(form, name, sources, some) is not None]
        if not forms and not self._determined(name, sources, some):
            return None
        if len(sources) == 2 and any(self._derived(name, (one,)) for one in sources):
            return None
        firsts = rows[np.unique(self._joint((*sources, name), rows), return_index=True)[1]]
        found = Derived(name, sources, self._data[[*sources, name]].iloc[firsts].reset_index(drop=True))
        if expression := self._expression(forms, name, sources, firsts):
            return replace(found, expression=expression)
        if not self._determined(name, sources, rows):
            return None
        if len(sources) == 2:
            return (
                found if self._like_an_interaction(name, sources, rows) and self._agree(name, sources, rows) else None
            )
        (source,) = sources
        if source not in self._numbers:
            return found if self._agree(name, sources, rows) else None
        chance = self._log_chance_of_steps(name, source, firsts)
        like_a_factor = len(firsts) <= _FEW_VALUES or source == self._time
        shown = chance < _LOG_CHANCE or (like_a_factor and self._agree(name, sources, rows))
        return replace(found, stepwise=chance < _LOG_CHANCE and source != self._time) if shown else None

    def _joint(self, names: Sequence[str], rows: np.ndarray) -> np.ndarray:
        return _combined([self._codes[name][rows] for name in names])

    def _determined(self, name: str, sources: Sequence[str], rows: np.ndarray) -> bool:
        return _fixes(self._joint(sources, rows), self._codes[name][rows])

    def _agree(self, name: str, sources: Sequence[str], rows: np.ndarray) -> bool:
        """Whether too many units repeat another's value for chance. A unit is the largest that has one value."""
        values, combination = self._codes[name][rows], self._joint(sources, rows)
        whole = [codes for codes in (_combined([unit[rows]]) for unit in self._units) if _fixes(codes, values)]
        units = min(whole, key=np.max, default=self._subjects[rows])
        in_units, in_all = (
            values[np.unique(codes, return_index=True)[1]] for codes in (_combined([units, combination]), combination)
        )
        shares = np.bincount(in_units) / len(in_units)
        return bool(np.log(shares[in_units]).sum() - np.log(shares[in_all]).sum() < _LOG_CHANCE)

    def _like_an_interaction(self, name: str, sources: tuple[str, ...], rows: np.ndarray) -> bool:
        """Whether one source switches the other's effect on and off, or is the time for each kind of subject.

        In a Latin square or a crossover each factor is a function of two others, yet it is varied by itself.
        """
        values = self._codes[name][rows]
        if any(self._determined(name, [one], rows) for one in sources):
            return False
        for switch, other in (sources, sources[::-1]):
            if switch == self._time and _fixes(self._subjects[rows], self._codes[other][rows]):
                return True
            varying = pd.Series(values).groupby(self._codes[switch][rows]).transform("nunique").to_numpy() > 1
            if not varying.all() and _fixes(self._codes[other][rows][varying], values[varying]):
                return True
        return False

    def _log_chance_of_steps(self, name: str, source: str, firsts: np.ndarray) -> float:
        """Of the column's values lying in one run each along the source, rising or falling if they are numbers."""
        ordered = firsts[np.argsort(self._numbers[source][firsts])]
        codes = self._codes[name][ordered]
        sizes = np.unique(codes, return_counts=True)[1]
        if np.count_nonzero(np.diff(codes)) >= len(sizes):
            return math.inf
        orders = gammaln(len(sizes) + 1)
        if name in self._numbers:
            steps = np.diff(self._numbers[name][ordered])
            orders = math.log(2) if (steps >= 0).all() or (steps <= 0).all() else math.inf
        return float(orders + gammaln(sizes + 1).sum() - gammaln(len(codes) + 1))

    def _forms(self, name: str, sources: tuple[str, ...]) -> Iterator[_Form]:
        if name not in self._numbers or not pd.api.types.is_numeric_dtype(self._data[name]):
            return
        factors = [one for one in sources if one not in self._numbers]
        if not factors:
            yield from _FORMS[len(sources)]
        elif len(factors) == 1 < len(sources) and self._codes[factors[0]].max() < _FEW_VALUES:
            yield _line_for_each(self._data[factors[0]].dropna().unique(), sources[0] in factors)

    def _fitted(
        self, form: _Form, name: str, sources: tuple[str, ...], rows: np.ndarray
    ) -> tuple[float, np.ndarray] | None:
        """The largest miss and the coefficients, if the form meets every value to within rounding."""
        given = [self._numbers[one][rows] if one in self._numbers else self._data[one].array[rows] for one in sources]
        columns, values = _columns(form, given), self._numbers[name][rows]
        if not (np.abs(columns) < 1e100).all() or not np.isfinite(values).all():
            return None
        scale = np.maximum(np.abs(columns).max(axis=0), 1e-300)
        coefficients = np.linalg.lstsq(columns / scale, values)[0] / scale
        miss = np.abs(columns @ coefficients - values).max()
        return (miss, coefficients) if miss <= self._rounding[name] else None

    def _expression(
        self, forms: list[_Form], name: str, sources: tuple[str, ...], firsts: np.ndarray
    ) -> tuple[str, Callable[[pd.DataFrame], np.ndarray]] | None:
        """Of the forms that fit, the closest among those with the fewest terms."""
        fits = [(fit, form) for form in forms if (fit := self._fitted(form, name, sources, firsts)) is not None]
        fits = [(fit, form) for fit, form in fits if len(firsts) >= len(fit[1]) + _SPARE_POINTS]
        if not fits or len(np.unique(self._codes[name][firsts])) <= 2:
            return None
        (_, coefficients), form = min(fits, key=lambda one: (len(one[0][1]), one[0][0]))
        numeric = [one in self._numbers for one in sources]

        def compute(table: pd.DataFrame) -> np.ndarray:
            given = [
                as_numbers(table[one]) if is_number else table[one].array
                for one, is_number in zip(sources, numeric, strict=True)
            ]
            return _columns(form, given) @ coefficients

        return form.text.format(*map(r_name, sources)), compute


def _line_for_each(levels: Sequence[object], factor_first: bool) -> _Form:
    def terms(*given: np.ndarray) -> list[np.ndarray]:
        factor, x = given if factor_first else given[::-1]
        members = [np.asarray(factor == level, float) for level in levels]
        return [*members[1:], *(member * x for member in members)]

    return _Form("{}:{}", terms)


def _columns(form: _Form, given: Sequence[np.ndarray]) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.column_stack([np.ones(len(given[0])), *form.terms(*given)])


def _spread(numbers: np.ndarray) -> float:
    """The interquartile range of the distinct values, which neither ties nor an outlier can decide."""
    distinct = np.unique(numbers[np.isfinite(numbers)])
    return float(np.ptp(np.quantile(distinct, [0.25, 0.75]))) if len(distinct) else 0.0


def _combined(codes: Sequence[np.ndarray]) -> np.ndarray:
    found = np.zeros(len(codes[0]), np.int64)
    for one in codes:
        found = pd.factorize(found * (int(one.max(initial=0)) + 2) + one)[0]
    return found


def _fixes(keys: np.ndarray, values: np.ndarray) -> bool:
    """Whether rows with the same key, which is a whole number, have the same value."""
    table = np.empty(keys.max(initial=0) + 2, values.dtype)
    table[keys] = values
    return bool((table[keys] == values).all())


def _nearest(known: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """For each number, the place of the closest that is known."""
    order = np.argsort(known)
    return order[np.searchsorted((known[order][1:] + known[order][:-1]) / 2, numbers)]
