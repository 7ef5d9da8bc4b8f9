"""A stored report folder as the content of a new one.

A folder may come from anybody, so its manifest is only data: it chooses among zipbridge's own notebooks, each option
is checked, and the stored notebook is never run. Nor are its workers used, since a scheduler would be sent the data.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from zipbridge.analysis.analyse import planned
from zipbridge.analysis.request import Request
from zipbridge.errors import DataError, check_choice, check_whole, listing
from zipbridge.files.folder import MANIFEST, read_manifest
from zipbridge.files.read import read_table
from zipbridge.formula.parse import parse
from zipbridge.panel.build import make_panel
from zipbridge.report import contents
from zipbridge.report.contents import DATA_FILE, STUDY_TABLES, Content
from zipbridge.studies import checkpoints
from zipbridge.studies.replicate import JOINT_ANALYSES
from zipbridge.studies.simulation import AXES, Study, simulate

# The shape of each notebook's options: a type, a list of one shape, a dictionary of shapes, or a tuple of choices.
_RUN: dict[str, Any] = {"replicates": int, "seed": int, "m": int}
_COLUMNS = (str, [str], type(None))
_TEXT_OR_NONE = (str, type(None))
_LAYOUT: dict[str, Any] = {"subject": _COLUMNS, "time": _COLUMNS, "complete_grid": bool}
_LAYOUT |= {"visits": _TEXT_OR_NONE, "time_order": ([str], type(None)), "until": _TEXT_OR_NONE, "proportions": bool}
_DRAWING: dict[str, Any] = {"delta": (float, int, dict), "assume": str, "spacing": (int, type(None))}
_DRAWING |= {"arm": _TEXT_OR_NONE, "reference": _TEXT_OR_NONE}
_REQUEST: dict[str, Any] = dict.fromkeys(("compare", "by", "totals", "cluster", "random"), [str])  # noqa: RUF024
_REQUEST |= dict.fromkeys(
    ("family", "weights", "correlation", "errors", "baseline", "reference", "scale"), _TEXT_OR_NONE
)
_REQUEST |= {"hurdle": bool, "pairs": bool, "adjust": str, "part": str, "at": dict}
_REQUEST |= {"contrasts": (dict, type(None)), "per": (int, float, type(None))}
_REQUEST["out_of"] = (int, float, str, type(None))
_SHAPES: dict[str, dict[str, Any]] = {
    "corn": _RUN,
    "own_data": _RUN
    | {"formula": str, "analysis": str, "em": dict, "reading": [str], "command": [str], "call": _TEXT_OR_NONE}
    | {"panel": _LAYOUT, "drawing": _DRAWING}
    | _REQUEST,
    "simulation": _RUN
    | {name: [(int, float, str)] for name in AXES}
    | {"beta": [float], "analyses": [str], "steps": _TEXT_OR_NONE},
}
# What a manifest means if it was written before these options were.
_LATER: dict[str, Any] = {"hurdle": False, "compare": [], "totals": [], "by": [], "cluster": [], "random": []}
_LATER |= {"pairs": False, "adjust": "holm", "part": "both", "at": {}, "proportions": False}
_LATER |= {"drawing": {"delta": 0.0, "assume": "at-random"}}
_EARLIER_MODEL = "The figures for the joint model and multiple imputation are from an earlier edition of that model."


def reopen(folder: Path, workers: dict[str, Any]) -> Content:
    """The content of the report in `folder`, to be computed by `workers`."""
    manifest = _report_manifest(folder)
    try:
        notebook, source, files = manifest.get("report"), manifest.get("input"), manifest.get("files")
        check_choice("report", notebook, _SHAPES)
        _checked(source, {"name": str, "sha256": _TEXT_OR_NONE}, "input")
        _checked(files, [str], "files")
        _checked(manifest.get("notes"), ([str], type(None)), "notes")
        options = _checked(manifest.get("options"), _SHAPES[str(notebook)], "options")
        for name, least in (("replicates", 2), ("seed", 0), ("m", 2)):
            check_whole(name, options[name], least)
    except DataError as error:
        raise DataError(f"{folder / MANIFEST} is damaged: {error} Make the report again from its data.") from None
    if notebook == "corn":
        return contents.corn(options | workers)
    if notebook == "simulation":
        settings = {name: value for name, value in options.items() if value is not None}  # default steps are not stored
        return contents.simulation(_study(folder, settings, manifest.get("notes")))
    if not (folder / DATA_FILE).is_file():
        raise DataError(f"{folder} has lost its {DATA_FILE}. Make the report again from {manifest['input']['name']}.")
    data = read_table(folder / DATA_FILE).reset_index(drop=True)
    response = parse(options["analysis"], data.columns).response
    panel = make_panel(data, response, **options["panel"])
    asked = {name: options[name] for name in (*_REQUEST, "m", "seed")}
    study = planned(Request(options["analysis"], **options["drawing"] | asked), panel)
    return contents.own_data(manifest["input"], study, options | workers)


def _report_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).exists():
        if (folder / checkpoints.SETTINGS).exists():
            raise DataError(
                f"{folder} holds a study that has no report yet. Finish it with the 'zipbridge simulate' command "
                f"that began it; its settings are in {checkpoints.SETTINGS}."
            )
        raise DataError(f"{folder} is a folder with no {MANIFEST}. Give a data file, a report's folder, or 'corn'.")
    manifest = read_manifest(folder)
    if manifest["kind"] == "export":
        raise DataError(
            f"{folder} is an export, not a report. For a report on its data, give {folder / 'incomplete.rds'} "
            "with -f, --subject and --time."
        )
    if manifest["kind"] != "report":
        raise DataError(f"{folder / MANIFEST} is not that of a report.")
    return manifest


def _checked(value: Any, shape: Any, name: str) -> Any:
    """The value, less any keys that the shape does not have."""
    if isinstance(shape, dict) and isinstance(value, dict):
        return {key: _checked(value.get(key, _LATER.get(key)), part, f"{name}.{key}") for key, part in shape.items()}
    if not _fits(value, shape):
        raise DataError(f"{name} is {'missing' if value is None else 'not of the right kind'}.")
    return value


def _fits(value: Any, shape: Any) -> bool:
    if isinstance(shape, tuple):
        return any(_fits(value, choice) for choice in shape)
    if isinstance(shape, list):
        return isinstance(value, list) and all(_fits(item, shape[0]) for item in value)
    return type(value) is shape


def _study(folder: Path, settings: dict[str, Any], notes: list[str] | None) -> Study:
    """The figures as they were stored: a later release's methods might not give them again."""
    paths = [folder / name for name in STUDY_TABLES]
    if not all(path.is_file() for path in paths):
        if (folder / checkpoints.SETTINGS).is_file():
            return simulate(**settings, folder=folder, progress=True)
        raise DataError(f"{folder} has lost {listing(STUDY_TABLES)} and the study's scenarios. Run the study again.")
    tables = []
    for path, measures in zip(paths, (("mae", "success"), ("bias", "rmse", "coverage")), strict=True):
        try:
            tables.append(pd.read_csv(path))
            tables[-1][["used", *measures, *(f"{name}_mcse" for name in measures)]].astype(float)
            tables[-1][[*AXES, "analysis"]]
        except (ValueError, KeyError):
            raise DataError(f"{path} is damaged. Remove it, and the study's scenarios will be read instead.") from None
    if notes is None:  # only the first release, with the first joint model, wrote none
        notes = [_EARLIER_MODEL] if any(name in JOINT_ANALYSES for name in settings["analyses"]) else []
    return Study(settings, tables[0], tables[1], tuple(notes))
