"""A study's folder: its settings, and a file for each finished scenario. Format version 3.

study.json holds the settings. scenarios/KEY.json holds a scenario, its sums and the edition of the joint model that
made them; it appears whole or not at all, and is never rewritten. Version 1 names no edition, and its own was 1.
Where a scenario is run again with a later edition N, the sums go beside it in scenarios/KEY.jointN.json.
Version 3 adds the setting `steps`. A file without it is written as version 2, which earlier releases can read.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from zipbridge.errors import DataError, listing
from zipbridge.files.atomic import PARTIAL, atomic_file, require_folder
from zipbridge.files.folder import versions
from zipbridge.imputation.joint.sample import EDITION
from zipbridge.studies.panels import Scenario
from zipbridge.studies.replicate import Sums, scenario_key

FORMAT_VERSION = 3
_WITHOUT_STEPS = 2
SETTINGS = "study.json"
_LOCK = ".lock"


class Stored(NamedTuple):
    sums: Sums
    edition: int  # of the joint model


def read_settings(folder: Path) -> dict[str, Any]:
    path = folder / SETTINGS
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        if stored["format_version"] > FORMAT_VERSION:
            raise DataError(f"{folder} was written by a later zipbridge. Upgrade to open it.")
        return dict(stored["settings"])
    except DataError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise DataError(
            f"{path} is missing or damaged, so the folder cannot be resumed. Choose another folder."
        ) from None


@contextmanager
def claim(folder: Path, settings: dict[str, Any]) -> Iterator[None]:
    """Hold a new folder, or one made with these very settings, against other runs."""
    require_folder(folder)
    _check(folder, settings)
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=2)
    except Timeout:
        raise DataError(f"Another run is using {folder}. Wait for it, or choose another folder.") from None
    try:
        _check(folder, settings)
        if not (folder / SETTINGS).exists():
            version = FORMAT_VERSION if "steps" in settings else _WITHOUT_STEPS
            _write(folder / SETTINGS, {"settings": settings, "versions": versions()}, version)
        for leftover in (folder / "scenarios").glob(f"{PARTIAL}*"):
            leftover.unlink()
        yield
    finally:
        lock.release()


def save(folder: Path, scenario: Scenario, sums: Sums) -> None:
    path = _path(folder, scenario)
    content = {"scenario": asdict(scenario), "terms": sums.terms.tolist(), "fills": sums.fills.tolist()}
    _write(
        path if _read(path) is None else path.with_suffix(f".joint{EDITION}.json"), content | {"joint_model": EDITION}
    )


def load(folder: Path, scenario: Scenario) -> Stored | None:
    """The latest sums. None if the scenario has not finished, or its file is damaged: either way it is run again."""
    path = _path(folder, scenario)
    return _read(path.with_suffix(f".joint{EDITION}.json")) or _read(path)


def _read(path: Path) -> Stored | None:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        sums = Sums(np.array(stored["terms"], dtype=float), np.array(stored["fills"], dtype=float))
        found, later = Stored(sums, int(stored.get("joint_model", 1))), stored["format_version"] > FORMAT_VERSION
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if later or found.edition > EDITION:
        raise DataError(f"{path} was written by a later zipbridge. Upgrade to open it.")
    return found


def _check(folder: Path, settings: dict[str, Any]) -> None:
    if (folder / SETTINGS).exists():
        stored, wanted = ({"steps": "history"} | one for one in (read_settings(folder), settings))
        if changed := [f"{name} (there: {stored.get(name)})" for name in wanted if stored.get(name) != wanted[name]]:
            raise DataError(
                f"{folder} holds a study with other settings: {listing(changed)}. "
                "Use those settings to resume it, or choose another folder."
            )
    elif folder.exists() and any(path.name != _LOCK and not path.name.startswith(PARTIAL) for path in folder.iterdir()):
        raise DataError(f"{folder} is not empty and holds no study. Choose an empty folder.")


def _path(folder: Path, scenario: Scenario) -> Path:
    return folder / "scenarios" / f"{scenario_key(scenario)}.json"


def _write(path: Path, content: dict[str, Any], version: int = _WITHOUT_STEPS) -> None:
    with atomic_file(path) as draft:
        draft.write_text(json.dumps({"format_version": version, **content}) + "\n", encoding="utf-8")
