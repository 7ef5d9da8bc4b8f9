"""`zb.export`: a folder for R users, written without R and used without Python."""

import gzip
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

import jinja2
import numpy as np

from zipbridge.analysis.draws import MultipleImputation
from zipbridge.analysis.study import Analysis
from zipbridge.errors import DataError
from zipbridge.files.folder import output_folder, versions
from zipbridge.files.formats import rds
from zipbridge.files.write import write_csv
from zipbridge.imputation.impute import Imputation
from zipbridge.model.fitted import Fit
from zipbridge.r import scripts
from zipbridge.r.export_contents import Contents, ExportedModel, of_analysis, of_fit, of_imputations
from zipbridge.r.objects.nodes import serialise
from zipbridge.resources import TEMPLATES


def export(
    result: Analysis | Imputation | MultipleImputation | Fit,
    folder: str | os.PathLike[str],
    *,
    draws: MultipleImputation | None = None,
    formula: str | None = None,
    family: str | None = None,
    hurdle: bool = False,
    errors: str = "auto",
    correlation: str | None = None,
) -> Path:
    """Write the data, the results, the R code and ``reproduce.R`` to a folder. It needs no R.

    Args:
        result: An analysis, whose whole first page ``reproduce.R`` recomputes; a fit; or a single or a multiple
            imputation. The remaining arguments are for imputations alone.
        folder: Created if need be. An earlier export there is replaced; other files are left alone.
        draws: Multiple imputations of the same data, to go with a single one.
        formula: The analysis model, if it differs from the imputation's.
        family: The analysis model's, as for :func:`zipbridge.fit`. By default a single imputation's, or else Poisson.
        hurdle: Make the analysis a hurdle model.
        errors: Of the pooled fit, as for ``draws.fit``.
        correlation: Of the pooled fit, likewise.

    Returns:
        The folder.

    Example:
        >>> trial = zb.read_table("trial.csv")
        >>> draws = zb.multiple_impute("larvae ~ treatment | 1", trial, subject="plot", time="week", m=3)
        >>> folder = zb.export(draws, "for-r", hurdle=True)
    """
    model = ExportedModel(formula, family, hurdle, errors, correlation)
    if isinstance(result, Imputation):
        contents = of_imputations(result, draws, model)
    elif isinstance(result, MultipleImputation):
        contents = of_imputations(None, result, model)
    elif not isinstance(result, Analysis | Fit):
        raise DataError(f"export takes the result of analyse, fit or an imputation, not {type(result).__name__}.")
    elif draws is not None or model != ExportedModel():
        raise DataError("An analysis or a fit has its own model. Give export only that and the folder.")
    else:
        contents = of_analysis(result) if isinstance(result, Analysis) else of_fit(result)
    return write_export(contents, Path(folder))


def write_export(contents: Contents, folder: Path, inputs: Iterable[Path] = ()) -> Path:
    tables = {f"{name}.csv": table for name, table in (contents.data_sets | contents.tables).items()}
    sealed = {name: gzip.compress(serialise(value), 6, mtime=0) for name, value in contents.objects.items()}
    sealed |= {name: text.encode() for name, text in contents.texts.items()}
    listed = [*scripts.EXPORTED, "README.md", *(f"{name}.rds" for name in contents.data_sets), *sealed]
    digests = {name: hashlib.md5(content, usedforsecurity=False).hexdigest() for name, content in sealed.items()}
    record = contents.record | {"files": tables, "digests": digests or None, "listed": np.array(listed, object)}
    manifest = {"kind": "export", **contents.manifest, "versions": versions()}
    template = jinja2.Template((TEMPLATES / "export_readme.md.j2").read_text("utf-8"), trim_blocks=True)
    readme = template.render(manifest, files={*tables, *sealed}, notes=contents.notes, calls=contents.calls)
    with output_folder(folder, manifest, listed, inputs) as draft:
        for name, table in tables.items():
            (draft / name).parent.mkdir(exist_ok=True)
            write_csv(table, draft / name, missing="NA")
        for name, table in contents.data_sets.items():
            rds.write(table, draft / f"{name}.rds")
        for name, content in sealed.items():
            (draft / name).write_bytes(content)
        rds.write(record, draft / "record.rds")
        for name in scripts.EXPORTED:
            (draft / name).write_text(scripts.exported(name), "utf-8")
        (draft / "README.md").write_text(readme + "\n", "utf-8")
    return folder
