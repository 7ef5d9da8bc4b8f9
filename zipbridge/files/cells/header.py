"""Finds the column names among a sheet's first rows. They may lie below a title, and take more than one row."""

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, pairwise, zip_longest
from typing import Any, NamedTuple

from zipbridge.columns import label_of, name_key
from zipbridge.errors import DataError
from zipbridge.files.contents import Merge

HEADER_WITHIN = 60  # rows; no title or preamble of a data sheet is longer
_MOST_ROWS = 3  # of one header, such as year, month and measure
Rows = list[tuple[int, list[Any]]]  # each with its number in the file


class Header(NamedTuple):
    names: list[str]
    start: int  # its places among the rows
    stop: int


def names_found(row: Sequence[Any], expected: Sequence[str]) -> int:
    return len({name_key(cell) for cell in row} & {name_key(name) for name in expected})


def filled(row: list[Any]) -> int:
    return len(row) - row.count("")


def find_header(rows: Rows, merges: Sequence[Merge], expected: Sequence[str], header_row: int | None) -> Header:
    rows = rows[:HEADER_WITHIN]
    headers = [_starting_at(place, rows, merges) for place in range(len(rows))]
    if header_row is not None:
        if header_row not in (numbers := [number for number, _ in rows]):
            raise DataError(f"Row {header_row} is empty or too far down to be the header. Check --header-row.")
        place = numbers.index(header_row)
        covering = next(header for header in headers if header.start <= place < header.stop)
        return covering if merges else Header(_texts(rows[place][1]), place, place + 1)
    found = [(names_found(header.names, expected), filled(header.names) > 1) for header in headers]
    if max(found) >= (1, True):
        best = found.index(max(found))
        return next(header for header in headers if header.start <= best < header.stop)
    widest = max(filled(row) for _, row in rows)
    spare = [int(widest > 3 or header.names[0] == "") for header in headers]  # one column may have no name
    return next(header for header, less in zip(headers, spare, strict=True) if filled(header.names) + less >= widest)


def _texts(row: list[Any]) -> list[str]:
    return [" ".join(label_of(cell).split()) for cell in row]


def _starting_at(start: int, rows: Rows, merges: Sequence[Merge]) -> Header:
    tiers = [_texts(rows[start][1])]
    for number, row in rows[start + 1 : start + _MOST_ROWS]:
        merged = [merge for merge in merges if rows[start][0] <= merge.top < number]
        if number != rows[start][0] + len(tiers) or not _continues(tiers, _texts(row), number, merged):
            break
        tiers.append(_texts(row))
    return Header(_joined(tiers), start, start + len(tiers))


def _continues(tiers: list[list[str]], lower: list[str], number: int, merged: list[Merge]) -> bool:
    """Whether `lower` holds names under the headings above it, such as week1 to week9 under "Larvae"."""
    upper = tiers[-1] + [""] * (len(lower) - len(tiers[-1]))
    pairs = list(zip(upper, lower, strict=False))
    spans = [
        place
        for place, ((heading, first), (gap, second)) in enumerate(pairwise(pairs))
        if heading and first and second and gap in ("", heading)
    ]
    named = [place for place, name in enumerate(_joined(tiers)) if name]
    if len(named) > 1 and named[0] < len(lower) and not lower[named[0]]:  # a row of data would name its subject
        return bool(spans) or any(merge.left == named[0] and merge.bottom >= number for merge in merged)
    if spans and len(named) > 1 and all(name[:1].isalpha() for name in lower if name):
        repeats = [name for name in lower[spans[0] :] if name]  # the same names under each heading
        return len(spans) > 1 and 2 * len(set(repeats)) <= len(repeats) and len(set(repeats)) > 1
    return False


def _joined(tiers: list[list[str]]) -> list[str]:
    """Each column's lowest name, after its headings where it is a number or is not the only one."""
    names = tiers[-1]
    for tier in reversed(tiers[:-1]):
        uses = Counter(names)
        own, below = zip(*zip_longest(tier, names, fillvalue=""), strict=True)
        headings: list[str] = list(accumulate(own, lambda left, heading: heading or left))
        names = [
            f"{heading} {name}".strip() if name and (uses[name] > 1 or not _has_letter(name)) else name or above
            for above, heading, name in zip(own, headings, below, strict=True)
        ]
    return names


def _has_letter(name: str) -> bool:
    return any(map(str.isalpha, name))
