"""Finding and checking the columns of a table, with errors that name the column, the row and the remedy."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.collation import collation_keys
from zipbridge.errors import DataError, listing, plural
from zipbridge.limits import MAX_COUNT


def check_frame(data: object) -> None:
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"The data must be a pandas DataFrame, not {type(data).__name__}.")
    if len(data) == 0:
        raise DataError("The table has no rows.")
    if not data.columns.is_unique:
        name = data.columns[data.columns.duplicated()][0]
        raise DataError(f"Two columns are named {name!r}. Rename one of them.")


def composed(text: str) -> str:
    """The text with one spelling of each accent: é may be stored as one character or as e and a mark."""
    return unicodedata.normalize("NFC", text)


def name_key(name: object) -> str:
    """A column name without its letter case and stray spaces, and with one spelling of each accent."""
    return composed(" ".join(str(name).split())).casefold()


def find_column(name: str, columns: Iterable[Any]) -> str:
    """The column that `name` means, allowing another letter case and stray spaces."""
    columns = list(columns)
    if name in columns:
        return name
    alike = [column for column in columns if name_key(column) == name_key(name)]
    if len(alike) == 1:
        return alike[0]
    if alike:
        raise DataError(f"{name!r} could mean any of the columns {listing(map(repr, alike))}. Spell it exactly.")
    keys = {name_key(column): column for column in columns}
    nearest = difflib.get_close_matches(name_key(name), keys, n=1, cutoff=0.5)
    hint = f" Did you mean {keys[nearest[0]]!r}?" if nearest else ""
    raise DataError(f"There is no column {name!r}.{hint} The columns are: {listing(columns, 15)}.")


def fault(column: pd.Series, bad: np.ndarray, problem: str, remedy: str) -> DataError:
    """The error for the first bad row of a column. ``{}`` in `problem` stands for its value."""
    first = int(np.argmax(bad))
    value = column.iloc[first]
    shown = repr(value) if isinstance(value, str) else str(value)
    others = int(bad.sum()) - 1
    more = f" (and {plural(others, 'more row')})" if others else ""
    return DataError(
        f"Column {column.name!r}, row {column.index[first]}{more}: {problem.replace('{}', shown)}. {remedy}"
    )


def require_complete(column: pd.Series, what: str, among: np.ndarray | None = None) -> None:
    missing = column.isna().to_numpy()
    if among is not None:
        missing = missing & among
    if missing.any():
        remedy = "Fill it in."
        if what == "covariate":
            remedy = "Fill it in, or have it drawn: multiple_impute and zipbridge impute --m 20 do so."
        raise fault(column, missing, f"the {what} is missing", remedy)


def as_counts(column: pd.Series) -> np.ndarray:
    """The column as floats with NaN for missing, after checking that it holds counts."""
    numbers = column
    if not pd.api.types.is_numeric_dtype(column):
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        text = (numbers.isna() & column.notna()).to_numpy()
        if text.any():
            remedy = "Correct it; if it marks a missing value, make it NA or name it with --na."
            raise fault(column, text, "{} is not a count", remedy)
    counts = numbers.to_numpy(dtype=float, na_value=np.nan)
    if (bad := counts < 0).any():
        remedy = "Correct it; if it marks a missing value, make it NA or name it with --na."
        raise fault(column, bad, "the count {} is negative", remedy)
    if (bad := counts > MAX_COUNT).any():
        problem = f"the count {{}} is above the limit of {MAX_COUNT:,}"
        raise fault(column, bad, problem, "Correct it, or count in larger units.")
    whole = np.rint(counts)
    if (bad := np.abs(counts - whole) > 1e-8).any():
        remedy = "Use the raw count; for a rate, put its denominator in offset(log(...))."
        raise fault(column, bad, "the count {} is not a whole number", remedy)
    return whole


def as_response(column: pd.Series, proportions: bool) -> np.ndarray:
    """Counts; or with `proportions` any numbers, whose range is checked once their whole is known."""
    if not proportions:
        return _counts_or_hint(column)
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    if (text := (numbers.isna() & column.notna()).to_numpy()).any():
        remedy = "Correct it; if it marks a missing value, make it NA or name it with --na."
        raise fault(column, text, "{} is not a number", remedy)
    return numbers.to_numpy(dtype=float, na_value=np.nan)


def _counts_or_hint(column: pd.Series) -> np.ndarray:
    try:
        return as_counts(column)
    except DataError as error:
        if is_factor(column) or not column.dropna().between(0, 100).all():
            raise
        options = "family='beta' (--family beta)"
        if column.max() > 1:
            options += " with out_of=100 (--out-of 100)"
        raise DataError(f"{error} If these are proportions or percentages, fit them by {options}.") from None


def response_array(values: np.ndarray, proportions: bool) -> Any:
    """A column for a table, in which counts stay whole although some are missing."""
    return values if proportions else pd.array(values, dtype="Int64")


def find_ceiling(out_of: object, data: pd.DataFrame) -> int | str:
    """`out_of` as a number or as a column's name. A command line gives either as text."""
    if isinstance(out_of, str):
        if out_of in data.columns or not out_of.strip().isdecimal():
            return find_column(out_of, data.columns)
        out_of = int(out_of)
    if isinstance(out_of, Real) and not isinstance(out_of, bool) and float(out_of).is_integer():
        number = int(float(out_of))
        if 1 <= number <= MAX_COUNT:
            return number
    raise DataError(f"out_of= (--out-of) must be a column, or a whole number from 1 to {MAX_COUNT:,}, not {out_of!r}.")


def as_ceilings(out_of: object, data: pd.DataFrame, response: str, counts: np.ndarray) -> np.ndarray:
    """What each row's count is out of; NaN only where the count is missing too. A count above it is refused."""
    found = find_ceiling(out_of, data)
    if found == response:
        raise DataError(f"out_of= (--out-of) must be another column than the response, {response!r}.")
    ceilings = as_counts(data[found]) if isinstance(found, str) else np.full(len(data), float(found))
    if isinstance(found, str):
        require_complete(data[found], "number that the count is out of", ~np.isnan(counts))
    if (above := counts > ceilings).any():
        problem = f"the count {{}} is above the {ceilings[above.argmax()]:,.0f} that it is out of"
        raise fault(data[response], above, problem, "Correct it, or out_of= (--out-of).")
    return ceilings


def natural_key(label: object) -> tuple[list[Any], str]:
    """Sorts week2 before week10."""
    text = str(label)
    pieces = re.split(r"(\d+)", text.casefold())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], text


def is_factor(column: pd.Series) -> bool:
    """Whether a formula reads the column as groups rather than as a number."""
    types = pd.api.types
    if types.is_bool_dtype(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype == object:
        return types.infer_dtype(column) not in ("integer", "floating", "mixed-integer-float", "decimal", "date")
    return types.is_string_dtype(column)


def holds_dates(column: pd.Series) -> bool:
    return pd.api.types.is_datetime64_any_dtype(column) or pd.api.types.infer_dtype(column) == "date"


def label_of(value: Any) -> str:
    """A level or a time as R would print it."""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        return f"{value:.15g}"
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return value.date().isoformat()
    return str(value)


def r_number(number: float, penalty: int = 0) -> str:
    """A double as R writes it: 15 digits, in fixed notation unless that is longer by more than `penalty`."""
    rounded = float(f"{number:.15g}")
    if not np.isfinite(rounded):
        return str(rounded).replace("inf", "Inf").replace("nan", "NaN")
    fixed, scientific = np.format_float_positional(rounded, trim="-"), np.format_float_scientific(rounded, trim="-")
    return fixed if len(fixed) <= len(scientific) + penalty else scientific


def as_factor(column: pd.Series) -> pd.Categorical:
    """The column as a factor with text levels, in R's order unless it brings its own.

    Values with the same label, such as 1 and "1" or two spellings of an accent, are one level.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.cat.codes.to_numpy(), [composed(label_of(level)) for level in column.cat.categories]
    else:
        codes, found = pd.factorize(column)
        keys = list(found)
        labels = [composed(label_of(level)) for level in keys]
        if any(isinstance(level, str) for level in keys):
            keys = collation_keys(labels)
        try:
            order = sorted(range(len(keys)), key=keys.__getitem__)
        except TypeError:
            raise DataError(f"Column {column.name!r} mixes values that have no order. Make it text.") from None
        codes, labels = np.append(np.argsort(order), -1)[codes], [labels[place] for place in order]
    if len(set(labels)) < len(labels):
        places, distinct = pd.factorize(np.array(labels, dtype=object))
        codes, labels = np.append(places, -1)[codes], list(distinct)
    return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object), validate=False)


def with_factors(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The text columns among `names` as factors, so that R takes the same reference levels."""
    table = table.copy()
    for name in names:
        column = table[name]
        if (
            is_factor(column)
            and not isinstance(column.dtype, pd.CategoricalDtype | pd.BooleanDtype)
            and column.dtype != bool
        ):
            table[name] = as_factor(column)
    return table


def as_numbers(column: pd.Series) -> np.ndarray:
    """A column that is not a factor, as floats. Dates count days since 1970, as in R."""
    if column.dtype == object and pd.api.types.infer_dtype(column) == "date":
        column = pd.to_datetime(column)
    if pd.api.types.is_datetime64_any_dtype(column):
        column = column - pd.Timestamp(0, tz=column.dt.tz)
    if pd.api.types.is_timedelta64_dtype(column):
        column = column / pd.Timedelta(days=1)
    try:
        return column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(f"Column {column.name!r} is not numeric. Convert it, or wrap it in factor().") from None


def with_columns(table: pd.DataFrame, columns: pd.DataFrame | Mapping[str, pd.Series]) -> pd.DataFrame:
    """The table with these columns added or replaced, row for row, whatever their index."""
    table = table.copy(deep=False)
    for name, column in columns.items():
        table[name] = column.array
    return table


def fixed_by(column: pd.Series, codes: np.ndarray) -> bool:
    """Whether rows with the same code have the same value, where they have one."""
    return bool((column.groupby(codes).nunique() <= 1).all())
