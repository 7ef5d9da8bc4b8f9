"""The command fit."""

from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import zipbridge as zb
from zipbridge.cli.options import CompleteGrid, DataOptions, Drawing, Family, Seed
from zipbridge.cli.questions import Questions
from zipbridge.cli.shared import (
    Cluster,
    Errors,
    File,
    Hurdle,
    Random,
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
    drawing: Drawing,
    output: TableFile = None,
    family: Family = "poisson",
    hurdle: Hurdle = False,
    cluster: Cluster = None,
    errors: Errors = None,
    random: Random = None,
    weights: Weights = None,
    m: Annotated[int | None, Option("--m", help="Pool the fits to this many imputations.", metavar="N")] = None,
    seed: Seed = 1,
    complete_grid: CompleteGrid = False,
) -> None:
    """Fit a count regression, to the observed counts or with --m to imputed ones, and answer questions with it.

    -o saves the coefficients, and each answer beside them as NAME-means, NAME-comparisons and so on.
    """
    from zipbridge.cli.inputs import open_panel

    drawing.require_m(m)
    if m is None and (complete_grid or data.visits):
        raise DataError("--complete-grid and --visits belong to multiple imputation. Add --m 20.")
    questions.check(m, drawing.assume != Drawing.assume)
    outputs = {name: _beside(output, name) for name in questions.asked}
    for path in (output, *outputs.values()):
        check_output(path, file)
    model: dict[str, Any] = {"family": family, "hurdle": hurdle, "weights": weights}
    found: Fit | PooledFit
    if m is None:
        # A question about repeated counts needs errors that allow for the repeats.
        by_subject = cluster is None and bool(data.subject or data.wide) and bool(errors or questions.asked)
        errors = errors or ("auto" if by_subject else "sandwich")
        draws, found = (
            None,
            fitted(file, data, cluster=cluster or by_subject or None, random=random, errors=errors, **model),
        )
    else:
        named = {role: text for role, text in (("cluster", cluster), ("random", random)) if text}
        given, source = open_panel(file, data, complete_grid=complete_grid or None, groups=list(named.values()))
        model |= dict(zip(named, source.groups, strict=True), errors=errors or "auto")
        draws = zb.multiple_impute(given.formula, given.panel, m=m, seed=seed, **drawing.arguments(questions.reference))
        found = draws.fit(**model)
        say(*(note for note in draws.notes if note not in (*given.panel.notes, *found.notes)))
    answers = questions.put_to(found, draws, model)
    print(found.summary(), *(answer.summary() for answer in answers.values()), sep="\n\n")
    save(found.tidy(), output)
    for name, answer in answers.items():
        save(answer.table, outputs[name])


def fitted(
    file: str, data: DataOptions, cluster: str | bool | None = None, random: str | None = None, **options: Any
) -> "Fit":
    """The fit to a file's observed counts. `options` are those of `zb.fit`; a `cluster` of True is the subject."""
    from zipbridge.cli.inputs import open_file
    from zipbridge.columns import find_column
    from zipbridge.formula.covariates import describe_covariates
    from zipbridge.formula.parse import parse

    named = {role: text for role, text in (("cluster", cluster), ("random", random)) if isinstance(text, str)}
    more = [name for name in (options.get("weights"),) if name]
    source = open_file(file, data, groups=list(named.values()), more=more)
    options |= dict(zip(named, source.groups, strict=True)) | ({"cluster": source.subject} if cluster is True else {})
    reserved = [*source.subject, *chain(*source.groups), *(find_column(name, source.data.columns) for name in more)]
    model = parse(str(data.formula), source.data.columns, reserved)
    found = zb.fit(model.text(), source.data, **options)
    say(*describe_covariates(model, source.data, source.time))
    return found


def _beside(output: Path | None, name: str) -> Path | None:
    return None if output is None else output.with_stem(f"{output.stem}-{name}")
