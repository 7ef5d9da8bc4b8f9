"""Orders labels as R's sort() does in an ordinary locale, whatever this process's locale is.

That is the Unicode Collation Algorithm (UTS #10) with no language's tailoring: spaces, signs, digits, then letters;
accents only break ties, and after them lower case comes before upper.
"""

import string
from collections.abc import Sequence
from functools import cache
from typing import Any

_ASCII_ORDER = "\t\n\v\f\r _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$" + string.digits + string.ascii_lowercase
_RANKS = dict.fromkeys([*range(32), 127]) | {ord(sign): rank for rank, sign in enumerate(_ASCII_ORDER)}


def collation_keys(labels: Sequence[str]) -> list[Any]:
    """A key for each label, comparable with the others of the same call."""
    if all(map(str.isascii, labels)):  # spares loading the Unicode table
        return [(label.lower().translate(_RANKS), label.swapcase()) for label in labels]
    return [(_collator().sort_key(label), label) for label in labels]


@cache
def _collator() -> Any:
    from pyuca.collator import Collator_9_0_0  # one fixed table, so that an upgrade cannot move a reference level

    return Collator_9_0_0()
