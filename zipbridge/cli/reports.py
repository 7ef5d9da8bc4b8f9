"""The commands report and simulate."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import zipbridge as zb
from zipbridge.cli.analyse import Imputations, Wanted, open_analysis
from zipbridge.cli.options import (
    Analysis,
    CompleteGrid,
    DataOptions,
    Drawing,
    EmOptions,
    Formats,
    Jobs,
    Scheduler,
    Seed,
    items,
    listed,
    option,
)
from zipbridge.cli.questions import Asked, Choosing, Modelling
from zipbridge.errors import DataError, UnavailableError, check_whole
from zipbridge.progress import say

if TYPE_CHECKING:
    from zipbridge.report.contents import Content


def report(
    file: Annotated[
        str, Argument(help="A data file, 'corn', or a report's folder to build again.", metavar="corn|FILE|DIR")
    ],
    data: DataOptions,
    asked: Asked,
    choosing: Choosing,
    model: Modelling,
    drawing: Drawing,
    em: EmOptions,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The folder to write; by default NAME-report.", metavar="DIR")
    ] = None,
    formats: Formats = "html,pdf",
    replicates: Annotated[
        int | None, Option(help="Masks for each share hidden: 100 for corn, else up to 5.", metavar="N")
    ] = None,
    seed: Seed = 1,
    analysis: Analysis = None,
    m: Imputations = 20,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    complete_grid: CompleteGrid = False,
) -> None:
    """Write an HTML and PDF report on the paper's corn study, or on your own file; or build a stored one again."""
    from zipbridge.cli.inputs import CORN, is_corn
    from zipbridge.report import contents

    wanted = _formats(formats)
    for name, value, least in (("replicates", replicates, 2), ("seed", seed, 0), ("m", m, 2), ("jobs", jobs, 1)):
        check_whole(f"--{name}", least if value is None else value, least)
    options: dict[str, Any] = {"replicates": replicates, "seed": seed, "m": m, "jobs": jobs, "scheduler": scheduler}
    # Poisson is the paper's family, and was once the default.
    as_chosen = replace(choosing, family=None) if choosing.family == "poisson" else choosing
    changes_model = any(group != type(group)() for group in (asked, as_chosen, model, drawing, em))
    changes_model |= bool(analysis or complete_grid)
    if file != CORN and Path(file).is_dir():
        if changes_model or (data, replicates, seed, m) != (DataOptions(), None, 1, 20):
            raise DataError(
                f"{file} is a folder. A stored report is built again with the options in its manifest, so give only "
                "-o, --format, --jobs or --scheduler."
            )
        _again(Path(file), output, wanted, {"jobs": jobs, "scheduler": scheduler})
        return
    if is_corn(file, data):
        if changes_model:
            raise DataError(
                "The corn report follows the paper's model and settings. Leave out the options that change them."
            )
        content = contents.corn(options)
    else:
        study, given, source = open_analysis(
            file, Wanted(data, asked, choosing, model, drawing, m, seed, complete_grid), analysis
        )
        more = {"analysis": analysis, "complete_grid": complete_grid, "replicates": replicates, "m": m, "seed": seed}
        options |= {
            "formula": given.formula,
            "em": em.arguments(),
            "reading": [*source.notes, *(given.panel.notes if given.panel.visits != "shared" else ())],
            "command": _command(file, (data, asked, choosing, model, drawing, em), more),
            "call": os.environ.get("ZIPBRIDGE_CALL"),  # the R package's own words for it
        }
        content = contents.own_data(contents.source_of(Path(file)), study, options, [Path(file)])
    _render(content, output or Path(f"{Path(file).stem}-report"), wanted)


def _again(folder: Path, output: Path | None, formats: list[str], workers: dict[str, Any]) -> None:
    from zipbridge.report import pdf, stored

    content = stored.reopen(folder, workers)
    in_place = output is None or output.resolve() == folder.resolve()
    if in_place and "pdf" in formats and (folder / "report.pdf").exists() and (problem := pdf.engine().problem):
        raise UnavailableError(f"{folder} would lose its PDF, so nothing was changed. Use -o or --format. {problem}")
    _render(content, output or folder, formats)


def _render(content: "Content", folder: Path, formats: list[str]) -> None:
    from zipbridge.report.failure import ReportFault
    from zipbridge.report.pipeline import render

    try:
        whole = render(content, folder, formats)
    except ReportFault as fault:
        say(f"Error: {fault} No report was written, and {folder} is as it was.")
        whole = False
    if not whole:
        raise Exit(1)


def _command(file: str, groups: Sequence[Any], more: dict[str, Any]) -> list[str]:
    """The words that make the same report again, wherever the file then lies."""
    changed = {name: value for one in groups for name, value in vars(one).items() if value != getattr(type(one), name)}
    words = ["zipbridge", "report", f"./{Path(file).name}"]
    for name, value in (changed | more).items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, dict):
            value = ",".join(f"{level}={shift}" for level, shift in value.items())
        if value is True:
            words.append(flag)
        elif value is not None and value is not False:
            words += [word for one in (value if isinstance(value, list) else [value]) for word in (flag, str(one))]
    return words


def _axis(text: str, name: str) -> Any:
    return option("The grid: lists that replace the preset's", text, f"--{name}", metavar="LIST")


def simulate(
    output: Annotated[
        Path, Option("--output", "-o", help="The study's folder. The same command resumes it.", metavar="DIR")
    ],
    preset: Annotated[str, Option(help="quick (about a minute) or paper (the full grid).", metavar="NAME")] = "quick",
    replicates: Annotated[int | None, Option(help="Data sets for each scenario.", metavar="N")] = None,
    seed: Seed = 1,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    formats: Formats = "html,pdf",
    m: Annotated[int | None, Option("--m", help="Imputations for the analysis mi.", metavar="N")] = None,
    steps: Annotated[str | None, Option(help="For the analysis em: history, mixed or gee.", metavar="KIND")] = None,
    n: Annotated[str | None, _axis("Subjects in each of the three treatments.", "n")] = None,
    times: Annotated[str | None, _axis("Measurements of each subject.", "times")] = None,
    pi: Annotated[str | None, _axis("Probabilities of a structural zero.", "pi")] = None,
    correlation: Annotated[str | None, _axis("ar1, exchangeable.", "correlation")] = None,
    alpha: Annotated[str | None, _axis("Latent correlations.", "alpha")] = None,
    loss: Annotated[str | None, _axis("Shares lost, such as 0.1,0.3.", "loss")] = None,
    mechanism: Annotated[str | None, _axis("random, dropout.", "mechanism")] = None,
    beta: Annotated[str | None, _axis("Intercept, treatments B and C, time slope.", "beta")] = None,
    analyses: Annotated[str | None, _axis("complete, observed, mode, em, joint, mi.", "analyses")] = None,
) -> None:
    """Run the paper's simulation study, or the same study for your design, and write its report."""
    from zipbridge.report import contents

    wanted = _formats(formats)
    study = zb.simulate(
        preset,
        folder=output,
        n=listed("n", n, int),
        times=listed("times", times, int),
        pi=listed("pi", pi, float),
        correlation=listed("correlation", correlation, str),
        alpha=listed("alpha", alpha, float),
        loss=listed("loss", loss, float),
        mechanism=listed("mechanism", mechanism, str),
        beta=listed("beta", beta, float),
        analyses=listed("analyses", analyses, str),
        replicates=replicates,
        m=m,
        steps=steps,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        progress=True,
    )
    say(study.summary().title + ", finished.")
    _render(contents.simulation(study), output, wanted)


def _formats(text: str) -> list[str]:
    from zipbridge.report.pipeline import checked_formats

    return checked_formats(items(text.lower()) or [text])
