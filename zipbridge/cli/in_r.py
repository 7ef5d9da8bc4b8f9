"""The commands validate and export."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import zipbridge as zb
from zipbridge.cli.fit import fitted
from zipbridge.cli.options import Analysis, CompleteGrid, DataOptions, Drawing, EmOptions, Family, Method, Seed
from zipbridge.cli.questions import Modelling
from zipbridge.cli.shared import (
    Cluster,
    CornOrFile,
    Errors,
    Hurdle,
    Random,
    Reference,
    TableFile,
    Weights,
    check_output,
    imputed,
    save,
)
from zipbridge.errors import DataError
from zipbridge.progress import say

ForR = Annotated[Path | None, Option(hidden=True, help="Where the R package reads the result.")]


def validate(
    file: CornOrFile,
    data: DataOptions,
    em: EmOptions,
    output: TableFile = None,
    method: Method = None,
    analysis: Analysis = None,
    family: Family = "poisson",
    hurdle: Hurdle = False,
    seed: Seed = 1,
    cluster: Cluster = None,
    errors: Errors = None,
    random: Random = None,
    weights: Weights = None,
    complete_grid: CompleteGrid = False,
) -> None:
    """Have R recompute every stage of an imputation; without --time or --wide, a single fit."""
    from zipbridge.cli.inputs import corn_or_panel, is_corn
    from zipbridge.r import session
    from zipbridge.r.record import completed_fit
    from zipbridge.r.validate import check_in_r

    check_output(output, file)
    is_panel = is_corn(file, data) or data.time is not None or data.wide is not None
    if is_panel and (cluster or random or weights):
        raise DataError("--cluster, --random and --weights belong to a single fit. Leave out --time and --wide.")
    if not is_panel and (method or analysis or em.arguments() or complete_grid or data.visits):
        raise DataError("To validate an imputation give --subject, and --time or --wide.")
    if is_panel:
        given = corn_or_panel(file, data, analysis, complete_grid)
        session.start()
        result = imputed(given, method, _imputing(family, method), seed, em)
        clustering = {"cluster": result.panel.subject_columns, "errors": errors} if errors else {}
        check = check_in_r(completed_fit(result, given.analysis, family, hurdle=hurdle, **clustering), result, True)
    else:
        model = Modelling(hurdle, cluster, random, weights, errors=errors)
        check = zb.validate(fitted(file, data, model, family), progress=True)
    print(check.summary())
    save(check.table, output)
    if not check.passed:
        raise Exit(1)


def export(
    file: CornOrFile,
    data: DataOptions,
    em: EmOptions,
    drawing: Drawing,
    output: Annotated[Path, Option("--output", "-o", help="The folder to write.", metavar="DIR")],
    method: Method = None,
    analysis: Analysis = None,
    m: Annotated[int, Option("--m", help="Multiple imputations to include; 0 for none.", metavar="N")] = 20,
    seed: Seed = 1,
    family: Family = "poisson",
    hurdle: Hurdle = False,
    errors: Errors = None,
    reference: Reference = None,
    complete_grid: CompleteGrid = False,
) -> None:
    """Write a folder for R users: the data, the fit, the stages, multiple imputations, R code and reproduce.R."""
    from zipbridge.cli.inputs import corn_or_panel
    from zipbridge.r.export import ExportedModel, notes_of, write_export

    drawing.require_m(m)
    if errors and not m:
        raise DataError("--errors belongs to the pooled fit. Leave out --m 0.")
    given = corn_or_panel(file, data, analysis, complete_grid)
    result, draws = imputed(given, method, _imputing(family, method), seed, em), None
    if m:
        draws = zb.multiple_impute(given.analysis, given.panel, m=m, seed=seed, **vars(drawing), reference=reference)
    write_export(result, output, draws, ExportedModel(given.analysis, family, hurdle, errors or "auto"), given.files)
    say(*(note for note in notes_of(result, draws) if note not in given.panel.notes))
    say(f"Wrote {output}. To check it, run there: Rscript reproduce.R")


def _imputing(family: str, method: str | None) -> str:
    """--family is the analysis's, and also the imputation's where the method has one."""
    return family if method in (None, "em") else "poisson"
