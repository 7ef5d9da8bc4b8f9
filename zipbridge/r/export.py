"""`zb.export`: a folder for R users, written without R and used without Python."""

import gzip
import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from zipbridge.analysis.draws import MultipleImputation
from zipbridge.errors import DataError
from zipbridge.files.folder import output_folder, versions
from zipbridge.files.formats import rds
from zipbridge.files.write import write_csv
from zipbridge.formula.parse import r_name
from zipbridge.imputation.impute import Imputation
from zipbridge.imputation.paper.stage_tables import stage_tables
from zipbridge.model.fit import fit
from zipbridge.model.fitted import Fit
from zipbridge.model.plan import check_errors
from zipbridge.r import scripts
from zipbridge.r.objects.nodes import serialise
from zipbridge.r.objects.twin import twin, why_no_twin
from zipbridge.r.record import completed_fit, for_r, make_record
from zipbridge.r.tables import draws_as_mids, table_for_r
from zipbridge.resources import TEMPLATES

_DATA_SETS = ("incomplete", "completed", "imputations")


@dataclass(frozen=True)
class ExportedModel:
    """The analysis that an export holds. The fields are those of :func:`export`."""

    formula: str | None
    family: str | None
    hurdle: bool
    errors: str


def export(
    result: Imputation | MultipleImputation,
    folder: str | os.PathLike[str],
    *,
    draws: MultipleImputation | None = None,
    formula: str | None = None,
    family: str | None = None,
    hurdle: bool = False,
    errors: str = "auto",
) -> Path:
    """Write the data, the fit, the stages, the R code and ``reproduce.R`` to a folder. It needs no R.

    Args:
        result: A single or a multiple imputation.
        folder: Created if need be. An earlier export there is replaced; other files are left alone.
        draws: Multiple imputations of the same data, to go with a single one.
        formula: The analysis model, if it differs from the imputation's.
        family: The analysis model's, as for :func:`zipbridge.fit`. By default a single imputation's, or else Poisson.
        hurdle: Make the analysis a hurdle model.
        errors: Of the pooled fit, as for ``draws.fit``.

    Returns:
        The folder.

    Example:
        >>> trial = zb.read_table("trial.csv")
        >>> draws = zb.multiple_impute("larvae ~ treatment | 1", trial, subject="plot", time="week", m=3)
        >>> folder = zb.export(draws, "for-r", hurdle=True)
    """
    return write_export(result, Path(folder), draws, ExportedModel(formula, family, hurdle, errors))


def write_export(
    result: Imputation | MultipleImputation,
    folder: Path,
    draws: MultipleImputation | None,
    analysis: ExportedModel,
    inputs: Iterable[Path] = (),
) -> Path:
    if not isinstance(result, Imputation | MultipleImputation):
        raise DataError(f"export takes the result of impute or multiple_impute, not {type(result).__name__}.")
    panel, single = result.panel, result if isinstance(result, Imputation) else None
    origin = result.completion if isinstance(result, Imputation) else result.completions
    draws = draws if single is not None else result  # type: ignore[assignment]
    if draws is not None and not draws.panel.data.equals(panel.data):
        raise DataError("draws were made from another table than result. Impute the same data in both.")
    check_errors(analysis.errors, panel.subject)
    family = analysis.family or (single.completion.options.family if single else "poisson")
    tables, objects, pooled = {"incomplete": panel.data}, {}, None
    if draws is not None:
        pooled = draws.fit(analysis.formula, family=family, hurdle=analysis.hurdle, errors=analysis.errors)
        tables |= {"imputations": draws.stacked(), "pooled": pooled.tidy()}
        objects["mids.rds"] = draws_as_mids(draws)
        if single is None:
            model = fit(pooled.fits[0].formula, draws.datasets[0], family=family, hurdle=analysis.hurdle)
    if single is not None:
        model = completed_fit(single, analysis.formula, family, hurdle=analysis.hurdle)
        tables |= {"completed": single.data, "stages/cells": single.cells}
        tables |= {f"stages/{name}": table for name, table in stage_tables(single.stages).items()}
    tables["coefficients"] = model.tidy()
    if not (no_twin := why_no_twin(model)):
        objects["fit.rds"] = twin(model)
    formulas = [one.specification.coding.formula for one in (model, *(pooled.fits[:1] if pooled else ()))]
    factors = [name for formula in (*formulas, origin.prepared.coding.formula) for name in formula.covariates]
    for name in set(_DATA_SETS) & set(tables):
        tables[name] = table_for_r(tables[name], panel.response, factors)
    packed = {name: gzip.compress(serialise(value), 6, mtime=0) for name, value in objects.items()}
    record = make_record(model, single) | {
        "files": {f"{name}.csv": table for name, table in tables.items()},
        "digests": {name: hashlib.md5(content, usedforsecurity=False).hexdigest() for name, content in packed.items()}
        or None,
        "listed": np.array(
            [*scripts.EXPORTED, "README.md", *(f"{name}.rds" for name in _DATA_SETS if name in tables)], object
        ),
    }

    manifest: dict[str, Any] = {"kind": "export", "formula": model.formula, "method": single and single.method}
    manifest |= {"m": draws and draws.m, "seed": int(origin.seed), "versions": versions()}
    manifest |= {"family": family, "hurdle": bool(analysis.hurdle), "errors": pooled and pooled.errors}
    manifest["filled_covariates"] = result.filled_covariates | (draws.filled_covariates if draws else {})
    readme = jinja2.Template((TEMPLATES / "export_readme.md.j2").read_text("utf-8"), trim_blocks=True).render(
        manifest,
        stages=single is not None and single.stages,
        notes=[*notes_of(single, draws), *[f"There is no fit.rds. {no_twin}"] * bool(no_twin)],
        no_twin=no_twin,
        refit=_r_call(model, "data = completed"),
        pooled=pooled and _clustered_call(pooled.fits[0], panel.subject_columns),
    )
    with output_folder(folder, manifest, [*scripts.EXPORTED, *packed, "README.md"], inputs) as draft:
        for name, table in tables.items():
            (draft / name).parent.mkdir(exist_ok=True)
            write_csv(table, draft / f"{name}.csv", missing="NA")
            if name in _DATA_SETS:
                rds.write(table, draft / f"{name}.rds")
        for name, content in packed.items():
            (draft / name).write_bytes(content)
        rds.write(record, draft / "record.rds")
        for name in scripts.EXPORTED:
            (draft / name).write_text(scripts.exported(name), "utf-8")
        (draft / "README.md").write_text(readme + "\n", "utf-8")
    return folder


def notes_of(*results: Imputation | MultipleImputation | None) -> list[str]:
    """What whoever uses these imputations should know, such as which covariates were filled."""
    return list(dict.fromkeys(note for result in results if result is not None for note in result.notes))


def _r_call(model: Fit, *arguments: str) -> str:
    """The R code that fits the same model."""
    spec = model.specification
    formula, more = (
        spec.coding.formula.text(for_r),
        [*arguments, *[f"subset = {_exposed(model)}"] * bool(spec.unexposed)],
    )
    if spec.law.zeros.name != "none":
        function = "pscl::hurdle" if spec.law.zeros.name == "hurdle" else "pscl::zeroinfl"
        more.append(f'dist = "{model.family}"')
    else:
        function = "MASS::glm.nb" if model.family == "negbin" else "glm"
        formula = f"{r_name(spec.coding.formula.response)} ~ {spec.coding.formula.count.text(for_r)}"
        more += {"poisson": ["family = poisson"], "geometric": ["family = MASS::negative.binomial(1)"]}.get(
            model.family, []
        )
    return f"{function}({', '.join([formula, *more])})"


def _clustered_call(model: Fit, subject: Iterable[str]) -> str:
    first, *others = map(r_name, subject)
    cluster = f"interaction({', '.join([first, *others])})" if others else first
    rows = f"[{_exposed(model)}]" * bool(model.specification.unexposed)
    return f'clustered({_r_call(model)}, {cluster}{rows}, "{model.uncertainty.method}")'


def _exposed(model: Fit) -> str:
    offsets = model.specification.coding.formula.count.offsets
    return f"is.finite({' + '.join(offset.text(for_r) for offset in offsets)})"
