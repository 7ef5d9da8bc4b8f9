"""SPSS system files (sav, zsav) and portable files (por)."""

import re

from zipbridge.errors import Caution
from zipbridge.files.contents import Column, Frame, ReadRequest
from zipbridge.files.readstat import Clock, load_frame

_ORIGIN = "1582-10-14"
_WEIGHT_PLACE = slice(76, 80)  # in the header: which variable weights the cases, or 0


def load(request: ReadRequest) -> list[Frame]:
    if not request.content.startswith(b"$FL"):
        if not request.content.rstrip(b"\r\n\x1a ").endswith(b"Z"):  # a portable file is padded with Z
            raise EOFError("its end is missing")
        return [load_frame("por", request, _interpret)[0]]
    frame, _ = load_frame("sav", request, _interpret, user_missing=True)
    if any(request.content[_WEIGHT_PLACE]):
        frame.notes.append(
            Caution("SPSS weights this file's cases. Here they count alike, unless zipbridge analyse gets --weights.")
        )
    return [frame]


def _interpret(column: Column, display: str) -> None:
    kind = re.sub(r"[\d.]+$", "", display.upper())
    if kind in ("DATE", "ADATE", "EDATE", "JDATE", "SDATE", "QYR", "MOYR", "WKYR"):
        Clock(_ORIGIN, 1, whole_days=True).read(column)
    elif kind in ("DATETIME", "YMDHMS"):
        Clock(_ORIGIN, 1).read(column)
    elif kind in ("TIME", "DTIME", "MTIME"):
        column.unit = "seconds"
