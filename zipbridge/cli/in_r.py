"""The commands validate and export, and what the command analyse does for R."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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

if TYPE_CHECKING:
    from zipbridge.analysis import study as analysed
    from zipbridge.panel.source import Source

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
        given = corn_or_panel(file, data, analysis, complete_grid, proportions=family == "beta")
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
    correlation: Annotated[str | None, Option(help="Fit by GEE: exchangeable or ar1.", metavar="KIND")] = None,
    reference: Reference = None,
    complete_grid: CompleteGrid = False,
) -> None:
    """Write a folder for R users: the data, the fit, the stages, multiple imputations, R code and reproduce.R."""
    from zipbridge.cli.inputs import corn_or_panel
    from zipbridge.r.export import write_export
    from zipbridge.r.export_contents import ExportedModel, notes_of, of_imputations

    drawing.require_m(m)
    if (errors or correlation) and not m:
        raise DataError(f"{'--errors' if errors else '--correlation'} belongs to the pooled fit. Leave out --m 0.")
    given = corn_or_panel(file, data, analysis, complete_grid, proportions=family == "beta")
    result, draws = imputed(given, method, _imputing(family, method), seed, em), None
    if m:
        drawn: dict[str, Any] = vars(drawing) | {"reference": reference, "out_of": given.out_of}
        drawn |= {"family": family} if given.panel.proportions else {}
        draws = zb.multiple_impute(given.analysis, given.panel, m=m, seed=seed, **drawn)
    model = ExportedModel(given.analysis, family, hurdle, errors or "auto", correlation)
    write_export(of_imputations(result, draws, model), output, given.files)
    say(*(note for note in notes_of(result, draws) if note not in given.panel.notes))
    _say_exported(output)


def check_or_export(study: "analysed.Analysis", validate: bool, folder: Path | None, file: Path) -> None:
    if folder is not None:
        from zipbridge.r.export import write_export
        from zipbridge.r.export_contents import of_analysis

        _say_exported(write_export(of_analysis(study), folder, [file]))
    if validate:
        check = zb.validate(study)
        if not check.passed:
            say(f"Error: {check.conclusion}")
            raise Exit(1)
        print(f"R's verdict: {check.conclusion}")


def hand_to_r(study: "analysed.Analysis", source: "Source", data: DataOptions, path: Path) -> None:
    from zipbridge.r.for_package import DataFromR

    sent = DataFromR(source, data.case, data.since_last)
    sent.save(sent.analysis(study), path)


def _say_exported(folder: Path) -> None:
    say(f"Wrote {folder}. To check it, run there: Rscript reproduce.R")


def _imputing(family: str, method: str | None) -> str:
    """--family is the analysis's, and also the imputation's where the method has one."""
    return family if method in (None, "em") or family == "beta" else "poisson"
