"""Decodes a text file, whichever way it was saved."""

import codecs
import re

from zipbridge.errors import DataError
from zipbridge.files.cells.code_pages import guess_code_page

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1b-\x1f]")
_MOST_CONTROLS = 0.01  # as a share of the characters: text has none of these, and random bytes have 10%
_SAMPLE = 2_000  # bytes, or lines, that are enough to tell an encoding by
_NULS_OF_UTF16 = 0.2  # as a share of the bytes: each digit and plain letter of UTF-16 is half NUL


def decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if the encoding had to be guessed."""
    notes = []
    chosen = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:_SAMPLE]
    if chosen is None and start.count(0) > _NULS_OF_UTF16 * len(start):
        chosen = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if chosen is None and not _is_utf8(content):
        chosen, note = guess_code_page(_odd_lines(content))
        notes.append(note)
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise DataError(f"{encoding!r} is not an encoding. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError as error:
        line = content[: getattr(error, "start", 0)].count(b"\n") + 1
        raise DataError(
            f"Line {line} is not valid {chosen}, so its accents or symbols cannot be read. Save the table as xlsx, or "
            "name the right encoding with --encoding, such as cp1252 for Western Windows."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise _not_text(text)
    return text, notes


def _not_text(text: str) -> DataError:
    """A NUL may stand where a digit was lost, so it is never passed over."""
    if len(_CONTROL.findall(text)) > _MOST_CONTROLS * len(text):
        return DataError("The file is not text, nor a format that zipbridge knows. Save it as CSV or xlsx.")
    line = len(re.split(r"\r\n|\r|\n", text[: text.index("\0")]))
    return DataError(
        f"Line {line} holds a NUL byte, an invisible character that a failed copy or export leaves behind. "
        "Check that line's values and type it again in a text editor, or save the file again from its source."
    )


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode("utf-8")
    except UnicodeError:
        return False
    return True


def _odd_lines(content: bytes) -> bytes:
    """A sample of the lines that are not plain ASCII."""
    lines = [line for line in content.splitlines() if not line.isascii()][:_SAMPLE]
    if 2 * sum(map(_is_utf8, lines)) >= len(lines):
        number = next(place for place, line in enumerate(content.splitlines(), 1) if not _is_utf8(line))
        raise DataError(
            f"The file is UTF-8 except at line {number}, which may have been pasted from another file. Type that "
            "line's accents and symbols again, or choose one encoding for all lines with --encoding."
        )
    return b"\n".join(dict.fromkeys(lines))
