"""Stata's dta files. Its manual's entry "datetime" gives the formats."""

import re

from zipbridge.files.contents import Column, Frame, ReadRequest
from zipbridge.files.readstat import Clock, load_frame

_ORIGIN = "1960-01-01"
# These stay numbers, as they are in Stata's models and in haven.
_PERIODS = {"w": ("weeks", 52), "m": ("months", 12), "q": ("quarters", 4), "h": ("half-years", 2)}
# The months that began after a leap second, which %tC counts.
_LEAPS = [
    *(f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)),
    *(f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)),
]


def load(request: ReadRequest) -> list[Frame]:
    if request.content.startswith(b"<stata_dta>") and b"</stata_dta>" not in request.content[-4096:]:
        raise EOFError("its end is missing")
    return [load_frame("dta", request, _interpret)[0]]


def _interpret(column: Column, display: str) -> None:
    import numpy as np

    kind = found[1] or "d" if (found := re.match(r"%-?(?:t(\w)|d)", display)) else ""
    if kind == "d":
        Clock(_ORIGIN, 86_400, whole_days=True).read(column)
    elif kind in ("c", "C"):
        if kind == "C":
            leaps = (np.sort(np.array(_LEAPS, "M8[ms]")) - np.datetime64(_ORIGIN)).astype(float)
            passed = np.searchsorted(leaps + 1000 * np.arange(1, len(leaps) + 1), column.values, side="right")
            column.values = column.values - 1000 * passed
        Clock(_ORIGIN, 0.001).read(column)
    elif kind in _PERIODS:
        column.unit = f"{_PERIODS[kind][0]} since 1960 began, {_PERIODS[kind][1]} to a year"
    elif kind == "b":
        column.values, column.unreadable = None, f"counts the days of a business calendar ({display})"
