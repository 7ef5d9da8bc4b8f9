"""Why a part of a report is missing."""

import traceback
from dataclasses import dataclass
from pathlib import Path
from textwrap import shorten

from zipbridge.errors import DataError, UnavailableError, pip_install

FAULT = "zipbridge_fault"  # the key that marks one in the metadata of a notebook's output


class ReportFault(RuntimeError):
    """A fault in a step that the whole report needs."""


@dataclass(frozen=True)
class Failure:
    """A reason for the reader. It is `expected` if the data or the machine rule the part out, and else a fault."""

    reason: str
    expected: bool

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if isinstance(error, DataError | UnavailableError):
            # A report is sent to others, so it names no folder of this machine.
            return cls(str(error).replace(pip_install(), "python -m pip install"), True)
        if isinstance(error, MemoryError):
            return cls("There was not enough memory.", False)
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if Path(frame.filename).is_relative_to(Path(__file__).parents[1])] or frames
        place = f"{Path(own[-1].filename).name}, line {own[-1].lineno}"
        return cls(f"zipbridge met a fault ({type(error).__name__} in {place}: {shorten(str(error), 200)}).", False)
