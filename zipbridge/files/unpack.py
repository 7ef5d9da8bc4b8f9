"""Opens gzip, bzip2, xz and a zip of one table, within a limit on what they unpack to."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Collection
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from zipbridge import limits
from zipbridge.errors import DataError, listing

_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_DOCUMENT_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_MOST_LAYERS = 4
_CHUNK = 1 << 25


class Unpacked(NamedTuple):
    content: bytes
    suffix: str  # of the name within
    member: str | None  # of a zip archive


def zip_members(content: bytes) -> dict[str, int]:
    """Each member's unpacked size; none if this is no zip archive."""
    if not content.startswith((b"PK\3\4", b"PK\5\6")):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {member.filename: member.file_size for member in archive.infolist() if not member.is_dir()}


def unpack(content: bytes, name: str, table_suffixes: Collection[str], wanted: str | None) -> Unpacked:
    """The file within all its wrappings. A workbook stays whole. `wanted` may name a member of an archive."""
    path, member = PurePosixPath(name.lower()), None
    try:
        for _ in range(_MOST_LAYERS):
            members = zip_members(content)
            if opener := next((opener for start, opener in _STREAMS.items() if re.match(start, content)), None):
                content = _within_limit(opener(io.BytesIO(content)))
                path = path.with_suffix("") if path.suffix in (".gz", ".bz2", ".xz") else path
            elif members and not _DOCUMENT_PARTS & members.keys():
                member = _the_table(list(members), table_suffixes, wanted)
                _check_size(members[member])
                with zipfile.ZipFile(io.BytesIO(content)) as archive:
                    content, path = _within_limit(archive.open(member)), PurePosixPath(member.lower())
            else:
                _check_size(sum(members.values()))
                return Unpacked(content, path.suffix, member)
    except DataError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(f"It is damaged, cut off or protected ({error}). Copy or save it again.") from None
    raise DataError("It is an archive within archives. Unpack it first.")


def _within_limit(stream: Any) -> bytes:
    """Measures before it keeps, so that a file over the limit takes little memory."""
    with stream:
        first = stream.read(_CHUNK)
        _check_size(size := len(first))
        while more := len(stream.read(_CHUNK)):
            _check_size(size := size + more)
        if size == len(first):
            return first
        stream.seek(0)
        return stream.read()


def _check_size(size: int) -> None:
    if size > limits.MAX_UNPACKED_BYTES:
        raise DataError(
            f"It unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES:,} bytes. Save only what is needed."
        )


def _the_table(names: list[str], suffixes: Collection[str], wanted: str | None) -> str:
    names = [name for name in names if not re.search(r"(^|/)(\.|__MACOSX/|~\$)", name)]
    chosen = [name for name in names if wanted in (name, PurePosixPath(name).name)]
    tables = [name for name in names if PurePosixPath(name.lower()).suffix in suffixes]
    tables = [name for name in tables if not re.search(r"(?i)(^|/)(read_?me|licen[cs]e)[^/]*\.txt$", name)]
    if len(found := chosen or tables or names) != 1:
        raise DataError(f"The archive does not hold just one table. Choose with --sheet: {listing(found, 20)}.")
    return found[0]
