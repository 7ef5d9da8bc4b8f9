"""Output folders with a manifest. A new run replaces the files of an earlier one and touches no others."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

import zipbridge
from zipbridge.errors import DataError, listing
from zipbridge.files.atomic import draft_folder, refuse_input

FORMAT_VERSION = 1
MANIFEST = "manifest.json"


def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "numba")}
    return {"zipbridge": zipbridge.__version__, "python": python_version(), **packages}


@contextmanager
def output_folder(
    target: Path, manifest: dict[str, Any], expected: Sequence[str], inputs: Iterable[Path] = ()
) -> Iterator[Path]:
    """Yields a draft folder. On success its files move to the target, with `manifest` as it then stands.

    `expected` names files that will be written, so that a clash is reported before the work is done.
    """
    inputs, ours = list(inputs), _earlier_files(target, manifest["kind"])
    _refuse_clashes(target, expected, ours, inputs)
    with draft_folder(target) as draft:
        _write_manifest(draft, manifest)  # a report's notebook takes its options from there
        yield draft
        found = (path.relative_to(draft).as_posix() for path in draft.rglob("*") if path.is_file())
        files = sorted(name for name in found if name != MANIFEST)
        _refuse_clashes(target, [*files, *ours], ours, inputs)
        _write_manifest(draft, manifest | {"files": files})
        # The manifest goes first: if this is cut short, the next run may still mend it.
        for name in [MANIFEST, *files]:
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).replace(target / name)
        for name in ours.difference(files):
            (target / name).unlink(missing_ok=True)


def _write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **manifest}, indent=2, ensure_ascii=False)
    (folder / MANIFEST).write_text(text + "\n", encoding="utf-8")


def _earlier_files(target: Path, kind: str) -> set[str]:
    if not (target / MANIFEST).is_file():
        return set()
    try:
        manifest = json.loads((target / MANIFEST).read_text(encoding="utf-8"))
        if manifest["kind"] == kind and manifest["format_version"] <= FORMAT_VERSION:
            root = target.resolve()
            return {name for name in manifest["files"] if (root / name).resolve().is_relative_to(root)}
    except (ValueError, KeyError, TypeError):
        pass
    raise DataError(
        f"{target / MANIFEST} is not that of a {kind} by this or an earlier zipbridge. Choose another folder."
    )


def _refuse_clashes(target: Path, names: Sequence[str], ours: set[str], inputs: list[Path]) -> None:
    for name in names:
        refuse_input(target / name, inputs)
    if foreign := [name for name in names if name not in ours and (target / name).exists()]:
        raise DataError(
            f"{target} holds files that zipbridge did not write: "
            f"{listing(foreign)}. Move them or choose another folder."
        )
