"""The commands impute, fit, validate and export."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import zipbridge as zb
from zipbridge.cli.options import Analysis, CompleteGrid, DataOptions, EmOptions, Family, Method, Seed
from zipbridge.errors import DataError
from zipbridge.progress import say

if TYPE_CHECKING:
    import pandas as pd

    from zipbridge.cli.inputs import Input
    from zipbridge.imputation.impute import Imputation

File = Annotated[str, Argument(help="CSV, TSV, xlsx, rds, RData, Parquet, Stata, SPSS or SAS.", metavar="FILE")]
CornOrFile = Annotated[str, Argument(help="'corn' for the paper's example, or your file.", metavar="corn|FILE")]
TableFile = Annotated[Path | None, Option("--output", "-o", help="A .csv, .tsv, .xlsx or .rds file.", metavar="FILE")]
Cluster = Annotated[str | None, Option(help="Cluster the errors by this column.", metavar="COLUMN")]
Random = Annotated[str | None, Option(help="A random intercept for each group of this column.", metavar="COLUMN")]
Weights = Annotated[str | None, Option(help="A column of case weights.", metavar="COLUMN")]
Delta = Annotated[float, Option(help="With --m: add this to log(lambda) of the missing cells.", metavar="D")]
Spacing = Annotated[int | None, Option(help="With --m: sweeps of the chain between imputations.", metavar="N")]


def impute(
    file: File,
    data: DataOptions,
    em: EmOptions,
    output: TableFile = None,
    method: Method = None,
    m: Annotated[int | None, Option("--m", help="Stack this many multiple imputations.", metavar="N")] = None,
    seed: Seed = 1,
    family: Family = "poisson",
    mark: Annotated[bool, Option("--mark", help="Add columns that mark the imputed cells.")] = False,
    delta: Delta = 0.0,
    spacing: Spacing = None,
    complete_grid: CompleteGrid = False,
) -> None:
    """Fill the missing counts, and write the table in the shape that came in (CSV on standard output without -o)."""
    from zipbridge.cli.inputs import open_panel
    from zipbridge.files.write import TEXT_FORMATS, write_csv
    from zipbridge.imputation.impute import ONE_TABLE_ADVICE
    from zipbridge.imputation.multiple import stack

    if m is None and (delta or spacing is not None):
        raise DataError("--delta and --spacing belong to multiple imputation. Add --m 20.")
    if m is not None and (method not in (None, "joint") or em.arguments() or family != "poisson"):
        raise DataError("--m draws from the joint model. Leave out --method, --family and the options of 'em'.")
    _check_output(output, file)
    given, source = open_panel(file, data, complete_grid=complete_grid)
    as_typed = output is None or output.suffix.lower() in TEXT_FORMATS
    if m is None:
        result = _imputed(given, method, family, seed, em)
        table, panel, notes = (source.restore(result.data, mark, as_typed), result.panel, result.notes)
        done = [f"Filled {len(result.cells):,} of them by method '{result.method}'.", ONE_TABLE_ADVICE]
    else:
        draws = zb.multiple_impute(given.formula, given.panel, m=m, seed=seed, delta=delta, spacing=spacing)
        panel, notes = draws.panel, draws.notes
        table = stack([source.restore(one, mark, as_typed) for one in (panel.data, *draws.datasets)])
        done = [f"Drew {m} imputations. .imp = 0 is the incomplete table."]
    say(done[0], *(note for note in notes if note not in panel.notes), *done[1:])
    if output is None:
        write_csv(table, sys.stdout)
    _save(table, output)


def fit(
    file: File,
    data: DataOptions,
    output: TableFile = None,
    family: Family = "poisson",
    cluster: Cluster = None,
    random: Random = None,
    weights: Weights = None,
) -> None:
    """Fit a zero-inflated regression to the observed counts. -o also saves the table of coefficients."""
    _check_output(output, file)
    model = _fitted(file, data, family, cluster, random, weights)
    print(model.summary())
    _save(model.tidy(), output)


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

    _check_output(output, file)
    is_panel = is_corn(file, data) or data.time is not None or data.wide is not None
    if is_panel and (cluster or random or weights):
        raise DataError("--cluster, --random and --weights belong to a single fit. Leave out --time and --wide.")
    if not is_panel and (method or analysis or em.arguments() or complete_grid):
        raise DataError("To validate an imputation give --subject, and --time or --wide.")
    if is_panel:
        given = corn_or_panel(file, data, analysis, complete_grid)
        session.start()
        check = zb.validate(_imputed(given, method, family, seed, em), given.analysis, progress=True)
    else:
        check = zb.validate(_fitted(file, data, family, cluster, random, weights), progress=True)
    print(check.summary())
    _save(check.table, output)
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
    result, draws = _imputed(given, method, family, seed, em), None
    if m:
        draws = zb.multiple_impute(given.analysis, given.panel, m=m, seed=seed, delta=delta, spacing=spacing)
    write_export(result, output, draws, given.analysis, given.files)
    say(f"Wrote {output}. To check it, run there: Rscript reproduce.R")


def _imputed(given: "Input", method: str | None, family: str, seed: int, em: EmOptions) -> "Imputation":
    options = (given.em if method in (None, "em") else {}) | em.arguments()
    return zb.impute(given.formula, given.panel, method=method or "em", family=family, seed=seed, **options)


def _fitted(
    file: str, data: DataOptions, family: str, cluster: str | None, random: str | None, weights: str | None
) -> Any:
    from zipbridge.cli.inputs import open_file
    from zipbridge.columns import find_column
    from zipbridge.formula.covariates import describe_covariates
    from zipbridge.formula.parse import parse

    groups, more = ([name for name in names if name] for names in ((cluster, random), (weights,)))
    source = open_file(file, data, groups=groups, more=more)
    reserved = [find_column(name, source.data.columns) for name in (*groups, *more)]
    model = parse(str(data.formula), source.data.columns, (source.subject, *reserved))
    found = zb.fit(model.text(), source.data, family=family, cluster=cluster, random=random, weights=weights)
    say(*describe_covariates(model, source.data, source.time))
    return found


def _check_output(output: Path | None, file: str) -> None:
    from zipbridge.files.atomic import refuse_input
    from zipbridge.files.write import check_format

    if output is not None:
        refuse_input(output, [Path(file)])
        check_format(output)


def _save(table: "pd.DataFrame", output: Path | None) -> None:
    from zipbridge.files.write import write_table

    if output is not None:
        write_table(table, output)
        say(f"Wrote {output}.")
