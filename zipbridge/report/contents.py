"""What each report starts from: its notebook, its options, and the tables that the notebook reads."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from zipbridge.columns import with_factors
from zipbridge.formula.parse import parse
from zipbridge.resources import DATA

if TYPE_CHECKING:
    from zipbridge.studies.simulation import Study

DATA_FILE = "data.rds"
STUDY_TABLES = ("tables/imputation.csv", "tables/coefficients.csv")


@dataclass(frozen=True)
class Content:
    notebook: str
    title: str
    options: dict[str, Any]
    source: dict[str, str | None]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # by file name within the folder
    inputs: Sequence[Path] = ()
    uses_r: bool = True


def corn(options: dict[str, Any]) -> Content:
    title = "Larvae on corn: estimating and imputing zero-inflated counts"
    return Content("corn", title, options | {"replicates": options["replicates"] or 100}, source_of(DATA / "corn.csv"))


def own_data(
    source: dict[str, Any], data: pd.DataFrame, options: dict[str, Any], inputs: Sequence[Path] = ()
) -> Content:
    """Only the columns that the models use go into the folder, which may be sent on."""
    subject, time = options["panel"]["subject"], options["panel"]["time"]
    models = [parse(options[name], data.columns) for name in ("formula", "analysis")]
    used = data[list(dict.fromkeys([subject, time, *models[0].covariates, *models[1].covariates, models[0].response]))]
    replicates = options["replicates"] or min(max(60_000 // len(data), 4), 30)
    title = f"Missing counts in {source['name']}"
    return Content(
        "own_data",
        title,
        options | {"replicates": replicates, "response": models[0].response},
        source,
        {DATA_FILE: with_factors(used, used.columns)},
        inputs,
    )


def simulation(study: "Study") -> Content:
    tables = dict(zip(STUDY_TABLES, (study.imputation, study.coefficients), strict=True))
    source: dict[str, str | None] = {
        "name": "settings",
        "sha256": hashlib.sha256(json.dumps(study.settings).encode()).hexdigest(),
    }
    title = "Simulation study: imputing zero-inflated Poisson panels"
    return Content("simulation", title, study.settings, source, tables, uses_r=False)


def source_of(file: Path) -> dict[str, str | None]:
    """A pipe cannot be read a second time, so it has no hash."""
    return {"name": file.name, "sha256": hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else None}
