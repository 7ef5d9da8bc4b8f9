"""The command fit."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import zipbridge as zb
from zipbridge.cli.options import CompleteGrid, DataOptions, Family, Seed
from zipbridge.cli.questions import Questions
from zipbridge.cli.shared import (
    Cluster,
    Delta,
    Errors,
    File,
    Hurdle,
    Random,
    Spacing,
    TableFile,
    Weights,
    check_output,
    save,
)
from zipbridge.errors import DataError
from zipbridge.progress import say

if TYPE_CHECKING:
    from zipbridge.model.fitted import Fit
    from zipbridge.model.pooled import PooledFit


def fit(
    file: File,
    data: DataOptions,
    questions: Questions,
    output: TableFile = None,
    family: Family = "poisson",
    hurdle: Hurdle = False,
    cluster: Cluster = None,
    errors: Errors = None,
    random: Random = None,
    weights: Weights = None,
    m: Annotated[int | None, Option("--m", help="Pool the fits to this many imputations.", metavar="N")] = None,
    seed: Seed = 1,
    delta: Delta = 0.0,
    spacing: Spacing = None,
    complete_grid: CompleteGrid = False,
) -> None:
    """Fit a count regression, to the observed counts or with --m to imputed ones, and answer questions with it.

    -o saves the coefficients, and each answer beside them as NAME-means, NAME-comparisons and so on.
    """
    from zipbridge.cli.inputs import open_panel

    if m is None and (delta or spacing is not None or complete_grid):
        raise DataError("--delta, --spacing and --complete-grid belong to multiple imputation. Add --m 20.")
    questions.check(m)
    outputs = {name: _beside(output, name) for name in questions.asked}
    for path in (output, *outputs.values()):
        check_output(path, file)
    model: dict[str, Any] = {"family": family, "hurdle": hurdle, "weights": weights, "random": random}
    found: Fit | PooledFit
    if m is None:
        # A question about repeated counts needs errors that allow for the repeats.
        by_subject = cluster is None and data.subject is not None and bool(errors or questions.asked)
        errors = errors or ("auto" if by_subject else "sandwich")
        draws, found = None, fitted(file, data, cluster=cluster or by_subject or None, errors=errors, **model)
    else:
        given = open_panel(file, data, complete_grid=complete_grid)[0]
        draws = zb.multiple_impute(given.formula, given.panel, m=m, seed=seed, delta=delta, spacing=spacing)
        say(*(note for note in draws.notes if note not in given.panel.notes))
        found = draws.fit(cluster=cluster or True, errors=errors or "auto", **model)
    answers = questions.put_to(found, draws)
    print(found.summary(), *(answer.summary() for answer in answers.values()), sep="\n\n")
    save(found.tidy(), output)
    for name, answer in answers.items():
        save(answer.table, outputs[name])


def fitted(file: str, data: DataOptions, cluster: str | bool | None = None, **options: Any) -> "Fit":
    """The fit to a file's observed counts. `options` are those of `zb.fit`; a `cluster` of True is the subject."""
    from zipbridge.cli.inputs import open_file
    from zipbridge.columns import find_column
    from zipbridge.formula.covariates import describe_covariates
    from zipbridge.formula.parse import parse

    groups = [name for name in (cluster, options.get("random")) if isinstance(name, str)]
    more = [name for name in (options.get("weights"),) if name]
    source = open_file(file, data, groups=groups, more=more)
    reserved = [find_column(name, source.data.columns) for name in (*groups, *more)]
    model = parse(str(data.formula), source.data.columns, (source.subject, *reserved))
    found = zb.fit(model.text(), source.data, cluster=source.subject if cluster is True else cluster or None, **options)
    say(*describe_covariates(model, source.data, source.time))
    return found


def _beside(output: Path | None, name: str) -> Path | None:
    return None if output is None else output.with_stem(f"{output.stem}-{name}")
