"""Reads R's serialisation (R Internals, section 1.8) into plain nodes, without running or converting anything.

A workspace may hold any object beside the table: models, byte code, environments, pointers. All must be stepped over
exactly, which the rdata package cannot do. Every length is checked against the bytes that are left.
"""

import codecs
import re
import struct
import sys
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

NA_INTEGER = -(2**31)
_DEEPEST = 20_000
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 4 << 12, 8 << 12


class Kind(IntEnum):
    """R's codes for the types of object."""

    SYMBOL, PAIRS, CLOSURE, ENVIRONMENT, PROMISE, CALL, SPECIAL, BUILTIN, CHARACTERS, LOGICAL = range(1, 11)
    INTEGER, DOUBLE, COMPLEX, TEXT, DOTS = range(13, 18)
    LIST, EXPRESSION, BYTE_CODE, POINTER, WEAK_REFERENCE, RAW, S4 = range(19, 26)
    COMPACT, PAIRS_WITH_ATTRIBUTES, CALL_WITH_ATTRIBUTES, BASE, EMPTY, REPEAT, FIRST_OF_REPEATS = range(238, 245)
    PERSISTENT, PACKAGE, NAMESPACE, BASE_NAMESPACE, MISSING, UNBOUND, GLOBAL, NULL, REFERENCE = range(247, 256)


_CHAINS = {Kind.PAIRS, Kind.CLOSURE, Kind.PROMISE, Kind.CALL, Kind.DOTS}
_CONSTANTS = {Kind.BASE, Kind.EMPTY, Kind.BASE_NAMESPACE, Kind.MISSING, Kind.UNBOUND, Kind.GLOBAL, Kind.NULL}


@dataclass
class Node:
    """An R object. `value` is an array, a list of texts or of nodes, or for pairs a list of (name, node)."""

    kind: Kind
    value: Any = None
    attributes: dict[str, "Node"] = field(default_factory=dict)


def parse(content: bytes, encoding: str | None = None) -> tuple[Node, bool]:
    """The object, and whether it is a workspace. `encoding` is for the texts that do not state theirs."""
    header = re.match(rb"(RD[XAB][23]\r?\n)?([XAB])\r?\n", content)
    if header is None:
        raise ValueError("it does not start as R's files do")
    source = _Words(content, header.end()) if header[2] == b"A" else _Bytes(content, header.end(), header[2] == b"X")
    version, _, _ = source.integer(), source.integer(), source.integer()
    if version not in (2, 3):
        raise ValueError(f"its format has the unknown version {version}")
    native = source.characters(source.integer()).decode("ascii") if version == 3 else None
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _DEEPEST))
    try:
        return _Reader(source, encoding or native).item(), bool(header[1])
    finally:
        sys.setrecursionlimit(limit)


class _Bytes:
    def __init__(self, content: bytes, place: int, big_endian: bool) -> None:
        self.content, self.place, self.order = content, place, ">" if big_endian else "<"
        self.unpack = struct.Struct(self.order + "i").unpack_from

    def integer(self) -> int:
        self.place += 4
        if self.place > len(self.content):
            raise EOFError("its end is missing")
        return self.unpack(self.content, self.place - 4)[0]

    def characters(self, length: int) -> bytes:
        if not 0 <= length <= len(self.content) - self.place:
            raise EOFError("its end is missing")
        self.place += length
        return self.content[self.place - length : self.place]

    def numbers(self, length: int, code: str) -> np.ndarray:
        return np.frombuffer(self.characters(length * int(code[1])), self.order + code).astype(code)


class _Words:
    """The form that ``ascii = TRUE`` writes: a value on each line."""

    def __init__(self, content: bytes, place: int) -> None:
        self.lines = content[place:].replace(b"\r\n", b"\n").split(b"\n")[-2::-1]

    def word(self) -> bytes:
        if not self.lines:
            raise EOFError("its end is missing")
        return self.lines.pop()

    def integer(self) -> int:
        return NA_INTEGER if (word := self.word()) == b"NA" else int(word)

    def characters(self, length: int) -> bytes:
        return self.word().replace(b"\\?", b"?").decode("unicode_escape").encode("latin-1")

    def numbers(self, length: int, code: str) -> np.ndarray:
        if code == "i4":
            return np.array([self.integer() for _ in range(length)], code)
        words = [self.word().decode().replace("NA", "nan") for _ in range(length)]
        if code == "u1":
            return np.array([int(word, 16) for word in words], code)
        return np.array([float.fromhex(word) if "x" in word else float(word) for word in words])


class _Reader:
    def __init__(self, source: _Bytes | _Words, encoding: str | None) -> None:
        self.source, self.integer = source, source.integer
        self.seen: list[Node] = []  # what later references point to
        try:
            self.native = codecs.lookup(encoding or "utf-8").name
        except LookupError:
            self.native = "utf-8"

    def item(self, flags: int | None = None) -> Node:
        flags = self.integer() if flags is None else flags
        kind = Kind(flags & 0xFF)
        if kind in _CONSTANTS:
            return Node(kind)
        if kind == Kind.REFERENCE:
            return self.seen[(flags >> 8 or self.integer()) - 1]
        if kind in _CHAINS:
            return self.chain(flags)
        if kind == Kind.COMPACT:  # the name of an alternative representation, its state and its attributes
            about, state = self.item(), self.item()
            return Node(kind, (about.value[0][1].value, state), self.attributes())
        node = Node(kind)
        if kind == Kind.SYMBOL:
            node.value = self.text()
            self.seen.append(node)
        elif kind in (Kind.PERSISTENT, Kind.PACKAGE, Kind.NAMESPACE):
            self.integer()
            node.value = [self.text() for _ in range(self.length())]
            self.seen.append(node)
        elif kind == Kind.ENVIRONMENT:
            self.seen.append(node)
            self.integer()
            self.skip(4)
        else:
            node.value = self.contents(node, flags)
            if flags & _HAS_ATTRIBUTES:
                node.attributes = self.attributes()
        return node

    def contents(self, node: Node, flags: int) -> Any:
        match node.kind:
            case Kind.LOGICAL | Kind.INTEGER:
                return self.source.numbers(self.length(), "i4")
            case Kind.DOUBLE | Kind.COMPLEX:
                return self.source.numbers(self.length() * (1 + (node.kind == Kind.COMPLEX)), "f8")
            case Kind.RAW:
                return self.source.numbers(self.length(), "u1")
            case Kind.TEXT:
                return [self.text() for _ in range(self.length())]
            case Kind.LIST | Kind.EXPRESSION:
                return [self.item() for _ in range(self.length())]
            case Kind.CHARACTERS:
                return self.text(flags)
            case Kind.SPECIAL | Kind.BUILTIN:
                self.source.characters(self.integer())
            case Kind.POINTER | Kind.WEAK_REFERENCE:
                self.seen.append(node)
                self.skip(2 if node.kind == Kind.POINTER else 0)
            case Kind.BYTE_CODE:
                self.integer()
                self.skip_byte_code()
            case _ if node.kind != Kind.S4:
                raise ValueError("an object is out of place")
        return None

    def length(self) -> int:
        length = self.integer()
        if length == -1:  # a long vector
            length = (self.integer() << 32) + self.integer() % 2**32
        if length < 0:
            raise ValueError("a length is negative")
        return length

    def text(self, flags: int | None = None) -> str | None:
        flags, length = self.integer() if flags is None else flags, self.integer()
        if flags & 0xFF != Kind.CHARACTERS:
            raise ValueError("a text is out of place")
        if length == -1:
            return None
        stored = self.source.characters(length)
        try:
            return stored.decode("utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.native)
        except UnicodeError:  # unmarked text from another system
            try:
                return stored.decode("utf-8")
            except UnicodeError:
                return stored.decode("cp1252", "backslashreplace")

    def chain(self, flags: int) -> Node:
        node = Node(Kind(flags & 0xFF), [])
        while flags & 0xFF in _CHAINS:
            attributes = self.attributes() if flags & _HAS_ATTRIBUTES else {}
            node.attributes = node.attributes if node.value else attributes
            name = self.item().value if flags & _HAS_TAG else None
            node.value.append((name, self.item()))
            flags = self.integer()
        if (last := self.item(flags)).kind != Kind.NULL:
            node.value.append((None, last))
        return node

    def attributes(self) -> dict[str, Node]:
        return dict(self.item().value or ())

    def skip(self, items: int) -> None:
        for _ in range(items):
            self.item()

    def skip_byte_code(self) -> None:
        self.item()
        for _ in range(self.length()):
            if (kind := self.integer()) == Kind.BYTE_CODE:
                self.skip_byte_code()
            else:
                self.skip_constant(kind)

    def skip_constant(self, kind: int) -> None:
        """Byte code stores calls in a way of its own, so that a repeated one is written once."""
        marked = (Kind.PAIRS_WITH_ATTRIBUTES, Kind.CALL_WITH_ATTRIBUTES)
        while kind in (Kind.PAIRS, Kind.CALL, Kind.FIRST_OF_REPEATS, *marked):
            if kind == Kind.FIRST_OF_REPEATS:
                _, kind = self.integer(), self.integer()
            self.skip(1 + (kind in marked))
            self.skip_constant(self.integer())
            kind = self.integer()
        if kind == Kind.REPEAT:
            self.integer()
        else:
            self.item()
