"""Apache Parquet, through pyarrow."""

import json
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import parquet, types

from zipbridge.errors import DataError
from zipbridge.files.contents import Column, Frame, ReadRequest
from zipbridge.limits import MAX_SHEET_CELLS

_MOST_CELLS = 10 * MAX_SHEET_CELLS  # a typed cell takes a tenth of the memory of a sheet's
_PLAIN = (
    *(types.is_integer, types.is_floating, types.is_boolean, types.is_string, types.is_large_string),
    *(types.is_string_view, types.is_timestamp, types.is_date, types.is_duration, types.is_dictionary),
)


def load(request: ReadRequest) -> list[Frame]:
    file = parquet.ParquetFile(pa.BufferReader(request.content), page_checksum_verification=True)
    about = file.metadata
    rows = sum(about.row_group(place).num_rows for place in range(about.num_row_groups))
    if rows * about.num_columns > _MOST_CELLS:
        raise DataError(f"It has more than the limit of {_MOST_CELLS:,} cells. Save only what is needed.")
    table = file.read(use_threads=False)
    table.validate(full=True)
    if len(table) != about.num_rows:
        raise EOFError("rows are missing")
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    columns = [
        _column(field, values)
        for field, values in zip(table.schema, table.columns, strict=True)
        if not field.name.startswith("__index_level_")
    ]
    for span in index:
        if isinstance(span, dict) and span["name"] is not None:  # pandas stores a named range by its ends alone
            steps = range(span["start"], span["stop"], span["step"])
            if len(steps) == len(table):
                columns.append(Column(str(span["name"]), steps))
    named = [span["name"] if isinstance(span, dict) else span for span in index]
    return [Frame(columns=sorted(columns, key=lambda column: column.name not in named))]


def _column(field: Any, values: Any) -> Column:
    kind = field.type
    # An extension's storage means nothing without its class, such as one of R's labelled vectors.
    extension = getattr(kind, "extension_name", (field.metadata or {}).get(b"ARROW:extension:name", b"").decode())
    if extension == "pandas.period":
        periods = pd.PeriodIndex.from_ordinals(_period_numbers(values), freq=_period_length(field))
        return Column(field.name, periods.to_timestamp())
    if extension == "arrow.uuid":
        return Column(field.name, [None if value is None else str(value) for value in values.to_pylist()])
    if extension:
        return Column(field.name, unreadable=f"has the Arrow extension type {extension!r}")
    if types.is_decimal(kind) and kind.scale == 0:
        try:
            values = values.cast(pa.int64())
        except pa.ArrowInvalid:
            values = values.cast(pa.string())
    elif types.is_decimal(kind):
        values = values.cast(pa.string()).cast(pa.float64())  # the direct cast is not correctly rounded
    elif types.is_time(kind):
        return Column(field.name, [None if value is None else value.isoformat() for value in values.to_pylist()])
    elif types.is_null(kind):
        values = values.cast(pa.float64())
    elif not any(is_plain(kind) for is_plain in _PLAIN):
        texts = [None if value is None else str(value) for value in values.to_pylist()]
        return Column(field.name, texts, unreadable=f"has the type {kind}")
    # With a null, pandas would otherwise make floats of integers, and so round the long ones.
    nullable = values.null_count and (types.is_integer(values.type) or types.is_boolean(values.type))
    dtype = str(values.type).replace("uint", "UInt").replace("int", "Int").replace("bool", "boolean")
    mapper = {values.type: pd.api.types.pandas_dtype(dtype)}.get if nullable else None
    return Column(field.name, values.to_pandas(date_as_object=False, types_mapper=mapper).array)


def _period_numbers(values: Any) -> Any:
    stored = values.combine_chunks()
    return getattr(stored, "storage", stored).fill_null(pd.NaT.value).to_numpy()


def _period_length(field: Any) -> str:
    """pandas registers its extension types only once it has written or read Arrow data itself."""
    if hasattr(field.type, "freq"):
        return field.type.freq
    return json.loads(field.metadata[b"ARROW:extension:metadata"])["freq"]
