"""Data frames as R objects. rdata's own writer loses a factor's NA and its order, and has no dates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import rdata
from rdata.conversion import to_r
from rdata.missing import R_FLOAT_NA, R_INT_NA
from rdata.parser import RObject, RObjectType

from zipbridge.columns import as_factor, as_numbers, is_factor, label_of
from zipbridge.files.contents import LABELLED_NUMBERS, VALUE_LABELS
from zipbridge.value_labels import level_numbers


def serialise(data: Any, known: Mapping[str, Any]) -> bytes:
    """`known` gives, by column, the R attributes that it was read with."""
    writers = {pd.DataFrame: lambda frame, converter: _frame(frame, known, converter)}
    return rdata.unparser.unparse_data(rdata.conversion.convert_python_to_r_data(data, constructor_dict=writers))


def _classed(kind: RObjectType, value: Any, attributes: Mapping[str, Any], converter: Any) -> RObject:
    return to_r.build_r_object(
        kind, value=value, is_object=True, attributes=converter.convert_to_r_attributes(attributes)
    )


def _frame(frame: pd.DataFrame, known: Mapping[str, Any], converter: Any) -> RObject:
    columns = [_column(column, known.get(str(name), {}), converter) for name, column in frame.items()]
    rows = np.ma.array([R_INT_NA, -len(frame)], mask=[True, False], fill_value=R_INT_NA, dtype=np.int32)
    attributes = {
        "names": np.array(list(map(str, frame.columns)), dtype=object),
        "class": "data.frame",
        "row.names": rows,
    }
    return _classed(RObjectType.VEC, columns, attributes, converter)


def _column(column: pd.Series, known: Mapping[str, Any], converter: Any) -> RObject:
    missing, types = column.isna().to_numpy(), pd.api.types

    def integers(values: np.ndarray) -> np.ndarray:
        return np.ma.array(np.where(missing, R_INT_NA, values), mask=missing, fill_value=R_INT_NA, dtype=np.int32)

    if isinstance(column.dtype, pd.CategoricalDtype):
        factor = as_factor(column)
        classes = np.array(["ordered", "factor"] if column.dtype.ordered else ["factor"], dtype=object)
        levels = [None if level == known.get("na_level") else level for level in factor.categories]
        attributes: dict[str, Any] = {"levels": np.array(levels, dtype=object), "class": classes}
        if behind := list(level_numbers(column).values()):
            attributes |= {VALUE_LABELS: attributes["levels"], LABELLED_NUMBERS: np.array(behind)}
        return _classed(RObjectType.INT, integers(factor.codes.astype(np.int32) + 1), attributes, converter)
    if types.is_bool_dtype(column):
        return converter.convert_to_r_object(
            np.ma.array(column.to_numpy(bool, na_value=True), mask=missing, fill_value=True)
        )
    if is_factor(column):
        return converter.convert_to_r_object(
            column.astype(object).map(label_of, na_action="ignore").to_numpy(dtype=object)
        )
    numbers = np.where(missing, R_FLOAT_NA, as_numbers(column))
    if types.is_timedelta64_dtype(column):
        known = {"class": ["difftime"], "units": ["days"]}
    if known.get("class") == ["integer64"]:
        if types.is_integer_dtype(column):
            bits = column.to_numpy(np.int64, na_value=-(2**63)).view(np.float64)
            return _classed(RObjectType.REAL, bits, {"class": "integer64"}, converter)
    elif "class" in known:
        attributes = {name: np.array(texts, dtype=object) for name, texts in known.items()}
        return _classed(RObjectType.REAL, numbers, attributes, converter)
    if types.is_datetime64_any_dtype(column) or types.infer_dtype(column) == "date":
        zone = getattr(column.dtype, "tz", None)
        if zone is None and (numbers[~missing] % 1 == 0).all():
            return _classed(RObjectType.REAL, numbers, {"class": "Date"}, converter)
        seconds = (column - pd.Timestamp(0, tz=column.dt.tz)).dt.total_seconds().to_numpy()
        attributes = {"class": np.array(["POSIXct", "POSIXt"], dtype=object), "tzone": _zone_name(zone)}
        return _classed(RObjectType.REAL, np.where(missing, R_FLOAT_NA, seconds), attributes, converter)
    if types.is_integer_dtype(column) and (np.abs(numbers[~missing]) < 2**31).all():
        return converter.convert_to_r_object(integers(np.nan_to_num(numbers)))
    if types.is_integer_dtype(column) and (np.abs(numbers[~missing]) >= 2**53).any():  # no R number holds these
        return _column(column.astype(object).map(str, na_action="ignore"), {}, converter)
    return converter.convert_to_r_object(numbers)


def _zone_name(zone: Any) -> str:
    """R takes an empty name for the local zone, and would read "UTC+01:00" as an hour west."""
    if offset := zone and zone.utcoffset(None):
        hours, minutes = divmod(abs(offset).seconds // 60, 60)
        return f"UTC{'+' if offset.days < 0 else '-'}{hours:02}:{minutes:02}"
    name = str(getattr(zone, "key", None) or getattr(zone, "zone", None) or zone or "UTC")
    return "" if "(" in name else name
