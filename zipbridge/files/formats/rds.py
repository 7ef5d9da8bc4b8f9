"""R's own files (rds, RData), read and written without R, and the objects that cross to an R session."""

import gzip
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.errors import DataError, listing
from zipbridge.files.contents import R_ATTRIBUTES, Frame, ReadRequest
from zipbridge.files.r_objects import stream
from zipbridge.files.r_objects.reading import is_named_matrix, is_table, read_frame
from zipbridge.files.r_objects.vectors import attribute


def load(request: ReadRequest) -> list[Frame]:
    """The file's data frames: itself, or those of a workspace or a plain list. Failing those, its matrices."""
    top, is_workspace = stream.parse(request.content, request.options.encoding)
    objects = (top.value or []) if is_workspace else [("", top)]
    for name, node in list(objects):
        if node.kind == stream.Kind.LIST and "class" not in node.attributes:
            labels = attribute(node, "names") or [""] * len(node.value)
            for place, (label, inner) in enumerate(zip(labels, node.value, strict=True), 1):
                objects.append(((f"{name}$" if name else "") + (label or str(place)), inner))
    tables = [(name, node) for name, node in objects if is_table(node)]
    if not (tables := tables or [(name, node) for name, node in objects if is_named_matrix(node)]):
        classes = dict.fromkeys(kind for _, node in objects for kind in attribute(node, "class")[:1])
        held = f", only objects of class {listing(classes)}" if classes else ""
        raise DataError(f"It holds no data frame{held}. In R, save one with saveRDS(as.data.frame(x), 'x.rds').")
    frames = [read_frame(node, name) for name, node in tables]
    for frame in frames:
        frame.hidden = is_workspace and (frame.name.startswith(".") or "$" in frame.name)  # as from R's ls()
    return frames


def save(table: pd.DataFrame, path: Path) -> None:
    """A user's table, whose columns get back the R classes that they were read with."""
    from zipbridge.files.r_objects.writing import serialise

    path.write_bytes(gzip.compress(serialise(table, table.attrs.get(R_ATTRIBUTES, {})), 6, mtime=0))


def write(data: Any, path: Path) -> None:
    """Anything that `to_bytes` takes, as an rds file."""
    path.write_bytes(gzip.compress(to_bytes(data), 6, mtime=0))


def to_bytes(data: Any) -> bytes:
    """Serialise data frames, arrays, scalars, and lists and dicts of them, in classes that base R has."""
    from zipbridge.files.r_objects.writing import serialise

    return serialise(data, {})


def from_bytes(content: bytes) -> Any:
    """A reply from our own R code: vectors, matrices, lists and plain data frames. Users' files go through `load`."""
    import rdata

    readers: dict[Any, Any] = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D").array,
        "POSIXct": lambda seconds, attributes: _moments(seconds, attributes.get("tzone", [""])[0]),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the file's name, and classes such as tbl_df
        parsed = rdata.parser.parse_data(content)
        return rdata.conversion.convert(
            parsed, constructor_dict=readers, default_encoding=parsed.extra.encoding or "utf-8"
        )


def _moments(seconds: np.ndarray, zone: str) -> Any:
    moments = pd.to_datetime(np.ma.filled(seconds.astype(float), np.nan), unit="s", utc=True)
    return moments.tz_convert(str(zone) or "UTC").array
