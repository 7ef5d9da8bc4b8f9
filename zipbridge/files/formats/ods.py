"""OpenDocument spreadsheets, as LibreOffice saves them."""

import io
import re
import zipfile
from itertools import product
from xml.etree import ElementTree

from zipbridge.files.contents import UNCOMPUTED, Merge, ReadRequest, Sheet
from zipbridge.files.workbooks.reading import Survey, load_sheets

_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text")
)
_ERROR = re.compile(r"#.*[!?]|#N/A|Err:\d+")


def load(request: ReadRequest) -> list[Sheet]:
    surveys: dict[str, Survey] = {}
    survey, number = Survey(), 1
    with zipfile.ZipFile(io.BytesIO(request.content)) as archive, archive.open("content.xml") as xml:
        for _, element in ElementTree.iterparse(xml):
            if element.tag == _TABLE + "table-row":
                numbers = range(number, number + _times(element, "rows-repeated"))
                _survey_row(element, numbers, survey)
                number = numbers.stop
                element.clear()
            elif element.tag == _TABLE + "table":
                surveys[element.get(_TABLE + "name", "")] = survey
                survey, number = Survey(), 1
    return load_sheets(request, surveys.__getitem__)


def _times(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _survey_row(row: ElementTree.Element, numbers: range, survey: Survey) -> None:
    place = 0
    for cell in row:
        places = range(place, place + _times(cell, "columns-repeated"))
        down, across = _times(cell, "rows-spanned"), _times(cell, "columns-spanned")
        if down * across > 1:
            survey.merges.append(Merge(numbers[0], place, numbers[0] + down - 1, place + across - 1))
        paragraph = cell.find(_TEXT + "p")
        text = "" if paragraph is None else "".join(paragraph.itertext())
        if paragraph is None and _TABLE + "formula" in cell.attrib and _OFFICE + "value-type" not in cell.attrib:
            text = UNCOMPUTED
        if re.fullmatch(r"#N/?[ADV]", text):
            text = "#N/A"
            survey.failed_lookups |= not cell.get(_TABLE + "formula", text).endswith(text)
        if _ERROR.fullmatch(text):
            survey.faults |= dict.fromkeys(product(numbers, places), text)
        if text:
            survey.height, survey.width = numbers[-1], max(survey.width, places.stop)
        place = places.stop
    if survey.height == numbers[-1] and row.get(_TABLE + "visibility") in ("collapse", "filter"):
        survey.hidden_rows += len(numbers)
