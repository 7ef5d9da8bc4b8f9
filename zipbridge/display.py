"""Text and HTML views of results, for terminals, Jupyter and reports. Users' text is always escaped."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import Any

import pandas as pd


def number(value: Any, digits: int = 3, blank: str = "") -> str:
    """A table entry: fixed decimals where they say enough, else scientific notation."""
    if not isinstance(value, float):
        return blank if value is None or value is pd.NA else str(value)
    if math.isnan(value):
        return blank
    if abs(value) >= 1e7:
        return f"{value:.2e}"
    text = f"{value:.{digits}f}"
    return text.removeprefix("-") if float(text) == 0 else text


def significant(value: float) -> str:
    """Four decimals, or four significant digits for a coefficient on a very small scale."""
    return f"{value:.3e}" if 0 < abs(value) < 1e-3 else number(float(value), 4, "-")


def interval(low: float, high: float, digits: int | None = None) -> str:
    """Empty if there is none."""
    ends = (significant(end) if digits is None else number(float(end), digits) for end in (low, high))
    return "" if math.isnan(low) else " to ".join(ends)


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else number(float(value), 3, "-")


@dataclass(frozen=True, repr=False)
class Summary:
    """A title, then lines of text and captioned tables, shown as text or as HTML."""

    title: str
    blocks: Sequence[str | tuple[str, pd.DataFrame]]

    def __repr__(self) -> str:
        lines = [self.title]
        for block in self.blocks:
            if isinstance(block, str):
                lines.append(_wrapped(block))
            else:
                lines += ["", _wrapped(block[0]), block[1].to_string(), ""]
        return "\n".join(lines).replace("\n\n\n", "\n\n").rstrip()

    def __contains__(self, text: str) -> bool:
        return text in repr(self)

    def _repr_html_(self) -> str:
        return self.html()

    def html(self) -> str:
        pieces = [f"<p><strong>{escape(self.title)}</strong></p>"]
        for block in self.blocks:
            if isinstance(block, str):
                pieces.append(f"<p>{escape(block)}</p>")
            else:
                pieces.append(f"<p><em>{escape(block[0])}</em></p>{block[1].to_html(border=0)}")
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(pieces)}</div>'


def _wrapped(text: str) -> str:
    return fill(text, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


class Summarised:
    """A result that shows itself through its summary."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html()
