"""From a command's file and options to a table, with a word to the user on how the file was understood."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

from zipbridge import datasets
from zipbridge.analysis.analyse import study_panel, with_dropouts
from zipbridge.cli.options import DataOptions, items, listed
from zipbridge.columns import find_column
from zipbridge.errors import DataError, plural
from zipbridge.files.contents import ReadOptions
from zipbridge.formula.covariates import describe_covariates
from zipbridge.formula.parse import names_in
from zipbridge.imputation.prepared import panel_formula
from zipbridge.panel.build import make_panel
from zipbridge.panel.panel import Panel
from zipbridge.panel.source import Layout, Source, load
from zipbridge.progress import say
from zipbridge.studies import corn

CORN = "corn"


@dataclass(frozen=True)
class Input:
    """A panel and its formulas, from a file or from the paper."""

    panel: Panel
    formula: str
    analysis: str
    files: Sequence[Path] = ()
    out_of: str | None = None
    em: dict[str, Any] = field(default_factory=dict)  # its own defaults for the paper's algorithm


def open_file(
    file: str,
    options: DataOptions,
    analysis: str | None = None,
    groups: Sequence[str] = (),
    more: Sequence[str] = (),
    fills_gaps: bool = False,
    proportions: bool = False,
) -> Source:
    """`groups` and `more` are further identifiers and numeric columns that the command will use."""
    if options.formula is None:
        raise DataError('Give the model with -f, such as -f "count ~ treatment".')
    if options.time is not None and options.wide is not None:
        raise DataError("Give either --time (a long table) or --wide (a column for each time), not both.")
    if options.since_last is not None and not (options.wide or (options.subject and options.time)):
        raise DataError("--since-last needs --subject and --time.")
    if options.start is not None and options.since_last is None:
        raise DataError("--start belongs to --since-last NAME.")
    response, *named = names_in(options.formula)
    named += names_in(analysis)[1:] if analysis else []
    named += [options.out_of] if options.out_of and not options.out_of.strip().isdigit() else []
    layout = Layout(
        response,
        None if "." in named else [*named, *more],
        options.subject,
        options.time,
        options.wide,
        groups,
        None if options.time_order is None else items(options.time_order),
        options.date_order,
        options.case,
        options.since_last,
        options.start,
        options.until,
        fills_gaps,
        proportions,
    )
    na, not_na = ([mark for text in given or () for mark in items(text)] for given in (options.na, options.not_na))
    skipped = [] if (options.skip_rows or "").lower() == "none" else listed("skip-rows", options.skip_rows, int)
    reading = ReadOptions(
        options.sheet, na, not_na, options.encoding, options.delimiter, options.decimal, options.header_row, skipped
    )
    source = load(Path(file), layout, reading)
    say(f"Read {plural(len(source.table.frame), 'row')} of {file}.", *source.notes)
    return source


def open_panel(
    file: str,
    options: DataOptions,
    analysis: str | None = None,
    complete_grid: bool | None = False,
    groups: Sequence[str] = (),
    more: Sequence[str] = (),
    for_analysis: bool = False,
    proportions: bool = False,
) -> tuple[Input, Source]:
    """A `complete_grid` of None adds the absent rows if the models' covariates allow it.

    An analysis takes rows that repeat at a time by design for subsamples, and chooses its own reference level.
    """
    source = open_file(file, options, analysis, groups, more, fills_gaps=True, proportions=proportions)
    order = items(options.time_order) if options.time_order and len(source.time) > 1 else None
    keys: dict[str, Any] = {"subject": source.subject, "time": source.time, "visits": options.visits}
    keys |= {"until": options.until, "time_order": order, "complete_grid": bool(complete_grid)}
    arrange = study_panel if for_analysis else make_panel
    panel = arrange(source.data, source.response, proportions=proportions, **keys)
    model = panel_formula(str(options.formula), panel)
    final = panel_formula(analysis, panel, "--analysis") if analysis else model
    if complete_grid is None:
        named = [*chain(*source.groups), *(find_column(name, panel.data.columns) for name in more)]
        panel = with_dropouts(panel, [*model.columns, *final.columns, *named])
    panel = panel.including(model.columns)
    described = [
        line
        for one in (model, final)
        for line in describe_covariates(one, source.data, source.time, name_reference=not for_analysis)
    ]
    say(panel.describe() + ".", *dict.fromkeys(described), *panel.notes)
    return Input(panel, model.text(), final.text(), [Path(file)], options.out_of), source


def corn_or_panel(
    file: str, options: DataOptions, analysis: str | None, complete_grid: bool, proportions: bool = False
) -> Input:
    if not is_corn(file, options):
        return open_panel(file, options, analysis, complete_grid, proportions=proportions)[0]
    panel = make_panel(datasets.corn_missing(), "larvae", subject="plot", time="week")
    return Input(panel, corn.FORMULA, analysis or corn.ANALYSIS, em={"history": corn.HISTORY})


def is_corn(file: str, options: DataOptions) -> bool:
    if file == CORN and options != DataOptions():
        raise DataError("The corn example has its own formula and columns. For a file of that name write ./corn.")
    return file == CORN
