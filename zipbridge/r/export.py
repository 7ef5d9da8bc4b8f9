"""`zb.export`: a folder for R users, written without R and used without Python."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from zipbridge.columns import as_counts, with_factors
from zipbridge.errors import DataError
from zipbridge.files.folder import output_folder, versions
from zipbridge.files.formats import rds
from zipbridge.files.write import write_csv
from zipbridge.formula.parse import r_name
from zipbridge.imputation.impute import Imputation
from zipbridge.imputation.multiple import MultipleImputation
from zipbridge.imputation.paper.stage_tables import stage_tables
from zipbridge.model.fit import fit
from zipbridge.r.record import completed_fit, for_r, make_record
from zipbridge.resources import R_CODE, TEMPLATES

_SCRIPTS = ("reproduce.R", "zipbridge.R", "check.R", "pool_zeroinfl.R")
_DATA_SETS = ("incomplete", "completed", "imputations")


def export(
    result: Imputation | MultipleImputation,
    folder: str | os.PathLike[str],
    *,
    draws: MultipleImputation | None = None,
    formula: str | None = None,
) -> Path:
    """Write the data, the stages, the R code and ``reproduce.R`` to a folder, and return it.

    Args:
        result: A single or a multiple imputation.
        folder: Created if need be. An earlier export there is replaced; other files are left alone.
        draws: Multiple imputations of the same data, to go with a single one.
        formula: The analysis model, if it differs from the imputation's.
    """
    return write_export(result, Path(folder), draws, formula)


def write_export(
    result: Imputation | MultipleImputation,
    folder: Path,
    draws: MultipleImputation | None,
    formula: str | None,
    inputs: Iterable[Path] = (),
) -> Path:
    if not isinstance(result, Imputation | MultipleImputation):
        raise DataError(f"export takes the result of impute or multiple_impute, not {type(result).__name__}.")
    panel, single = result.panel, result if isinstance(result, Imputation) else None
    origin = result.completion if isinstance(result, Imputation) else result.completions
    draws = draws if single is not None else result  # type: ignore[assignment]
    if draws is not None and not draws.panel.data.equals(panel.data):
        raise DataError("draws were made from another table than result. Impute the same data in both.")
    tables = {"incomplete": panel.data}
    if draws is not None:
        pooled = draws.fit(formula, family=single.completion.options.family if single else "poisson")
        tables |= {"imputations": draws.stacked(), "pooled": pooled.tidy()}
        if single is None:
            model = fit(pooled.fits[0].formula, draws.datasets[0])
    if single is not None:
        model = completed_fit(single, formula)
        tables |= {"completed": single.data, "stages/cells": single.cells}
        tables |= {f"stages/{name}": table for name, table in stage_tables(single.stages).items()}
    tables["coefficients"] = model.tidy()
    analysis = model.specification.coding.formula
    factors = [*analysis.covariates, *origin.prepared.coding.formula.covariates]
    for name in set(_DATA_SETS) & set(tables):
        tables[name] = _for_r(tables[name], panel.response, factors)

    manifest: dict[str, Any] = {
        "kind": "export",
        "formula": analysis.text(),
        "method": single and single.method,
        "m": draws and draws.m,
    }
    manifest |= {"seed": int(origin.seed), "versions": versions()}
    with output_folder(folder, manifest, [*_SCRIPTS, "README.md"], inputs) as draft:
        for name, table in tables.items():
            (draft / name).parent.mkdir(exist_ok=True)
            write_csv(table, draft / f"{name}.csv", missing="NA")
            if name in _DATA_SETS:
                rds.write(table, draft / f"{name}.rds")
        files = {f"{name}.csv": table for name, table in tables.items()}
        rds.write(make_record(model, single) | {"files": files}, draft / "record.rds")
        for script in _SCRIPTS:
            shutil.copyfile(R_CODE / script, draft / script)
        readme = jinja2.Template((TEMPLATES / "export_readme.md.j2").read_text("utf-8"), trim_blocks=True).render(
            manifest,
            stages=single is not None and single.stages,
            formula=analysis.text(for_r),
            family=model.family,
            subject=r_name(panel.subject),
            odd_names=any(r_name(str(name)) != name for name in panel.data.columns),
        )
        (draft / "README.md").write_text(readme + "\n", "utf-8")
    return folder


def _for_r(table: pd.DataFrame, response: str, covariates: list[str]) -> pd.DataFrame:
    """Whole counts, and the model's text columns as factors."""
    table = table.reset_index(drop=True)
    table[response] = pd.array(as_counts(table[response]), dtype="Int64")
    return with_factors(table, covariates)
