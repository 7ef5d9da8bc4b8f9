"""The command analyse, and the way from a file to an analysis that it shares with report."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

from zipbridge.cli.in_r import ForR, check_or_export, hand_to_r
from zipbridge.cli.options import CompleteGrid, DataOptions, Drawing, Seed
from zipbridge.cli.questions import Asked, Choosing, Modelling
from zipbridge.cli.shared import File, TableFile, check_output, save
from zipbridge.errors import Caution
from zipbridge.progress import say

if TYPE_CHECKING:
    from zipbridge.analysis.study import Analysis
    from zipbridge.cli.inputs import Input
    from zipbridge.panel.source import Source

Imputations = Annotated[int, Option("--m", help="Multiple imputations to pool.", metavar="N")]


class Wanted(NamedTuple):
    """The options that say which analysis."""

    data: DataOptions
    asked: Asked
    choosing: Choosing
    model: Modelling
    drawing: Drawing
    m: int
    seed: int
    complete_grid: bool


def analyse(
    file: File,
    data: DataOptions,
    asked: Asked,
    choosing: Choosing,
    model: Modelling,
    drawing: Drawing,
    output: TableFile = None,
    m: Imputations = 20,
    seed: Seed = 1,
    complete_grid: CompleteGrid = False,
    validate: Annotated[bool, Option("--validate", help="Have R recompute the answer.")] = False,
    export: Annotated[
        Path | None, Option(help="Write a folder in which R users can recompute it.", metavar="DIR")
    ] = None,
    for_r: ForR = None,
) -> None:
    """Impute what is missing, answer the study's question, and print a report's first page. -o saves the answer."""
    check_output(output, file)
    study, _, source = open_analysis(file, Wanted(data, asked, choosing, model, drawing, m, seed, complete_grid))
    if for_r is None:
        print(study.summary(), flush=True)
        save(study.answer, output)
    else:
        say(*map(Caution, study.warnings))
        hand_to_r(study, source, data, for_r)
    check_or_export(study, validate, export, Path(file))


def open_analysis(file: str, wanted: Wanted, formula: str | None = None) -> tuple["Analysis", "Input", "Source"]:
    """Its question is checked, but nothing is fitted yet. `formula` is the analysis's, if it differs from -f."""
    from zipbridge.analysis.analyse import planned
    from zipbridge.analysis.request import Request
    from zipbridge.cli.inputs import open_panel
    from zipbridge.levels import split_names

    asked, model = wanted.asked, wanted.model
    more = [name for name in (model.weights, wanted.drawing.arm) if name]
    groups = list(model.groups.values())
    reading: dict[str, Any] = {"for_analysis": True, "proportions": wanted.choosing.family == "beta"}
    given, source = open_panel(file, wanted.data, formula, wanted.complete_grid or None, groups, more, **reading)
    columns = list(given.panel.data.columns)
    options: dict[str, Any] = (
        vars(model) | dict.fromkeys(("cluster", "random"), ()) | dict(zip(model.groups, source.groups, strict=True))
    )
    options |= vars(wanted.choosing) | vars(wanted.drawing) | asked.comparing(columns)
    options |= {"compare": split_terms(asked.compare, columns), "totals": split_names(asked.totals, columns)}
    request = Request(formula or str(wanted.data.formula), out_of=given.out_of, m=wanted.m, seed=wanted.seed, **options)
    return planned(request, given.panel), given, source


def split_terms(text: str | None, columns: list[str]) -> list[str]:
    """Names with commas between them. A comma inside a term's parentheses is its own."""
    from zipbridge.levels import split_names

    terms: list[str] = []
    for piece in split_names(text, columns):
        if terms and terms[-1].count("(") > terms[-1].count(")"):
            terms[-1] += f", {piece}"
        else:
            terms.append(piece)
    return terms
