"""Output folders with a manifest. A new run replaces the files of an earlier one and touches no others."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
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


def read_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of this or an earlier release, with at least its ``kind``."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_text(encoding="utf-8-sig"))
        version, _ = manifest["format_version"], manifest["kind"]
        later = version > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, RecursionError):
        raise DataError(f"{path} is damaged, or is not a manifest that zipbridge wrote.") from None
    if later:
        raise DataError(f"{path} was written by a later zipbridge (format {version}). Upgrade to open it.")
    return manifest


@contextmanager
def output_folder(
    target: Path,
    manifest: dict[str, Any],
    expected: Sequence[str],
    inputs: Iterable[Path] = (),
    destination: Callable[[], Path] | None = None,
) -> Iterator[Path]:
    """Yields a draft folder. On success its files move to the target, with `manifest` as it then stands.

    `expected` names files that will be written, so that a clash is reported before the work is done. `destination`
    is asked at the end, and may name another folder for them.
    """
    inputs = list(inputs)
    _refuse_clashes(target, expected, _earlier_files(target, manifest["kind"]), inputs)
    with draft_folder(target) as draft:
        _write_manifest(draft, manifest)  # a report's notebook takes its options from there
        yield draft
        target = destination() if destination else target
        ours = _earlier_files(target, manifest["kind"])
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
        manifest = read_manifest(target)
        if manifest["kind"] == kind:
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
