"""Decodes a text file, whichever way it was saved."""

import codecs
import re

from zipbridge.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SIGNS = "¿¡ºª°µ±×²³€£§«»–—‘’“”„…·´\xa0"
_WESTERN = ("áéíóúüñ", "áâãàçéêíóôõú", "àâæçéèêëîïôœùûüÿ", "äöüßé", "àèéìòù", "àçèéíïòóúü", "åäöæøé")
# The accented letters of single languages, and last those of any Western one.
_ALPHABETS = (
    *(("cp1252", letters) for letters in _WESTERN),
    *(("cp1250", letters) for letters in ("ąćęłńóśźż", "áäčďéěíĺľňóôŕřšťúůýž", "áéíóöőúüű", "ăâîşţ", "čćđšž")),
    ("cp1254", "çğıöşüâi̇"),
    *(("cp1257", letters) for letters in ("ąčęėįšųūž", "āčēģīķļņšūž")),
    ("cp1252", "".join(_WESTERN)),
)
_OTHER_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949"]


def decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if the encoding had to be guessed."""
    notes = []
    chosen = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if chosen is None and content[:2000].count(0) > len(content[:2000]) / 5:
        chosen = "utf-16-le" if content[1:2000:2].count(0) > content[:2000:2].count(0) else "utf-16-be"
    if chosen is None and not _is_utf8(content):
        chosen = _code_page(content)
        notes.append(f"Not UTF-8, so read as {chosen}. If accents look wrong, name the encoding with --encoding.")
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise DataError(f"{encoding!r} is not an encoding. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError as error:
        line = content[: getattr(error, "start", 0)].count(b"\n") + 1
        raise DataError(f"Line {line} is not valid {chosen}. Name the right encoding with --encoding.") from None
    if "\0" in text.rstrip("\0"):
        raise DataError("The file is not text, nor a format that zipbridge knows. Save it as CSV or xlsx.")
    return text.lstrip("\ufeff").rstrip("\0\x1a"), notes


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode("utf-8")
    except UnicodeError:
        return False
    return True


def _code_page(content: bytes) -> str:
    """The code page that gives one language's alphabet. Detectors misjudge a table's few accented letters."""
    lines = [line for line in content.splitlines() if not line.isascii()][:2000]
    sample = b"\n".join(dict.fromkeys(lines))
    if 2 * sum(map(_is_utf8, lines)) >= len(lines):
        number = next(place for place, line in enumerate(content.splitlines(), 1) if not _is_utf8(line))
        raise DataError(f"The file is UTF-8 except at line {number}. Correct that line, or choose with --encoding.")
    if not re.search(rb"[\xc0-\xff]{5}", sample):  # such a run is another script
        for page, letters in _ALPHABETS:
            text = sample.decode(page, errors="replace").lower()
            sign_in_word = re.search(r"[a-z][³¿£ºª¡±µ][a-z]|£[^\W\d]", text)
            if not sign_in_word and all(letter.isascii() or letter in letters + _SIGNS for letter in text):
                return page
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_OTHER_PAGES).best()
    return "cp1252" if best is None else best.encoding
