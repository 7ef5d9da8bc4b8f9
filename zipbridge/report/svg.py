"""A figure as SVG with few elements, since the time to print a PDF goes with their number."""

import io
import warnings
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import matplotlib
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

_SVG, _XLINK = "http://www.w3.org/2000/svg", "http://www.w3.org/1999/xlink"
_IMAGE_DPI = 200
_SETTINGS = {
    "svg.fonttype": "none",  # labels stay text, so they can be searched, and show in any script that the reader has
    "svg.hashsalt": "zipbridge",  # the same identifiers in every run
}
_EVERY_LINE = {"stroke-linejoin": "round", "stroke-linecap": "butt"}  # what matplotlib's style sheet says


def as_svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.set_dpi(_IMAGE_DPI)
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        FigureCanvasSVG(figure).print_svg(buffer)  # savefig would draw it twice
    drawn = ElementTree.fromstring(buffer.getvalue())
    root = Element("svg", drawn.attrib | {"xmlns": _SVG, "xmlns:xlink": _XLINK} | _EVERY_LINE)
    root.extend(_flattened(drawn))
    return ElementTree.tostring(root, encoding="utf-8")


def _flattened(parent: Element) -> Iterator[Element]:
    """Its children, without the groups that only name their members, and with styles as attributes."""
    for child in parent:
        tag = child.tag.removeprefix(f"{{{_SVG}}}")
        if tag == "g" and child.attrib.keys() <= {"id"}:
            yield from _flattened(child)
        elif tag not in ("metadata", "style"):
            element = Element(tag, _attributes(child))
            element.text = child.text if tag in ("text", "tspan") else None
            element.extend(_flattened(child))
            yield element


def _attributes(element: Element) -> dict[str, str]:
    own = {name.replace(f"{{{_XLINK}}}", "xlink:"): value for name, value in element.attrib.items()}
    if "font:" in own.get("style", ""):  # before matplotlib 3.10; that shorthand is no attribute
        return own
    rules = (rule.partition(":") for rule in own.pop("style", "").split(";") if rule.strip())
    return own | {name.strip(): value.strip() for name, _, value in rules}
