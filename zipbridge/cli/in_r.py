"""The commands validate and export."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import zipbridge as zb
from zipbridge.cli.fit import fitted
from zipbridge.cli.options import Analysis, CompleteGrid, DataOptions, EmOptions, Family, Method, Seed
from zipbridge.cli.shared import (
    Cluster,
    CornOrFile,
    Delta,
    Random,
    Spacing,
    TableFile,
    Weights,
    check_output,
    imputed,
    save,
)
from zipbridge.errors import DataError
from zipbridge.progress import say


def validate(
    file: CornOrFile,
    data: DataOptions,
    em: EmOptions,
    output: TableFile = None,
    method: Method = None,
    analysis: Analysis = None,
    family: Family = "poisson",
    seed: Seed = 1,
    cluster: Cluster = None,
    random: Random = None,
    weights: Weights = None,
    complete_grid: CompleteGrid = False,
) -> None:
    """Have R's pscl recompute every stage of an imputation; without --time or --wide, a single fit."""
    from zipbridge.cli.inputs import corn_or_panel, is_corn
    from zipbridge.r import session

    check_output(output, file)
    is_panel = is_corn(file, data) or data.time is not None or data.wide is not None
    if is_panel and (cluster or random or weights):
        raise DataError("--cluster, --random and --weights belong to a single fit. Leave out --time and --wide.")
    if not is_panel and (method or analysis or em.arguments() or complete_grid):
        raise DataError("To validate an imputation give --subject, and --time or --wide.")
    if is_panel:
        given = corn_or_panel(file, data, analysis, complete_grid)
        session.start()
        check = zb.validate(imputed(given, method, family, seed, em), given.analysis, progress=True)
    else:
        check = zb.validate(
            fitted(file, data, family=family, cluster=cluster, random=random, weights=weights), progress=True
        )
    print(check.summary())
    save(check.table, output)
    if not check.passed:
        raise Exit(1)


def export(
    file: CornOrFile,
    data: DataOptions,
    em: EmOptions,
    output: Annotated[Path, Option("--output", "-o", help="The folder to write.", metavar="DIR")],
    method: Method = None,
    analysis: Analysis = None,
    m: Annotated[int, Option("--m", help="Multiple imputations to include; 0 for none.", metavar="N")] = 20,
    seed: Seed = 1,
    family: Family = "poisson",
    delta: Delta = 0.0,
    spacing: Spacing = None,
    complete_grid: CompleteGrid = False,
) -> None:
    """Write a folder for R users: the data, the stages, multiple imputations, R code and reproduce.R."""
    from zipbridge.cli.inputs import corn_or_panel
    from zipbridge.r.export import write_export

    given = corn_or_panel(file, data, analysis, complete_grid)
    result, draws = imputed(given, method, family, seed, em), None
    if m:
        draws = zb.multiple_impute(given.analysis, given.panel, m=m, seed=seed, delta=delta, spacing=spacing)
    write_export(result, output, draws, given.analysis, given.files)
    say(f"Wrote {output}. To check it, run there: Rscript reproduce.R")
