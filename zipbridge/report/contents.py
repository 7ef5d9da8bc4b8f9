"""What each report starts from: its notebook, its options, and the tables that the notebook reads."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from zipbridge.analysis.family import count_part, has_bar
from zipbridge.analysis.request import DRAWING
from zipbridge.analysis.roles import likely_subjects
from zipbridge.analysis.study import Analysis, title
from zipbridge.columns import with_factors
from zipbridge.formula.parse import r_name
from zipbridge.imputation.prepared import panel_formula
from zipbridge.panel.overview import added_rows, by_time
from zipbridge.panel.panel import Panel
from zipbridge.resources import DATA

if TYPE_CHECKING:
    from zipbridge.studies.simulation import Study

DATA_FILE = "data.rds"
STUDY_TABLES = ("tables/imputation.csv", "tables/coefficients.csv")
FROM_PYTHON = "The table"  # in place of a file's name
_ROWS_HIDDEN_FROM = 60_000  # over all the replicates of the trial of methods
_FOLDS = 5  # masks that hide each observed count once; more would only hide the same counts again
_FEWEST_MASKS = 4  # for a Monte Carlo error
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
    study: Analysis | None = None  # so that the notebook need not make it again


def corn(options: dict[str, Any]) -> Content:
    title = "Larvae on corn: estimating and imputing zero-inflated counts"
    return Content("corn", title, options | {"replicates": options["replicates"] or 100}, source_of(DATA / "corn.csv"))


def own_data(source: dict[str, Any], study: Analysis, options: dict[str, Any], inputs: Sequence[Path] = ()) -> Content:
    """Only the columns that the report uses go into the folder, which may be sent on. `study` need not be fitted."""
    fits = study.fits
    panel, request = fits.panel, fits.request
    filling = panel_formula(options["formula"], panel).columns
    named = [*request.columns(fits.formula), *filter(None, [panel.layout.get("until")])]
    named += likely_subjects(panel, named)  # the first page warns of them
    names = dict.fromkeys([*panel.subject_columns, *panel.time_columns, *filling, *named, panel.response])
    used = panel.data[list(names)].iloc[: len(panel.data) - added_rows(panel)]
    has_zero_part = has_bar(request.formula, panel.data.columns)
    derived = {name: value for name, value in vars(request).items() if name not in ("formula", *DRAWING)} | {
        "analysis": fits.formula.text() if has_zero_part else count_part(fits.formula),
        "drawing": request.drawing,
        "replicates": options["replicates"] or min(max(_ROWS_HIDDEN_FROM // len(used), _FEWEST_MASKS), _FOLDS),
        "mean_only": f"{r_name(panel.response)} ~ 1 | 1",  # the trial of methods refits a model, which no section shows
        "response": panel.response,
        "covariates": fits.formula.covariates,
        "panel": {**panel.layout, "visits": panel.visits, "complete_grid": added_rows(panel) > 0},
        "paper": _paper_work(panel),
    }
    heading = title(fits) if source["name"] == FROM_PYTHON else f"{title(fits)}, in {source['name']}"
    tables = {DATA_FILE: with_factors(used, used.columns)}
    return Content("own_data", heading, options | derived, source, tables, inputs, study=study)


def _paper_work(panel: Panel) -> dict[str, bool]:
    """Whether the paper's algorithm, which weighs every candidate count of a gap, is quick enough to run and check."""
    table = by_time(panel)
    candidates = (table["missing"] + 0.2 * table["observed"]) * (1 + table["mean"] + 3 * table["mean"] ** 0.5)
    run = panel.places is None and bool(candidates.sum() <= _MOST_CANDIDATES)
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
