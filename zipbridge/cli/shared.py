"""The arguments and the steps that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import zipbridge as zb
from zipbridge.cli.options import EmOptions
from zipbridge.progress import say

if TYPE_CHECKING:
    import pandas as pd

    from zipbridge.cli.inputs import Input
    from zipbridge.imputation.impute import Imputation

File = Annotated[str, Argument(help="CSV, TSV, xlsx, rds, RData, Parquet, Stata, SPSS or SAS.", metavar="FILE")]
CornOrFile = Annotated[str, Argument(help="'corn' for the paper's example, or your file.", metavar="corn|FILE")]
TableFile = Annotated[Path | None, Option("--output", "-o", help="A .csv, .tsv, .xlsx or .rds file.", metavar="FILE")]
Cluster = Annotated[str | None, Option(help="Cluster the errors by these columns.", metavar="COLUMNS")]
Random = Annotated[str | None, Option(help="A random intercept for each group of this column.", metavar="COLUMN")]
Weights = Annotated[str | None, Option(help="A column of case weights.", metavar="COLUMN")]
Reference = Annotated[str | None, Option(help="The reference arm, for --assume.", metavar="LEVEL")]
Hurdle = Annotated[bool, Option("--hurdle", help="Fit a hurdle model in place of a zero-inflated one.")]
Errors = Annotated[str | None, Option(help="Clustered errors: sandwich, jackknife or auto.", metavar="KIND")]


def imputed(given: "Input", method: str | None, family: str, seed: int, em: EmOptions) -> "Imputation":
    uses_history = method in (None, "em") and em.steps == "history"
    options = (given.em if uses_history else {}) | em.arguments()
    return zb.impute(
        given.formula, given.panel, method=method or "em", family=family, seed=seed, out_of=given.out_of, **options
    )


def check_output(output: Path | None, file: str) -> None:
    from zipbridge.files.atomic import refuse_input
    from zipbridge.files.write import check_format

    if output is not None:
        refuse_input(output, [Path(file)])
        check_format(output)


def save(table: "pd.DataFrame", output: Path | None) -> None:
    from zipbridge.files.write import write_table

    if output is not None:
        write_table(table, output)
        say(f"Wrote {output}.")
