"""What a format is asked, and what it finds in a file. Free of pandas, so that a reader's own process starts fast."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

# Stands for a spreadsheet's formula that has no stored value.
UNCOMPUTED = "#UNCOMPUTED!"
# The key of DataFrame.attrs under which columns keep the R attributes that pandas has no type for.
R_ATTRIBUTES = "r_attributes"
# The attributes in which an R factor that was made from value labels keeps them, and the number behind each.
VALUE_LABELS, LABELLED_NUMBERS = "zipbridge.labels", "zipbridge.numbers"


@dataclass(frozen=True)
class ReadOptions:
    """The user's choices; `zb.read_table` describes each."""

    sheet: str | None = None
    na: Sequence[str] = ()
    not_na: Sequence[str] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    skip_rows: Sequence[int] | None = None


class ReadRequest(NamedTuple):
    """The argument of every format's ``load``."""

    content: bytes  # unpacked
    options: ReadOptions
    expected: Sequence[str] = ()  # column names that the analysis will look for


class Merge(NamedTuple):
    """Merged cells, ends included. Rows count from 1, as they are shown, and columns from 0."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass
class Found:
    """One of a file's tables."""

    name: str = ""
    notes: list[str] = field(default_factory=list)
    hidden: bool = False
    problem: str | None = None  # why it cannot be read, which matters only if it is the one wanted


@dataclass
class Sheet(Found):
    """Rows of cells, in which the header and each column's type are yet to be found. "" is a blank."""

    rows: list[list[Any]] = field(default_factory=list)
    numbers: Sequence[int] = ()  # of the rows, as an editor shows them
    delimiter: str | None = None  # None for a spreadsheet
    merges: Sequence[Merge] = ()
    failed_lookups: bool = False  # formulas give #N/A, which is otherwise a mark of a missing value
    ends_abruptly: bool = False  # text with no final line ending
    quoted: Collection[str] = ()  # decimals in quotation marks, in a file that has none around its other numbers


@dataclass
class Column:
    """A column whose file gives its type."""

    name: str
    values: Any = None  # anything that makes a pandas Series
    # Why no model can use it, as in "has the R class 'Period'". It is left out, unless `values` show it as text.
    unreadable: str | None = None
    labels: dict[Any, str] = field(default_factory=dict)  # value labels, by code
    missing: Sequence[tuple[Any, Any]] = ()  # the ranges of codes that the file declares missing
    unit: str | None = None  # of numbers that stand for a duration or a period
    spelling: Sequence[str | None] | None = None  # for text output, where it differs from the number
    r_attributes: dict[str, Any] = field(default_factory=dict)


@dataclass
class Frame(Found):
    """Named, typed columns of one length."""

    columns: list[Column] = field(default_factory=list)
