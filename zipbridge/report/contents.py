"""What each report starts from: its notebook, its options, and the tables that the notebook reads."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from zipbridge.columns import with_factors
from zipbridge.errors import check_choice
from zipbridge.imputation.assumption import check_assumption
from zipbridge.imputation.prepared import panel_formula
from zipbridge.levels import find_columns
from zipbridge.model.families import FAMILIES
from zipbridge.panel.build import with_absent_rows
from zipbridge.panel.overview import added_rows, by_time
from zipbridge.panel.panel import Panel
from zipbridge.report.question import choose
from zipbridge.report.wording import joined
from zipbridge.resources import DATA

if TYPE_CHECKING:
    from zipbridge.studies.simulation import Study

DATA_FILE = "data.rds"
STUDY_TABLES = ("tables/imputation.csv", "tables/coefficients.csv")
_MOST_CANDIDATES = 2_000_000
_MOST_CHECKED_TIMES = 60


@dataclass(frozen=True)
class Content:
    notebook: str
    title: str
    options: dict[str, Any]
    source: dict[str, str | None]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # by file name within the folder
    inputs: Sequence[Path] = ()
    uses_r: bool = True
    notes: Sequence[str] = ()  # on where stored figures came from


def corn(options: dict[str, Any]) -> Content:
    title = "Larvae on corn: estimating and imputing zero-inflated counts"
    return Content("corn", title, options | {"replicates": options["replicates"] or 100}, source_of(DATA / "corn.csv"))


def own_data(source: dict[str, Any], panel: Panel, options: dict[str, Any], inputs: Sequence[Path] = ()) -> Content:
    """Only the columns that the report uses go into the folder, which may be sent on."""
    imputation, analysis = (panel_formula(options[name], panel) for name in ("formula", "analysis"))
    check_choice("--family", options["family"], FAMILIES)
    check_assumption(options["drawing"]["assume"])
    arm = find_columns(options["drawing"]["arm"] or [], panel.data.columns)
    covariates = [
        *imputation.covariates,
        *analysis.covariates,
        *arm,
        *find_columns(options["totals"], panel.data.columns),
    ]
    names = dict.fromkeys([*panel.subject_columns, *panel.time_columns, *covariates, panel.response])
    used = panel.data[list(names)].iloc[: len(panel.data) - added_rows(panel)]
    # Dropouts often have no rows. They are imputed unasked, unless their covariates would have to be drawn too.
    whole = with_absent_rows(panel)
    fillable = whole is panel or not set(covariates) & set(whole.left_blank)
    panel = whole if fillable else panel
    question = choose(panel, analysis, options["compare"], options["reference"], options["totals"], *arm)
    derived = {
        "replicates": options["replicates"] or min(max(60_000 // len(used), 4), 30),
        "response": panel.response,
        "covariates": analysis.covariates,
        "panel": {**panel.layout, "visits": panel.visits, "complete_grid": fillable and added_rows(panel) > 0},
        "question": question,
        "paper": _paper_work(panel),
    }
    asked = joined(question["compare"] or question["totals"]) or "time"
    what = "Total" if question["totals"] and not question["compare"] else "Mean"
    title = f"{what} {panel.response} by {asked}, in {source['name']}"
    return Content("own_data", title, options | derived, source, {DATA_FILE: with_factors(used, used.columns)}, inputs)


def _paper_work(panel: Panel) -> dict[str, bool]:
    """Whether the paper's algorithm, which weighs every candidate count of a gap, is quick enough to run and check."""
    table = by_time(panel)
    candidates = (table["missing"] + 0.2 * table["observed"]) * (1 + table["mean"] + 3 * table["mean"] ** 0.5)
    run = bool(candidates.sum() <= _MOST_CANDIDATES)
    return {"run": run, "check": run and len(table) <= _MOST_CHECKED_TIMES}


def simulation(study: "Study") -> Content:
    tables = dict(zip(STUDY_TABLES, (study.imputation, study.coefficients), strict=True))
    source: dict[str, str | None] = {
        "name": "settings",
        "sha256": hashlib.sha256(json.dumps(study.settings).encode()).hexdigest(),
    }
    title = "Simulation study: imputing zero-inflated Poisson panels"
    return Content("simulation", title, study.settings, source, tables, uses_r=False, notes=study.notes)


def source_of(file: Path) -> dict[str, str | None]:
    """A pipe cannot be read a second time, so it has no hash."""
    return {"name": file.name, "sha256": hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else None}
