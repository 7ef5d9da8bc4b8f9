"""R's dates and date-times (?Dates, ?DateTimeClasses)."""

import os
from contextlib import suppress
from datetime import tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from zipbridge.files.r_objects.stream import Node
from zipbridge.files.r_objects.vectors import UnreadableError, as_doubles, attribute

_YEAR_1, _YEAR_10000 = -62_135_510_400, 253_402_214_400  # in seconds since 1970, with a day to spare for a zone


def from_seconds(seconds: np.ndarray) -> pd.DatetimeIndex:
    """Clock times with no zone. An infinite date, as from the least of none, is missing."""
    known = np.isfinite(seconds)
    if ((seconds[known] < _YEAR_1) | (seconds[known] > _YEAR_10000)).any():
        raise UnreadableError("has dates beyond the years 1 to 9999")
    moments = np.rint(np.where(known, seconds, 0) * 1e6).astype(np.int64).astype("M8[us]")
    return pd.DatetimeIndex(np.where(known, moments, np.datetime64("NaT")))


def from_instants(node: Node) -> pd.DatetimeIndex:
    """POSIXct."""
    return from_seconds(as_doubles(node)).tz_localize("UTC").tz_convert(_zone(node))


def from_fields(node: Node) -> pd.DatetimeIndex:
    """POSIXlt. As in R, short fields are recycled, and one beyond its range carries over."""
    fields = np.broadcast_arrays(*map(as_doubles, node.value[:9]))
    second, minute, hour, day, month, year, _, _, summer_time = fields
    months = (year - 70) * 12 + month
    days = np.nan_to_num(months).astype(np.int64).astype("M8[M]").astype("M8[D]").astype(float) + day - 1
    clock = from_seconds(np.where(np.isnan(months), np.nan, ((days * 24 + hour) * 60 + minute) * 60 + second))
    return clock.tz_localize(_zone(node), ambiguous=summer_time != 0, nonexistent="shift_forward")


def _zone(node: Node) -> tzinfo:
    """The column's own zone or, as in R, the local one."""
    own = next(iter(attribute(node, "tzone")), "")
    name = own or os.environ.get("TZ", "").lstrip(":") or str(Path("/etc/localtime").resolve())
    with suppress(LookupError, ValueError, OSError):
        return ZoneInfo(name.rpartition("zoneinfo/")[2])
    from dateutil import tz

    if not own:
        return tz.tzlocal()
    try:
        return tz.tzstr(own, posix_offset=True)  # a rule such as "UTC+5"
    except ValueError:
        raise UnreadableError(f"has the unknown time zone {own!r}") from None
