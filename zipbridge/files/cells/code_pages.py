"""Guesses the code page of text that is not Unicode.

Detectors need sentences, and misjudge a table's few labels. Here a page is a candidate if it gives words in one
language's letters, and where several do the note names them.
"""

import re
from collections.abc import Iterator

from zipbridge.errors import Caution

_SIGNS = "¿¡ºª°µ±×²³€£§«»–—‘’“”„…·´\xa0"
_WESTERN = ("áéíóúüñ", "áâãàçéêíóôõú", "àâæçéèêëîïôœùûüÿ", "äöüßé", "àèéìòù", "àçèéíïòóúü", "åäöæøé")
# The accented letters of single languages, then those of any Western one, then the pages of old Macs and of DOS.
_LATIN = (
    *(("cp1252", letters) for letters in _WESTERN),
    *(("cp1250", letters) for letters in ("ąćęłńóśźż", "áäčďéěíĺľňóôŕřšťúůýž", "áéíóöőúüű", "ăâîşţ", "čćđšž")),
    ("cp1254", "çğıöşüâi̇"),
    *(("cp1257", letters) for letters in ("ąčęėįšųūž", "āčēģīķļņšūž")),
    ("cp1252", "".join(_WESTERN)),
    *((page, letters) for page in ("mac_roman", "cp850") for letters in _WESTERN),
)
# Each page with the bytes of its commonest characters: the first level of its national standard, kana and signs.
_EAST_ASIAN = {
    "cp932": rb"[\x81-\x83\x88-\x98].",
    "cp949": rb"[\xa1\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1\xa4-\xc6].",
}
# Each page with the shape of a word, and its language's ten or so commonest letters.
_ALPHABETIC = (
    *((page, "[А-ЯЁІЇЄҐ]+|[А-ЯЁІЇЄҐ]?[а-яёіїєґ]+", "оеаинтсрвлк") for page in ("cp1251", "koi8_r", "cp866")),
    ("cp1253", "[Ά-Ϋ]+|[Ά-Ϋ]?[ά-ώΐ]+", "αάοόιίετσςνη"),
    ("cp1255", "[א-ת]+", "יוהלארתמבש"),
    ("cp1256", "[ء-ْپچژگک]+", "اليمونرتبة"),
    ("cp874", "[ก-๎]+", "านรอกเงม่ย้"),
)

_COMMON_SHARE = 0.8  # of the characters, which the right East Asian page gives from among its commonest
_WELL_FORMED_SHARE = 0.9  # of the words, which the right alphabet gives in the shape of a word
_CLOSE_SCORE = 0.2  # a page that is this near the best in its share of common letters is named as a rival


def guess_code_page(sample: bytes) -> tuple[str, str]:
    """The likeliest page, and a note on it."""
    latin, others = list(_latin(sample)), [*_east_asian(sample), *_alphabetic(sample)]
    accents_in_words = re.search(rb"[A-Za-z]{2}[\x80-\xff]|[\x80-\xff][A-Za-z]{2}", sample)
    pages = latin + others if accents_in_words or not re.search(rb"[\x80-\xff]{2}", sample) else others + latin
    weak = not pages
    if weak:
        from charset_normalizer import from_bytes

        usual = ["cp1252", "cp1250", *(page for page, _, _ in _ALPHABETIC), *_EAST_ASIAN]
        pages = [match.encoding for match in from_bytes(sample, cp_isolation=usual)] or ["cp1252"]
    readings: dict[str, str] = {}
    for page in pages:
        readings.setdefault(sample.decode(page, "replace"), page)
    if len(readings) == 1 and not weak:
        return pages[0], f"Not UTF-8, so read as {pages[0]}. If accents look wrong, name the encoding with --encoding."
    first, *rivals = [f"{page} ({_examples(text)})" for text, page in readings.items()][:4]
    note = f"Not UTF-8, so read as {first}, but that is a weak guess"
    note += f": it could also be {' or '.join(rivals)}" if rivals else ""
    note += ". Name the encoding with --encoding."
    is_commonest = pages[0] == "cp1252" and accents_in_words and not weak
    return pages[0], note if is_commonest else Caution(note)


def _examples(text: str) -> str:
    words = dict.fromkeys(word[:20] for word in re.split(r'[\s,;"|]+', text) if not word.isascii())
    return ", ".join(list(words)[:3])


def _latin(sample: bytes) -> Iterator[str]:
    if re.search(rb"[\xc0-\xff]{5}", sample):  # such a run is another script
        return
    for page, letters in _LATIN:
        text = sample.decode(page, errors="replace")
        odd_word = re.search(r"[a-z][³¿£ºª¡±µ‘“„…§][a-z]|£[^\W\d]|[a-z]{2}[À-ÖØ-ÞŒŠŽŸ][a-z]", text)
        if not odd_word and all(letter.isascii() or letter in letters + _SIGNS for letter in set(text.lower())):
            yield page


def _east_asian(sample: bytes) -> list[str]:
    scores = {}
    for page, common in _EAST_ASIAN.items():
        try:
            characters = {sign for sign in sample.decode(page) if not sign.isascii()}
        except UnicodeError:
            continue
        share = sum(bool(re.fullmatch(common, sign.encode(page), re.DOTALL)) for sign in characters) / len(characters)
        if share >= _COMMON_SHARE:  # any Korean is also Chinese, and a few Chinese characters are often Korean
            scores[page] = share - 0.01 * (page == "cp949" and len(characters) < 4)
    return sorted(scores, key=lambda page: -scores[page])


def _alphabetic(sample: bytes) -> list[str]:
    scores = {}
    for page, word, common in _ALPHABETIC:
        text = sample.decode(page, errors="replace")
        words = {found for found in re.findall(rf"[^\0-@\[-`{{-\x7f{_SIGNS}№]+", text) if not found.isascii()}
        if words and sum(bool(re.fullmatch(word, found)) for found in words) >= _WELL_FORMED_SHARE * len(words):
            letters = "".join(words).lower()
            scores[page] = sum(letter in common for letter in letters) / len(letters)
            scores[page] *= 0.7 if page != "cp1251" and "".join(words).isupper() else 1  # as other scripts come out
    ranked = sorted(scores, key=lambda page: -scores[page])
    return [page for page in ranked if scores[page] >= scores[ranked[0]] - _CLOSE_SCORE]
