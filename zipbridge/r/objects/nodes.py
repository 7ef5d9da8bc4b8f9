"""Builds R objects, calls and functions among them, and serialises them (R Internals, section 1.8).

The rdata package, which writes our tables, has no calls with arguments, no functions and no environments.
"""

import struct
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.files.formats import rds
from zipbridge.files.r_objects import stream
from zipbridge.files.r_objects.stream import Kind, Node

_OBJECT, _ATTRIBUTES, _TAG, _UTF8, _ASCII = 1 << 8, 1 << 9, 1 << 10, 8 << 12, 64 << 12
_REFERENCE, _NULL, _GLOBAL, _MISSING, _NAMESPACE = 255, 254, 253, 251, 249
_HEADER = b"X\n" + struct.pack(">3i", 2, 0x30500, 0x20300)  # format 2, which every R since 2.3 reads
_VECTORS = {"b": Kind.LOGICAL, "i": Kind.INTEGER, "f": Kind.DOUBLE}


def node(value: Any, attributes: Mapping[str, Any] | None = None) -> Node:
    """A Python value as R holds it: a dict is a named list, and an array a vector or a matrix."""
    own: dict[str, Any] = {}
    if isinstance(value, pd.DataFrame):
        value = stream.parse(rds.to_bytes(value), None)[0]
    if isinstance(value, Node):
        if not attributes:
            return value
        kind, content, own = value.kind, value.value, value.attributes
    elif value is None:
        kind, content = Kind.NULL, None
    elif isinstance(value, Mapping):
        kind, content, own = Kind.LIST, [node(one) for one in value.values()], {"names": texts(value)}
    elif isinstance(value, list):
        kind, content = Kind.LIST, [node(one) for one in value]
    elif isinstance(value, str):
        kind, content = Kind.TEXT, [value]
    else:
        array = np.asarray(value)
        kind, content = _VECTORS[array.dtype.kind], array.ravel(order="F")
        own = {"dim": np.array(array.shape)} if array.ndim > 1 else {}
    given = {**own, **(attributes or {})}
    return Node(kind, content, {name: node(one) for name, one in given.items() if one is not None})


def texts(values: Iterable[Any]) -> Node:
    return Node(Kind.TEXT, [str(value) for value in values])


def named(values: Any, names: Iterable[Any]) -> Node:
    return node(values, {"names": texts(names)})


def matrix(values: np.ndarray, rows: Iterable[Any] | None, columns: Iterable[Any]) -> Node:
    return node(values, {"dimnames": [None if rows is None else texts(rows), texts(columns)]})


def symbol(name: str) -> Node:
    return Node(Kind.SYMBOL, name)


def call(function: str | Node, /, *arguments: Any, **keywords: Any) -> Node:
    """A call, unevaluated. `function` may be written ``package::name``."""
    if isinstance(function, str):
        package, separator, name = function.rpartition("::")
        function = call(symbol("::"), symbol(package), symbol(name)) if separator else symbol(name)
    pairs = [(None, one) for one in (function, *arguments)] + list(keywords.items())
    return Node(Kind.CALL, [(name, node(value)) for name, value in pairs])


def function(arguments: Iterable[str], body: Node, package: str) -> Node:
    """A function that lives in a package, which R therefore loads when it reads the object."""
    return Node(Kind.CLOSURE, (list(arguments), body, package))


def environment(**contents: Any) -> Node:
    """A child of the global environment. However often it is used in an object, it is written once."""
    return Node(Kind.ENVIRONMENT, [(name, node(value)) for name, value in contents.items()])


def serialise(value: Node) -> bytes:
    """The bytes that R's ``unserialize`` reads, and that ``readRDS`` reads from a file."""
    writer = _Writer()
    writer.item(value)
    return b"".join(writer.pieces)


class _Writer:
    def __init__(self) -> None:
        self.pieces = [_HEADER]
        self.seen: dict[object, int] = {}

    def integers(self, *numbers: int) -> None:
        self.pieces.append(struct.pack(f">{len(numbers)}i", *numbers))

    def text(self, value: str | None) -> None:
        if value is None:
            return self.integers(Kind.CHARACTERS, -1)
        stored = value.encode("utf-8")
        self.integers(Kind.CHARACTERS | (_ASCII if value.isascii() else _UTF8), len(stored))
        self.pieces.append(stored)

    def is_new(self, key: object) -> bool:
        """Symbols, environments and namespaces are written once, and after that by their number."""
        if key in self.seen:
            self.integers(self.seen[key] << 8 | _REFERENCE)
            return False
        self.seen[key] = len(self.seen) + 1
        return True

    def item(self, item: Node) -> None:
        flags = item.kind | _ATTRIBUTES * bool(item.attributes) | _OBJECT * ("class" in item.attributes)
        if item.kind == Kind.NULL:
            self.integers(_NULL)
        elif item.kind == Kind.SYMBOL:
            if self.is_new(item.value):
                self.integers(Kind.SYMBOL)
                self.text(item.value)
        elif item.kind == Kind.ENVIRONMENT:
            if self.is_new(id(item)):
                self.integers(Kind.ENVIRONMENT, 0, _GLOBAL)  # not locked
                self.pairs(item.value)
                self.integers(_NULL, _NULL)  # no hash table, no attributes
        elif item.kind == Kind.CLOSURE:
            self.closure(*item.value)
        elif item.kind == Kind.CALL:
            self.integers(flags)
            self.attributes(item)
            self.item(item.value[0][1])
            self.pairs(item.value[1:])
        else:
            self.integers(flags, len(item.value))
            if isinstance(item.value, np.ndarray):
                self.pieces.append(item.value.astype(">f8" if item.kind == Kind.DOUBLE else ">i4").tobytes())
            else:
                for element in item.value:
                    (self.text if item.kind == Kind.TEXT else self.item)(element)
            self.attributes(item)

    def attributes(self, item: Node) -> None:
        if item.attributes:
            self.pairs(item.attributes.items())

    def pairs(self, pairs: Iterable[tuple[str | None, Node | None]]) -> None:
        """A value of None is an argument without a default."""
        for name, value in pairs:
            self.integers(Kind.PAIRS | _TAG * (name is not None))
            if name is not None:
                self.item(symbol(name))
            if value is None:
                self.integers(_MISSING)
            else:
                self.item(value)
        self.integers(_NULL)

    def closure(self, arguments: list[str], body: Node, package: str) -> None:
        self.integers(Kind.CLOSURE | _TAG)
        if self.is_new((package,)):
            self.integers(_NAMESPACE, 0, 1)
            self.text(package)
        self.pairs((name, None) for name in arguments)
        self.item(body)
