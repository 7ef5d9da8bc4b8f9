"""R's data frames as columns. A class is read only if it is listed here: its bare storage may mean anything."""

from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import label_of
from zipbridge.files.contents import LABELLED_NUMBERS, VALUE_LABELS, Column, Frame
from zipbridge.files.r_objects import moments
from zipbridge.files.r_objects.stream import NA_INTEGER, Kind, Node
from zipbridge.files.r_objects.vectors import UnreadableError, as_doubles, as_list, attribute, expanded
from zipbridge.value_labels import labelled_levels

# Classes that change how values print or combine, and not what they are.
_NEUTRAL = {
    *("AsIs", "numeric", "double", "integer", "logical", "character", "matrix", "array", "table", "xtabs", "ts"),
    *("mts", "noquote", "glue", "labelled", "avector", "vctrs_vctr", "pillar_num", "pillar_char", "pillar_vctr"),
    *("poly", "ns", "bs", "basis", "impute", "list", "vctrs_list_of", "vctrs_unspecified", "fs_path"),
}
# Classes that R's models take as the stored number, and what it counts.
_UNITS = {"ITime": "seconds", "Duration": "seconds", "times": "days", "yearmon": "years", "yearqtr": "years"}
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError)
_DIFFTIME_UNITS = {"secs": "seconds", "mins": "minutes"}


def is_table(node: Node) -> bool:
    return node.kind in (Kind.LIST, Kind.COMPACT) and "data.frame" in _classes(node)


def is_named_matrix(node: Node) -> bool:
    names = attribute(node, "dimnames")
    return len(names) == 2 and bool(as_list(names[1])) and set(_classes(node)) <= _NEUTRAL


def read_frame(node: Node, name: str) -> Frame:
    """A data frame, or a matrix with column names. A malformed one matters only if it is the one wanted."""
    try:
        return _frame(node, name)
    except (UnreadableError, *_MALFORMED):
        return Frame(name, problem="Its data frame is damaged or malformed. Check it in R, and save it again.")


def _frame(node: Node, name: str) -> Frame:
    frame = Frame(name)
    if is_table(node):
        row_names = attribute(node, "row.names")
        columns = list(zip(attribute(node, "names"), as_list(node), strict=True))
        frame.columns = [found for label, column in columns for found in _columns(label or "", column)]
    else:
        row_names, frame.columns = as_list(attribute(node, "dimnames")[0]), _columns("", node)
    if any(isinstance(label, str) and not label.replace(".", "").isdigit() for label in row_names):
        frame.columns.insert(0, Column("row.names", row_names))
        frame.notes.append("Kept the row names as the column 'row.names'.")
    if len({len(column.values) for column in frame.columns if column.values is not None}) > 1:
        raise ValueError("the columns differ in length")
    return frame


def _classes(node: Node) -> list[str]:
    return attribute(node, "class") + attribute(node, ".S3Class")


def _columns(name: str, node: Node) -> list[Column]:
    """Several for a matrix or a data frame within the table, named as write.csv names them."""
    try:
        node = expanded(node)
        shape = [int(size) for size in attribute(node, "dim")]
        if is_table(node):
            pieces = list(zip(attribute(node, "names"), node.value, strict=True))
        elif len(shape) > 2:
            raise UnreadableError("is an array")
        elif len(shape) == 2 and not (name and shape[1] == 1) and set(_classes(node)) <= _NEUTRAL:
            if shape[0] * shape[1] != len(node.value) or not shape[0]:
                raise UnreadableError("is an empty or damaged matrix")
            labels = as_list([None, *attribute(node, "dimnames")][-1]) or range(1, shape[1] + 1)
            pieces = [
                (label, Node(node.kind, node.value[place * shape[0] : (place + 1) * shape[0]]))
                for place, label in enumerate(labels)
            ]
        else:
            return [_column(name, node)]
    except UnreadableError as error:
        return [Column(name, unreadable=str(error))]
    except _MALFORMED:
        return [Column(name, unreadable="lacks the parts that its R class should have")]
    prefix = f"{name}." if name else ""
    return [found for label, piece in pieces for found in _columns(f"{prefix}{label}", piece)]


def _column(name: str, node: Node) -> Column:
    classes = _classes(node)
    own = [one for one in classes if one not in _NEUTRAL]
    if "factor" in own:
        return _factor(name, node, "ordered" in own)
    if "POSIXct" in own:
        return Column(name, moments.from_instants(node))
    if "POSIXlt" in own:
        return Column(name, moments.from_fields(node))
    if "Date" in own:
        return Column(name, moments.from_seconds(as_doubles(node) * 86_400))
    if "dates" in own and "times" in own:  # chron
        month, day, year = map(int, attribute(node, "origin") or (1, 1, 1970))
        origin = np.datetime64(f"{year:04}-{month:02}-{day:02}", "s").astype(float)
        return Column(name, moments.from_seconds(origin + np.rint(as_doubles(node) * 86_400)))
    if "difftime" in own:
        (units,) = attribute(node, "units")
        column = Column(name, as_doubles(node), unit=_DIFFTIME_UNITS.get(units, units))
        column.r_attributes = {"class": ["hms", "difftime"] if "hms" in own else ["difftime"], "units": [units]}
        column.spelling = list(map(_clock, column.values)) if "hms" in own else None
        return column
    if own == ["integer64"] and node.kind == Kind.DOUBLE:
        numbers = node.value.view(np.int64)
        return Column(name, _integers(numbers, numbers == -(2**63)), r_attributes={"class": own})
    if set(own) <= {"haven_labelled", "haven_labelled_spss", "labelled_spss"} and (own or "labelled" in classes):
        return _labelled(name, node)
    if own == ["units"]:
        return Column(name, as_doubles(node), unit=_measure(node.attributes["units"]))
    if len(own) == 1 and own[0] in _UNITS:
        kept = {"class": own} if own[0] in ("yearmon", "yearqtr") else {}
        return Column(name, as_doubles(node), unit=_UNITS[own[0]], r_attributes=kept)
    if own:
        raise UnreadableError(f"has the R class {own[0]!r}")
    if node.kind == Kind.LIST and not any(_classes(item) for item in node.value):
        items: Any = ([] if item.kind == Kind.NULL else _plain(expanded(item), "list") for item in node.value)
        texts = [", ".join("NA" if pd.isna(value) else label_of(value) for value in item) for item in items]
        return Column(name, texts, unreadable="has the R type 'list'")
    return Column(name, _plain(node))


def _plain(node: Node, within: str = "") -> Any:
    if node.kind == Kind.DOUBLE:
        return as_doubles(node)
    if node.kind == Kind.TEXT:
        return node.value
    if node.kind == Kind.INTEGER:
        return _integers(node.value, node.value == NA_INTEGER)
    if node.kind == Kind.LOGICAL:
        missing = node.value == NA_INTEGER
        return pd.arrays.BooleanArray(node.value != 0, missing) if missing.any() else node.value != 0
    raise UnreadableError(f"has the R type {within or node.kind.name.lower()!r}")


def _integers(numbers: np.ndarray, missing: np.ndarray) -> Any:
    return pd.arrays.IntegerArray(numbers, missing) if missing.any() else numbers


def _factor(name: str, node: Node, ordered: bool) -> Column:
    levels, numbers = attribute(node, "levels"), np.nan_to_num(as_doubles(node))
    if ((numbers < 0) | (numbers > len(levels))).any():
        raise UnreadableError("is a factor with codes that have no level")
    absent = "<NA>" if "NA" in levels else "NA"  # the level that addNA() makes
    places, distinct = pd.factorize(pd.Index([absent if level is None else level for level in levels]))
    behind = dict(zip(attribute(node, VALUE_LABELS), attribute(node, LABELLED_NUMBERS), strict=True))
    if behind and behind.keys() >= set(levels):  # unless a level was renamed in R since
        distinct = labelled_levels(distinct, map(behind.__getitem__, distinct))
    factor = pd.Categorical.from_codes(np.append(-1, places)[numbers.astype(int)], distinct, ordered=ordered)
    return Column(name, factor, r_attributes={"na_level": absent} if None in levels else {})


def _labelled(name: str, node: Node) -> Column:
    """haven's value labels, and the values that SPSS declared missing."""
    column = Column(name, _plain(node))
    if labels := node.attributes.get("labels"):
        pairs = zip(as_list(labels), attribute(labels, "names"), strict=False)
        column.labels = {code: label or "" for code, label in pairs if not pd.isna(code)}
    spans = [(code, code) for code in attribute(node, "na_values") if not pd.isna(code)]
    column.missing = [*spans, *([tuple(span)] if (span := attribute(node, "na_range")) else [])]
    codes = [*column.labels, *(end for span in column.missing for end in span)]
    if any(not isinstance(code, str if node.kind == Kind.TEXT else float) for code in codes):
        raise UnreadableError("has labels or missing codes of another type than its values")
    return column


def _measure(units: Node) -> str:
    above, below = ("·".join(as_list(part)) for part in as_list(units))
    return (above or "1") + (f"/{below}" if below else "")


def _clock(seconds: float) -> str | None:
    if not np.isfinite(seconds):
        return None
    minutes, rest = divmod(round(abs(seconds), 6), 60)
    sign = "-" if seconds < 0 else ""
    text = f"{sign}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{rest:09.6f}"
    return text.rstrip("0").removesuffix(".")
