"""The groups of options that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from typing import Annotated, Any, TypeVar

from typer import Option

from zipbridge.errors import DataError

Item = TypeVar("Item")


def option(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def _data(text: str, *names: str, metavar: str | None = None) -> Any:
    return option("Data", text, *names, metavar=metavar)


def _file(text: str, metavar: str | None = None) -> Any:
    return option("Reading the file", text, metavar=metavar)


def _em(text: str, *names: str, metavar: str | None = None) -> Any:
    return option("The paper's algorithm", text, *names, metavar=metavar)


Seed = Annotated[int, Option(help="Fixes every random draw.", metavar="N")]
Jobs = Annotated[int | None, Option(help="Worker processes; by default every core.", metavar="N")]
Scheduler = Annotated[str | None, Option(help="A Dask scheduler, in place of local workers.", metavar="ADDRESS")]
Formats = Annotated[str, Option("--format", help="html, pdf or both.", metavar="LIST")]
Method = Annotated[str | None, Option(help="em (the paper's, default), joint or mode.", metavar="NAME")]
FAMILIES = "poisson, negbin or geometric; with --out-of, binomial or betabinomial; beta for proportions"
Family = Annotated[str, Option(help="poisson, negbin, geometric, or beta for proportions.", metavar="NAME")]
Analysis = Annotated[str | None, Option(help="The analysis model, if it differs from -f.", metavar="FORMULA")]
CompleteGrid = Annotated[bool, _data("Add and fill subject-time pairs that have no row.", "--complete-grid")]


@dataclass(frozen=True)
class DataOptions:
    formula: Annotated[
        str | None, _data('"response ~ count terms | zero terms"', "--formula", "-f", metavar="FORMULA")
    ] = None
    subject: Annotated[str | None, _data("The subject's column, or several: block,arm.", metavar="COLUMNS")] = None
    time: Annotated[str | None, _data("The time's column, or several: year,month.", metavar="COLUMNS")] = None
    wide: Annotated[str | None, _data('The time columns of a wide table: "week*".', metavar="PATTERN")] = None
    visits: Annotated[str | None, _data("shared, own, number or subsamples; detected by default.", metavar="KIND")] = (
        None
    )
    until: Annotated[str | None, _data("The last time at which each subject could be counted.", metavar="COLUMN")] = (
        None
    )
    out_of: Annotated[
        str | None, _data("A number or a column that no count can exceed; 100 for percentages.", metavar="CEILING")
    ] = None
    since_last: Annotated[str | None, _data("Name the time since the last visit, for -f.", metavar="NAME")] = None
    start: Annotated[str | None, _data("When the first visit's interval began; 0 by default.", metavar="WHEN")] = None
    sheet: Annotated[str | None, _file("A workbook's sheet, an R file's data frame, or a file in a zip.", "NAME")] = (
        None
    )
    na: Annotated[list[str] | None, _file("More marks of a missing value, such as -99.", "LIST")] = None
    not_na: Annotated[list[str] | None, _file("Usual marks, such as NA, that are real labels.", "LIST")] = None
    encoding: Annotated[str | None, _file("Such as utf-8 or cp1250; detected by default.", "NAME")] = None
    delimiter: Annotated[str | None, _file("One character, or 'tab'; detected by default.", "MARK")] = None
    decimal: Annotated[str | None, _file("'.' or ','; detected by default.", "MARK")] = None
    header_row: Annotated[int | None, _file("The row of column names; detected by default.", "N")] = None
    skip_rows: Annotated[
        str | None, _file("Rows that are not data, or 'none'; units and totals by default.", "LIST")
    ] = None
    time_order: Annotated[str | None, _file("The times from first to last.", "LIST")] = None
    date_order: Annotated[str | None, _file("dmy or mdy, for dates such as 01/02/2024.", "ORDER")] = None
    case: Annotated[str | None, _file("merge or keep levels that differ only by case.", "CHOICE")] = None


@dataclass(frozen=True)
class EmOptions:
    threshold: Annotated[float, _em("Impute 0 where pi is at least this.", metavar="P")] = 0.5
    rounding: Annotated[str, _em("How lambda becomes a count: nearest or floor.", metavar="RULE")] = "nearest"
    support: Annotated[str, _em("Step 1's candidates: paper (0..K) or full.", metavar="CHOICE")] = "paper"
    components: Annotated[int, _em("Principal components of the history to keep.", metavar="N")] = 1
    scale: Annotated[bool, _em("Scale the earlier times before the PCA.", "--scale")] = False
    history: Annotated[str | None, _em('The earlier times that each time uses: "6=5;7=5,6".', metavar="MAP")] = None
    steps: Annotated[str, _em("What carries a subject's past: history, mixed or gee.", metavar="KIND")] = "history"

    def arguments(self) -> dict[str, Any]:
        """Those that the user changed, as `impute` takes them."""
        changed = {name: value for name, value in vars(self).items() if value != getattr(EmOptions, name)}
        if self.history is not None:
            pairs = [entry.partition("=") for entry in self.history.split(";") if entry.strip()]
            if not all(sign for _, sign, _ in pairs):
                raise DataError(f'--history must look like "6=5;7=5,6", not {self.history!r}.')
            changed["history"] = {time.strip(): items(earlier) for time, _, earlier in pairs}
        return changed


def _delta(text: Any) -> float | dict[str, float]:
    try:
        if "=" not in str(text):
            return float(text)
        return {level.strip(): float(shift) for level, _, shift in (item.rpartition("=") for item in items(text))}
    except ValueError:
        raise DataError(f"--delta must be a number, or look like drug=0.3,placebo=0, not {text!r}.") from None


def _drawing(text: str, metavar: str, **more: Any) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="Multiple imputation", **more)


@dataclass(frozen=True)
class Drawing:
    delta: Annotated[
        float, _drawing("Added to log(lambda) of the missing cells; with --arm, drug=0.3.", "D", parser=_delta)
    ] = 0.0
    assume: Annotated[str, _drawing("For dropouts: at-random, jump-to-reference or copy-reference.", "NAME")] = (
        "at-random"
    )
    arm: Annotated[str | None, _drawing("The column of arms, for --assume and --delta.", "COLUMN")] = None
    spacing: Annotated[int | None, _drawing("Sweeps of the chain between imputations.", "N")] = None

    def arguments(self, reference: str | None) -> dict[str, Any]:
        """As `multiple_impute` takes them. Without an assumption a reference is for a comparison."""
        return vars(self) | {"reference": None if self.assume == Drawing.assume else reference}

    def require_m(self, m: int | None) -> None:
        if not m and (given := [name for name, value in vars(self).items() if value != getattr(Drawing, name)]):
            raise DataError(f"--{given[0]} belongs to multiple imputation. Add --m 20.")


def items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def listed(name: str, text: str | None, kind: Callable[[str], Item]) -> list[Item] | None:
    try:
        return None if text is None else [kind(item) for item in items(text)]
    except ValueError:
        what = "whole numbers" if kind is int else "numbers"
        raise DataError(f"--{name} takes {what} separated by commas, not {text!r}.") from None


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer each dataclass argument of a command as that dataclass's fields."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)}
    parameters = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for name in own
        for parameter in (inspect.signature(groups[name]).parameters.values() if name in groups else [own[name]])
    ]

    @wraps(command)
    def call(**given: Any) -> None:
        built = {
            name: group(**{field.name: given.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**given, **built)

    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call
