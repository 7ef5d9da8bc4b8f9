"""What Stata, SPSS and SAS files share. ReadStat gives their numbers; each format says which of them are times."""

import io
from collections.abc import Callable
from typing import Any, NamedTuple

from zipbridge.errors import DataError
from zipbridge.files.contents import Column, Frame, ReadRequest

_MOST_SECONDS = 3e11  # from the origin: nearly 10,000 years, where the calendar ends


class Clock(NamedTuple):
    """Dates stored as a number of steps since an origin."""

    origin: str
    seconds: float  # in a step
    whole_days: bool = False

    def read(self, column: Column) -> None:
        import numpy as np

        seconds = np.asarray(column.values, float) * self.seconds
        if self.whole_days:
            seconds = np.floor(seconds / 86_400) * 86_400
        if (np.abs(seconds) > _MOST_SECONDS).any():
            column.values, column.unreadable = None, "has a date format, but values beyond the calendar"
            return
        known = ~np.isnan(seconds)
        for low, high in column.missing:
            known &= ~((column.values >= low) & (column.values <= high))
        steps = np.rint(np.where(known, seconds, 0) * 1000).astype("timedelta64[ms]")
        column.values = np.where(known, np.datetime64(self.origin) + steps, np.datetime64("NaT")).astype("M8[us]")
        column.missing, column.labels = (), {}


def load_frame(
    kind: str, request: ReadRequest, interpret: Callable[[Column, str], None], **options: Any
) -> tuple[Frame, Any]:
    """The table and pyreadstat's metadata. `interpret` adjusts a numeric column to its display format."""
    import numpy as np
    import pyreadstat

    if request.options.encoding and kind != "por":
        options["encoding"] = request.options.encoding
    try:
        data, meta = getattr(pyreadstat, f"read_{kind}")(
            io.BytesIO(request.content), output_format="dict", disable_datetime_conversion=True, **options
        )
    except (pyreadstat.ReadstatError, UnicodeError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
            raise DataError("Its text is damaged or in another encoding. Name that with --encoding.") from None
        raise
    frame = Frame()
    for name, cells in data.items():
        is_text = meta.readstat_variable_types[name] == "string"
        column = Column(name or "", list(cells) if is_text else np.array(cells, dtype=float))
        # The labels of .a to .z come under letters, and those values are missing already.
        labels = meta.variable_value_labels.get(name, {})
        column.labels = {
            code: text for code, text in labels.items() if isinstance(code, str) == is_text and code == code
        }
        column.missing = [(span["lo"], span["hi"]) for span in meta.missing_ranges.get(name, ())]
        if not is_text:
            if meta.readstat_variable_types[name].startswith("int") and not np.isnan(column.values).any():
                column.values = column.values.astype(np.int64)
            interpret(column, meta.original_variable_types.get(name) or "")
        frame.columns.append(column)
    return frame, meta
