"""Writes the marked parts of reference.md from the docstrings and the commands' help: python docs/make_reference.py

Whatever it lists is public, and so must work in every later release. Something undescribed is an error.
"""

import inspect
import re
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import typer
from docstring_parser import Docstring, DocstringStyle, parse

import zipbridge as zb
from zipbridge.cli.main import app

PAGE = Path(__file__).with_name("reference.md")
# Each result's class and its public members.
RESULTS = {
    "Analysis": ("analysis.study:Analysis", "answer means test findings warnings fit draws panel tables tipping_point"),
    "Fit": (
        "model.fitted:Fit",
        "coef se vcov identified errors loglik aic bic df nobs n_dropped converged theta random_sd random_effects "
        "variance_components working_correlation formula family overall analysis method notes tidy predict residuals "
        "lr_test",
    ),
    "Pooled fit": (
        "model.pooled:PooledFit",
        "coef se fits errors overall analysis method complete_df variance_components notes tidy",
    ),
    "Answers": ("model.answers.questions:Answers", "means compare tests"),
    "Likelihood-ratio test": ("model.fitted:LikelihoodRatio", "statistic df p_value notes"),
    "Panel": ("panel.panel:Panel", "data subjects times visits notes widen"),
    "Imputation": ("imputation.impute:Imputation", "data cells panel method stages filled_covariates check notes"),
    "Stage": (
        "imputation.paper.stages:Stage",
        "time history scores loadings variance_share bound cap weights step1 step2 imputed notes",
    ),
    "Step": ("imputation.paper.stages:StageFit", "coef identified fitted dependence loglik theta iterations converged"),
    "Draws": (
        "analysis.draws:MultipleImputation",
        "datasets panel m delta filled_covariates check diagnostics trace notes "
        "fit totals pool fit_r sensitivity tipping_point stacked",
    ),
    "Self-check": ("imputation.check.verdict:SelfCheck", "passed verdict advice table flagged hidden notes"),
    "Pooled analysis": ("inference.pooled_analysis:PooledAnalysis", "coef se estimates complete_df notes tidy"),
    "Validation": ("r.validate:Validation", "passed table counts versions"),
    "Loss study": ("studies.repeated_loss:RepeatedLoss", "accuracy coefficients variance replicates"),
    "Simulation study": ("studies.simulation:Study", "imputation coefficients settings notes"),
    "Report": ("Report", "options add step show"),
}
undescribed: list[str] = []


def docstring(thing: Any) -> Docstring:
    return parse(inspect.getdoc(thing) or "", DocstringStyle.GOOGLE)


def prose(text: str | None, owner: str) -> str:
    if not text:
        undescribed.append(owner)
    text = re.sub(r":\w+:`(?:zipbridge(\.))?(.*?)`", lambda found: f"`{'zb.' * bool(found[1])}{found[2]}`", text or "")
    return re.sub(r"(?<!\n)\n(?!\n)", " ", text.replace("``", "`")).strip()


def table(header: list[str], rows: list[list[str]]) -> list[str]:
    lines = [
        header,
        ["---"] * len(header),
        *([" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in rows),
    ]
    return ["\n".join(f"| {' | '.join(line)} |" for line in lines)] if rows else []


def example(found: Docstring) -> list[str]:
    code = "\n".join(line[4:] for one in found.examples for line in (one.description or "").splitlines())
    return [f"```python\n{code}\n```"] if code else []


def callable_entry(heading: str, name: str, function: Any) -> list[str]:
    found, signature = docstring(function), inspect.signature(function)
    described = {argument.arg_name.lstrip("*"): argument.description for argument in found.params}
    parameters = [one.replace(annotation=one.empty) for one in signature.parameters.values() if one.name != "self"]
    call = f"{name}{inspect.Signature(parameters)}".replace("'", '"')
    rows = [[f"`{one.name}`", prose(described.get(one.name), f"{name}({one.name})")] for one in parameters]
    # The parser takes the first words of a description for a type if a colon follows them.
    returned = re.search(r"^Returns:\n((?:    .*\n?)+)", inspect.getdoc(function) or "", re.MULTILINE)
    return [
        f"{heading} {name}",
        f"`{call}`",
        prose(found.description, name),
        *table(["argument", ""], rows),
        *([f"Returns: {prose(inspect.cleandoc(returned[1]), name)}"] if returned else []),
        *example(found),
    ]


def functions() -> list[str]:
    listed = {name: thing for name in zb.__all__ if inspect.isfunction(thing := getattr(zb, name))}
    listed = {name: thing for name, thing in listed.items() if name == thing.__name__}  # not its other spellings
    listed |= {f"datasets.{name}": getattr(zb.datasets, name) for name in zb.datasets.__all__}
    undescribed.extend(f"zb.{name}'s example" for name, thing in listed.items() if not docstring(thing).examples)
    return [block for name, thing in listed.items() for block in callable_entry("###", f"zb.{name}", thing)]


def results() -> list[str]:
    blocks = []
    for title, (path, members) in RESULTS.items():
        kind = resolve_name(f"zipbridge.{path}") if ":" in path else getattr(zb, path)
        found, rows, methods = docstring(kind), [], []
        described = {attribute.arg_name: attribute.description for attribute in found.params}
        for name in members.split():
            member = inspect.getattr_static(kind, name, None)
            if inspect.isfunction(member):
                methods += callable_entry("####", name, member)
            else:
                own = inspect.getdoc(member) if isinstance(member, property | cached_property) else None
                rows.append([f"`{name}`", prose(described.get(name) or own, f"{title}.{name}")])
        blocks += [
            f"### {title}",
            prose(found.description, title),
            *table(["attribute", ""], rows),
            *example(found),
            *methods,
        ]
    return blocks


def plots() -> list[str]:
    rows = []
    for name in zb.plots.__all__:
        found, arguments = docstring(plot := getattr(zb.plots, name)), inspect.signature(plot).parameters
        described = {argument.arg_name: argument.description for argument in found.params}
        each = "<br>".join(f"`{one}`: {prose(described.get(one), f'plots.{name}({one})')}" for one in arguments)
        rows.append([f"`{name}`", prose(found.description, name), each])
    return table(["`zb.plots.`", "draws", "arguments"], rows)


def commands() -> list[str]:
    """An option that means the same in several commands is listed once."""
    rows, options = [], dict[tuple[str, str], list[str]]()
    for name, command in typer.main.get_command(app).commands.items():
        if command.hidden:
            continue
        words = [name, *(one.metavar for one in command.params if not one.opts[0].startswith("-"))]
        rows.append([f"`{' '.join(words)}`", prose(command.help, name)])
        for one in command.params:
            if one.opts[0].startswith("-") and not one.hidden:
                flags = ", ".join(f"`{flag}`" for flag in one.opts) + f" {one.metavar or ''}"
                default = "" if one.default is None or one.default is False else f" Default: {one.default}."
                options.setdefault((flags, prose(one.help, flags) + default), []).append(name)
    listed = [[flags, text, ", ".join(names)] for (flags, text), names in sorted(options.items())]
    return [*table(["`zipbridge`", ""], rows), *table(["option", "", "commands"], listed)]


def reference() -> str:
    page = PAGE.read_text("utf-8")
    for part in (functions, results, plots, commands):
        start, end = f"<!-- generated: {part.__name__} -->", "<!-- end -->"
        before, rest = page.split(start)
        page = "\n\n".join([before + start, *part(), end + rest.split(end, 1)[1]])
    return page


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
    if undescribed:
        raise SystemExit(f"Not described: {', '.join(undescribed)}")
