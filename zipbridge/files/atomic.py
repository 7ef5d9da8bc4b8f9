"""Writing that either finishes or leaves what was there, and never replaces an input."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from zipbridge.errors import DataError

PARTIAL = ".partial-"


def refuse_input(target: Path, inputs: Iterable[Path]) -> None:
    if target.exists() and any(source.exists() and target.samefile(source) for source in inputs):
        raise DataError(f"The output {target} is the input file, which is never overwritten. Choose another name.")


def require_folder(target: Path) -> None:
    if target.exists() and not target.is_dir():
        raise DataError(f"The output {target} is a file. Give a folder.")


@contextmanager
def atomic_file(target: Path) -> Iterator[Path]:
    """Yields a path to write, which takes the target's place on success."""
    target = target.resolve()
    if target.is_dir():
        raise DataError(f"The output {target} is a folder. Give a file name.")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f"{PARTIAL}{uuid.uuid4().hex}{target.suffix}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def draft_folder(target: Path) -> Iterator[Path]:
    """Yields a scratch folder inside the target, so that its files can be moved into place by renaming."""
    require_folder(target)
    created = not target.exists()
    draft = target.resolve() / f"{PARTIAL}{uuid.uuid4().hex}"
    draft.mkdir(parents=True)
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if created and not any(target.iterdir()):
            target.rmdir()
