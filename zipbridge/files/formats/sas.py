"""SAS data sets (sas7bdat) and transport files (xpt). Their value labels live in a catalogue, which is not read."""

import re

from zipbridge.errors import DataError
from zipbridge.files.contents import Column, Frame, ReadRequest
from zipbridge.files.readstat import Clock, load_frame

_ORIGIN = "1960-01-01"
# A date counts days and a date-time seconds, and only the display format tells them from other numbers.
_MOMENTS = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM\w*|EURDFDT|([BE]8601|[IN][SD]8601)(D[NTZX]|LX)")
_DATES = re.compile(
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|WEEK(DATE|DATX|DAY|[UVW])|WORDDAT[EX]|YEAR|YYMON|NENGO"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|NLDATE\w*|EURDF\w+|([BE]8601|[IN][SD]8601)DA|MINGUO"
)
_DURATIONS = re.compile(r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIM\w*|([BE]8601|[IN][SD]8601)(T[MZX]|LZ)")
_CARD = 80  # a transport file is made of records of this length


def load(request: ReadRequest) -> list[Frame]:
    content = request.content
    if not content.startswith(b"HEADER RECORD"):
        return [load_frame("sas7bdat", request, _interpret)[0]]
    if len(re.findall(rb"HEADER RECORD\*{7}MEMB", content)) > 1:
        raise DataError("The transport file holds several data sets. Export the one that is wanted by itself.")
    frame, meta = load_frame("xport", request, _interpret)
    # The file does not state its number of rows, but only blanks may follow the last whole one.
    size = len(content) - content.index(b"HEADER RECORD*******OBS") - _CARD
    left_over = size % sum(meta.variable_storage_width.values())
    if len(content) % _CARD or content[len(content) - left_over :].strip(b" \0"):
        raise EOFError("it ends within a row")
    return [frame]


def _interpret(column: Column, display: str) -> None:
    kind = re.sub(r"[\d.]+$", "", display.upper())
    if _MOMENTS.fullmatch(kind):
        Clock(_ORIGIN, 1).read(column)
    elif _DATES.fullmatch(kind):
        Clock(_ORIGIN, 86_400, whole_days=True).read(column)
    elif _DURATIONS.fullmatch(kind):
        column.unit = "seconds"
