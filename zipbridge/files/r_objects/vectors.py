"""The values and attributes of R's plain vectors, however they were stored."""

from typing import Any

import numpy as np

from zipbridge.columns import r_number
from zipbridge.files.r_objects.stream import NA_INTEGER, Kind, Node
from zipbridge.limits import MAX_SHEET_CELLS


class UnreadableError(Exception):
    """What a column holds that is not read, as the words after its name."""


def expanded(node: Node) -> Node:
    """An ordinary vector for one of R's compact forms (ALTREP), such as 1:n."""
    if node.kind != Kind.COMPACT:
        return node
    form, state = node.value
    if form in ("compact_intseq", "compact_realseq"):
        length, start, step = state.value
        if not 0 <= length <= MAX_SHEET_CELLS:
            raise UnreadableError(f"has more than {MAX_SHEET_CELLS:,} values")
        numbers = start + step * np.arange(int(length))
        if form == "compact_realseq":
            return Node(Kind.DOUBLE, numbers, node.attributes)
        return Node(Kind.INTEGER, numbers.astype(np.int32), node.attributes)
    if form.startswith("wrap_") or form == "deferred_string":
        first, second = (part[1] if state.kind == Kind.PAIRS else part for part in state.value)
        inner = expanded(first)
        if form != "deferred_string":
            return Node(inner.kind, inner.value, node.attributes)
        penalty = 99 if inner.kind == Kind.INTEGER else int(second.value[0])
        texts = [None if np.isnan(number) else r_number(number, penalty) for number in as_doubles(inner)]
        return Node(Kind.TEXT, texts, node.attributes)
    raise UnreadableError(f"is stored in the form {form!r}")


def as_doubles(node: Node) -> np.ndarray:
    node = expanded(node)
    if node.kind not in (Kind.LOGICAL, Kind.INTEGER, Kind.DOUBLE):
        raise UnreadableError("does not hold the numbers that its class needs")
    # R's NA is a signalling NaN, on which NumPy's arithmetic would warn.
    return np.where(np.isnan(node.value) if node.kind == Kind.DOUBLE else node.value == NA_INTEGER, np.nan, node.value)


def as_list(node: Node | None) -> list[Any]:
    """Texts, numbers with NaN for NA, or a list's nodes."""
    if node is None or (node := expanded(node)).value is None:
        return []
    return node.value if isinstance(node.value, list) else as_doubles(node).tolist()


def attribute(node: Node, name: str) -> list[Any]:
    return as_list(node.attributes.get(name))
