"""The errors and the warning that users see, and the checks of plain arguments."""

import re
import shlex
import shutil
import sys
from collections.abc import Collection, Iterable
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

_NEEDS_NO_QUOTES = re.compile(r"[\w@+=:,./-]+")
_SPECIAL_IN_DOUBLE_QUOTES = re.compile(r'["$`%\n]|!(?!=)|\\(\\|\Z)')


class DataError(ValueError):
    """A fault in the user's data, formula or options. The message names the cause and the remedy."""


class UnavailableError(RuntimeError):
    """A needed component (R, pscl, rpy2, the PDF engine, an extra) is absent. The message says what mends it."""


class DataWarning(UserWarning):
    """The work was done, but the user should know something about it."""


class Caution(str):
    """A note that casts doubt on a result. A command prints it after "Warning:", which makes it a warning in R too."""


class Component(NamedTuple):
    """Something outside zipbridge that it may need."""

    name: str
    version: str | None
    problem: str | None = None  # with the command that mends it


def listing(items: Iterable[object], most: int = 8) -> str:
    """Items joined for a message, cut short when there are many."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{name} must be one of {listing(map(repr, choices))}, not {value!r}.")


def check_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def pip_install(*arguments: str) -> str:
    """The command that installs into this Python. From R or a notebook, the one on the path is often another."""
    found = shutil.which("python")
    python = "python" if found and Path(found).parent == Path(sys.executable).parent else sys.executable
    return command_line([python, "-m", "pip", "install", *arguments])


def command_line(words: Iterable[str]) -> str:
    """A command to be pasted into a terminal, which both cmd.exe and a POSIX shell read as these words.

    cmd.exe knows no single quotes, and would take a formula's bar for a pipe. A word that the two read differently
    even within double quotes is quoted for this machine's shell alone.
    """
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    if _NEEDS_NO_QUOTES.fullmatch(word):
        return word
    if not _SPECIAL_IN_DOUBLE_QUOTES.search(word):
        return f'"{word}"'
    return _quoted_for_cmd(word) if sys.platform == "win32" else shlex.quote(word)


def _quoted_for_cmd(word: str) -> str:
    """Backslashes double before a quotation mark, and a percent sign can be escaped only outside the quotes."""
    pieces = (re.sub(r'(\\+)(?="|\Z)', r"\1\1", piece).replace('"', '""') for piece in word.split("%"))
    return "^%".join(f'"{piece}"' if piece else "" for piece in pieces)


def missing_extra(purpose: str, package: str, extra: str) -> UnavailableError:
    return UnavailableError(
        f"{purpose} needs the package {package.split('[')[0]} (zipbridge's extra '{extra}'). "
        f"Install it with: {pip_install(package)}"
    )
