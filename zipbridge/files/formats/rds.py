"""R's own file formats, read and written without R."""

import gzip
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rdata
from rdata.conversion import to_r
from rdata.missing import R_FLOAT_NA, R_INT_NA
from rdata.parser import RObject, RObjectType

from zipbridge.columns import as_factor, as_numbers, is_factor, label_of
from zipbridge.errors import DataError, listing

_READERS: dict[Any, Any] = {
    **rdata.conversion.DEFAULT_CLASS_MAP,
    "Date": lambda days, _: pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D").array,
    "POSIXct": lambda seconds, attributes: _moments(seconds, attributes.get("tzone", [""])[0]),
}


def from_bytes(content: bytes) -> Any:
    """Any serialised R object."""
    return _convert(_parse(content))


def read_frame(content: bytes, name: str | None) -> tuple[pd.DataFrame, list[str]]:
    """The data frame in an .rds file, or the one called `name` in an .RData file."""
    parsed = _parse(content)
    objects, node = {}, parsed.object
    while node.info.type == RObjectType.LIST:  # an .RData file; its functions and models are never converted
        if _is_frame(node.value[0]):
            objects[_symbol(node.tag)] = node.value[0]
        node = node.value[1]
    if _is_frame(node):
        objects[name or ""] = node
    if not objects:
        raise DataError("The file holds no data frame. In R, save one with saveRDS(as.data.frame(x), 'x.rds').")
    if (name is None and len(objects) > 1) or (name is not None and name not in objects):
        raise DataError(f"Choose one of the file's data frames with --sheet: {listing(objects, 20)}.")
    name = name or next(iter(objects))
    frame = _convert(rdata.parser.RData(parsed.versions, parsed.extra, objects[name]))
    notes = [f"Read the data frame {name!r}."] if name else []
    if not pd.api.types.is_numeric_dtype(frame.index) and not frame.index.astype(str).str.isdigit().all():
        frame.insert(0, "row.names", frame.index.astype(object), allow_duplicates=True)
        notes.append("Kept the row names as the column 'row.names'.")
    return frame, notes


def to_bytes(data: Any) -> bytes:
    """Serialise data frames, arrays, scalars, and lists and dicts of them."""
    converted = rdata.conversion.convert_python_to_r_data(data, constructor_dict={pd.DataFrame: _frame})
    return rdata.unparser.unparse_data(converted)


def write(data: Any, path: Path) -> None:
    path.write_bytes(gzip.compress(to_bytes(data), 6, mtime=0))


def _parse(content: bytes) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the file's name, which is not passed
        return rdata.parser.parse_data(content)


def _convert(parsed: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes such as tbl_df, which fall back to data.frame
        return rdata.conversion.convert(
            parsed, constructor_dict=_READERS, default_encoding=parsed.extra.encoding or "utf-8"
        )


def _moments(seconds: np.ndarray, zone: str) -> Any:
    moments = pd.to_datetime(np.ma.filled(seconds.astype(float), np.nan), unit="s", utc=True)
    return moments.tz_convert(str(zone) or "UTC").array


def _symbol(tag: Any) -> str:
    return str((tag.referenced_object or tag).value.value.decode("utf-8", errors="replace"))


def _is_frame(node: Any) -> bool:
    attribute = node.attributes if node.info.type == RObjectType.VEC else None
    while attribute is not None and attribute.info.type == RObjectType.LIST:
        if _symbol(attribute.tag) == "class":
            return any(name.value == b"data.frame" for name in attribute.value[0].value)
        attribute = attribute.value[1]
    return False


def _classed(kind: RObjectType, value: Any, attributes: Mapping[str, Any], converter: Any) -> RObject:
    return to_r.build_r_object(
        kind, value=value, is_object=True, attributes=converter.convert_to_r_attributes(attributes)
    )


def _frame(frame: pd.DataFrame, converter: Any) -> RObject:
    # rdata's own writer loses a factor's NA and its order, and has no dates.
    columns = [_column(frame.iloc[:, place], converter) for place in range(frame.shape[1])]
    rows = np.ma.array([R_INT_NA, -len(frame)], mask=[True, False], fill_value=R_INT_NA, dtype=np.int32)
    attributes = {
        "names": np.array(list(map(str, frame.columns)), dtype=object),
        "class": "data.frame",
        "row.names": rows,
    }
    return _classed(RObjectType.VEC, columns, attributes, converter)


def _column(column: pd.Series, converter: Any) -> RObject:
    missing, types = column.isna().to_numpy(), pd.api.types

    def integers(values: np.ndarray) -> np.ndarray:
        return np.ma.array(np.where(missing, R_INT_NA, values), mask=missing, fill_value=R_INT_NA, dtype=np.int32)

    if isinstance(column.dtype, pd.CategoricalDtype):
        factor = as_factor(column)
        classes = np.array(["ordered"] * bool(column.dtype.ordered) + ["factor"], dtype=object)
        attributes = {"levels": factor.categories.to_numpy(dtype=object), "class": classes}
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
    if types.is_datetime64_any_dtype(column) or types.infer_dtype(column) == "date":
        if (numbers[~missing] % 1 == 0).all():
            return _classed(RObjectType.REAL, numbers, {"class": "Date"}, converter)
        seconds = (column - pd.Timestamp(0, tz=column.dt.tz)).dt.total_seconds().to_numpy()
        attributes = {"class": np.array(["POSIXct", "POSIXt"], dtype=object), "tzone": str(column.dt.tz or "UTC")}
        return _classed(RObjectType.REAL, np.where(missing, R_FLOAT_NA, seconds), attributes, converter)
    if types.is_integer_dtype(column) and (np.abs(numbers[~missing]) < 2**31).all():
        return converter.convert_to_r_object(integers(np.nan_to_num(numbers)))
    if types.is_integer_dtype(column) and (np.abs(numbers[~missing]) > 2**53).any():  # no R number holds these
        return _column(column.astype(object).map(str, na_action="ignore"), converter)
    return converter.convert_to_r_object(numbers)
