"""One file format a module, and the list of them.

A module has ``load(request: ReadRequest) -> list[Sheet] | list[Frame]``, which gives every table of the file, and,
if the format is written too, ``save(table: DataFrame, path: Path)``. It is imported only when such a file turns up.
"""

import re
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import NamedTuple

from zipbridge.errors import DataError, missing_extra
from zipbridge.files.unpack import zip_members


class Format(NamedTuple):
    """How a format is told and run.

    Attributes:
        module: Its module in this folder.
        title: Its name in messages.
        suffixes: Used where the content does not tell the format.
        start: A pattern for the first bytes.
        member: For a format that is a zip archive, the member that marks it.
        written: The suffixes under which it is written.
        extra: The package that it needs, and zipbridge's extra that brings it.
        isolated: Read in a process of its own, since a damaged file can crash or hang its library.
    """

    module: str
    title: str
    suffixes: tuple[str, ...]
    start: bytes | None = None
    member: str | None = None
    written: tuple[str, ...] = ()
    extra: tuple[str, str] | None = None
    isolated: bool = False

    def code(self) -> ModuleType:
        if self.extra and find_spec(self.extra[0]) is None:
            raise missing_extra(f"Reading {self.title}", *self.extra)
        return import_module(f"{__name__}.{self.module}")


_STATS = ("pyreadstat", "stats-files")
TEXT = Format("delimited", "text", (".csv", ".tsv", ".txt"), written=(".csv", ".tsv", ".txt"))
FORMATS = (
    TEXT,
    Format("xlsx", "xlsx", (".xlsx", ".xlsm"), member="xl/workbook.xml", written=(".xlsx",), isolated=True),
    Format("xls", "xls", (), rb"\xd0\xcf\x11\xe0", isolated=True),  # many an ".xls" is text
    Format("ods", "ods", (".ods",), member="content.xml", isolated=True),
    Format("rds", "R", (".rds", ".rdata", ".rda"), rb"RD[XAB][23]\r?\n|X\n\0\0\0|B\n[\x02\x03]\0", written=(".rds",)),
    Format("parquet", "Parquet", (".parquet", ".pq"), rb"PAR1\x15", extra=("pyarrow", "parquet")),
    Format("stata", "Stata", (".dta",), rb"<stata_dta>", extra=_STATS, isolated=True),
    Format("spss", "SPSS", (".sav", ".zsav", ".por"), rb"\$FL[23]@", extra=_STATS, isolated=True),
    Format("sas", "SAS", (".sas7bdat", ".xpt"), rb"HEADER RECORD\*{7}LIB|\0{12}\xc2\xea", extra=_STATS, isolated=True),
)
_NOT_READ = {
    rb"ARROW1\0|FEA1": "a Feather file",
    rb"%PDF-": "a PDF file",
    rb"SQLite format 3": "an SQLite database",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar[\0 ]": "a 7z, rar, zstd or tar archive",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)\b": "a web page or an XML file",
    rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:': "a JSON file",
}


def identify(content: bytes, suffix: str) -> Format:
    """The format by the file's content, else by its name; what is neither is taken for text."""
    members = zip_members(content)
    for format in FORMATS:
        if format.member in members or (format.start and re.match(format.start, content)):
            return format
    kinds = [kind for start, kind in _NOT_READ.items() if re.match(start, content)]
    if members:
        kinds = ["a binary workbook (xlsb)" if "xl/workbook.bin" in members else "a document that is no workbook"]
    if kinds:
        raise DataError(f"It is {kinds[0]}, which zipbridge does not read. Save the table as CSV or xlsx.")
    return next((format for format in FORMATS if suffix in format.suffixes and not format.member), TEXT)
