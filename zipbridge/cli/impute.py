"""The command impute."""

import sys
from typing import Annotated, Any

from typer import Option

import zipbridge as zb
from zipbridge.cli.in_r import ForR
from zipbridge.cli.options import CompleteGrid, DataOptions, Drawing, EmOptions, Family, Method, Seed
from zipbridge.cli.shared import (
    File,
    Reference,
    TableFile,
    check_output,
    imputed,
    save,
)
from zipbridge.errors import DataError
from zipbridge.progress import say


def impute(
    file: File,
    data: DataOptions,
    em: EmOptions,
    drawing: Drawing,
    output: TableFile = None,
    method: Method = None,
    m: Annotated[int | None, Option("--m", help="Stack this many multiple imputations.", metavar="N")] = None,
    seed: Seed = 1,
    family: Family = "poisson",
    mark: Annotated[bool, Option("--mark", help="Add columns that mark the imputed cells.")] = False,
    reference: Reference = None,
    complete_grid: CompleteGrid = False,
    cluster: Annotated[
        str | None, Option(help="With --m, the units that hold several subjects.", metavar="COLUMNS")
    ] = None,
    for_r: ForR = None,
) -> None:
    """Fill the missing counts, and write the table in the shape that came in (CSV on standard output without -o)."""
    from zipbridge.cli.inputs import open_panel
    from zipbridge.files.write import TEXT_FORMATS, write_csv
    from zipbridge.imputation.impute import ONE_TABLE_ADVICE
    from zipbridge.imputation.multiple import stack

    drawing.require_m(m)
    if reference is not None and drawing.assume == Drawing.assume:
        raise DataError("--reference needs --assume jump-to-reference or --assume copy-reference.")
    if m is not None and (method not in (None, "joint") or em.arguments() or family not in ("poisson", "beta")):
        raise DataError(
            "--m draws from the joint model. Leave out --method, the options of 'em', and any --family but beta."
        )
    if cluster and m is None:
        raise DataError("--cluster is for multiple imputations. Add --m 20.")
    check_output(output, file)
    given, source = open_panel(
        file, data, complete_grid=complete_grid, groups=[cluster] if cluster else [], proportions=family == "beta"
    )
    if m is None:
        result = imputed(given, method, family, seed, em)
        incomplete, completed, notes = result.panel.data, [result.data], result.notes
        done = [f"Filled {len(result.cells):,} of them by method '{result.method}'.", ONE_TABLE_ADVICE]
    else:
        drawn: dict[str, Any] = drawing.arguments(reference) | {
            "family": "beta" if given.panel.proportions else None,
            "out_of": given.out_of,
            "cluster": source.groups[0] if cluster else None,
        }
        draws = zb.multiple_impute(given.formula, given.panel, m=m, seed=seed, **drawn)
        incomplete, completed, notes = draws.panel.data, list(draws.datasets), draws.notes
        done = [f"Drew {m} imputations." if for_r else f"Drew {m} imputations. .imp = 0 is the incomplete table."]
    say(done[0], *(note for note in notes if note not in given.panel.notes), *done[1:])
    if for_r is not None:
        from zipbridge.r.for_package import DataFromR

        sent = DataFromR(source, data.case, data.since_last)
        sent.save(sent.imputations(incomplete, completed, mark), for_r)
        return
    as_typed = output is None or output.suffix.lower() in TEXT_FORMATS
    if m is None:
        table = source.restore(incomplete, completed[0], mark, as_typed)
    else:
        table = stack([source.restore(incomplete, one, mark, as_typed) for one in (incomplete, *completed)])
    if output is None:
        write_csv(table, sys.stdout)
    save(table, output)
