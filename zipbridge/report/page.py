"""What a report's sections write with: text, tables and figures as escaped HTML, and the files in tables/."""

import base64
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from zipbridge.analysis.answers.answer import Shown
from zipbridge.analysis.wording import NOT_IDENTIFIED, TOO_WIDE
from zipbridge.columns import label_of
from zipbridge.display import number
from zipbridge.errors import DataWarning
from zipbridge.files.write import write_csv, write_workbook
from zipbridge.panel.overview import time_labels
from zipbridge.progress import say
from zipbridge.report.failure import FAULT, Failure
from zipbridge.report.layout import templates
from zipbridge.report.running import display
from zipbridge.report.svg import as_svg

WORKBOOK = "tables.xlsx"
MOST_ROWS = 40
_MOST_ROOMY_COLUMNS = 8
_ROWS_ON_A_PAGE = 26  # a table with no more is kept in one piece
_NUMBERS = re.compile(r"(?:[-+<(–∞−]*[\d–∞].*|-)?|(?:under|over) \d+%", re.DOTALL)
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d+)?([+-]\d\d:\d\d)?")
_LONGEST_WORD = 26  # a longer one may break anywhere, so that it cannot push a table off the page


class Page:
    """The report in `folder`."""

    def __init__(self, manifest: dict[str, Any], folder: Path) -> None:
        self._folder = folder
        self.manifest = manifest
        self.options: dict[str, Any] = manifest.get("options", {})
        self.failures: dict[str, Failure] = {}  # by the name of the result or section
        self.asked: list[str] = []  # the columns that are compared
        self._tables = self._figures = 0
        self._saved: dict[str, pd.DataFrame] = {}
        self._days: dict[str, str] = {}

    def use_times(self, times: pd.Index) -> None:
        """From now on, times that fall on different days are shown without their clock time."""
        pairs = zip(map(label_of, times), time_labels(times), strict=True)
        self._days = {whole: day for whole, day in pairs if whole != day}
        # R has no time without a zone, so what is made from data.rds has these in UTC.
        self._days |= {f"{whole}+00:00": day for whole, day in self._days.items()}

    def fail(self, name: str, failure: Failure) -> None:
        """Tell the user, and mark a fault in the notebook's output, where the pipeline finds it."""
        if failure not in self.failures.values():
            say(f"The report goes on without '{name}'. {failure.reason}")
            if not failure.expected:
                display({"text/plain": failure.reason}, metadata={FAULT: name})
        self.failures[name] = failure

    def left_out(self, failure: Failure) -> None:
        self.items([f"This part is left out. {failure.reason}"], "warnings")

    @contextmanager
    def guard(self, name: str) -> Iterator[None]:
        """A failure within costs only the rest of the block."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)  # the sections print each result's notes
                yield
        except Exception as error:
            failure = Failure.of(error)
            self.fail(name, failure)
            self.left_out(failure)

    def heading(self, text: str, level: int = 3) -> None:
        self._show("heading", text, level)

    def text(self, *sentences: str) -> None:
        self._show("paragraph", " ".join(sentence for sentence in sentences if sentence))

    def items(self, lines: Iterable[str | tuple[str, str]], style: str = "") -> None:
        """A pair is a label and its text."""
        if shown := [line if isinstance(line, tuple) else ("", line) for line in lines if line]:
            self._show("items", shown, style)

    def code(self, text: str) -> None:
        self._show("code", text)

    def save(self, name: str, table: pd.DataFrame) -> None:
        (self._folder / "tables").mkdir(exist_ok=True)
        write_csv(table, self._folder / "tables" / f"{name}.csv", digits=10)
        self.include(**{name: table})

    def include(self, **tables: pd.DataFrame) -> None:
        """In the workbook."""
        self._saved |= tables

    def save_workbook(self) -> None:
        """With the answer's sheets first."""
        first = {
            name: self._saved[name] for name in ("answer", "comparisons", "means", "totals") if name in self._saved
        }
        if self._saved:
            write_workbook(first | self._saved, self._folder / WORKBOOK)

    def table(
        self,
        table: pd.DataFrame,
        caption: str,
        *,
        file: str | None = None,
        digits: int | Mapping[Any, int] = 3,
        marks: pd.DataFrame | None = None,
        most: int = MOST_ROWS,
        style: str = "",
        labels: int = 0,
    ) -> None:
        """Show a table without its index. Columns named by pairs get two header rows.

        `file` names the table in tables/ that holds its full contents, and `marks` has a style for each cell.
        The first `labels` columns hold levels or times, which are never rounded.
        """
        self._tables += 1
        if len(table) > most:
            caption += f" The first {most} of {len(table):,} rows."
        table = table.head(most)
        places = [digits if isinstance(digits, int) else digits.get(name, 3) for name in table]
        places = [0 if _is_whole(column) else own for own, (_, column) in zip(places, table.items(), strict=True)]
        columns = [
            [
                number(value, places[j])
                if pd.isna(value) or (isinstance(value, float) and j >= labels)
                else self._dated(label_of(value))
                for value in column
            ]
            for j, (_, column) in enumerate(table.astype(object).items())
        ]
        kinds = [_kind(column) for column in columns]
        rows = [
            [(text, f"{kinds[j]} {'' if marks is None else marks.iat[i, j]}".strip()) for j, text in enumerate(row)]
            for i, row in enumerate(zip(*columns, strict=True))
        ]
        names = [name if isinstance(name, tuple) else ("", name) for name in table]
        groups: list[list[Any]] = []
        for group, _ in names:
            if not groups or groups[-1][0] != group:
                groups.append([group, 0])
            groups[-1][1] += 1
        header = [
            (label_of(name), f"{kind} long" if _is_long(str(name)) else kind)
            for (_, name), kind in zip(names, kinds, strict=True)
        ]
        style = f"{style} short" if len(table) <= _ROWS_ON_A_PAGE else style
        self._show("table", self._tables, caption, file, groups if len(groups) > 1 else [], header, rows, style)

    def shown(self, shown: Shown) -> None:
        style = "grid" if shown.table.shape[1] > _MOST_ROOMY_COLUMNS else ""
        self.table(shown.table, shown.caption, file=shown.file, labels=shown.labels, style=style)

    def figure(self, figure: Figure, caption: str) -> None:
        self._figures += 1
        self._show("figure", self._figures, caption, base64.b64encode(as_svg(figure)).decode())

    def _show(self, component: str, *arguments: Any) -> None:
        html = getattr(templates().get_template("components.html.j2").module, component)(*arguments)
        display({"text/html": str(html) if component == "code" else self._dated(str(html))})

    def _dated(self, text: str) -> str:
        return _TIMESTAMP.sub(lambda found: self._days.get(found[0], found[0]), text) if self._days else text


def _kind(texts: list[str]) -> str:
    numbers = [text for text in texts if text not in (NOT_IDENTIFIED, TOO_WIDE, "reference")]
    if all(len(text) <= 40 and _NUMBERS.fullmatch(text) for text in numbers):
        return "num"
    return "long" if any(map(_is_long, texts)) else "text"


def _is_whole(column: pd.Series) -> bool:
    return pd.api.types.is_float_dtype(column) and not (column.dropna() % 1).any()


def _is_long(text: str) -> bool:
    return any(len(word) > _LONGEST_WORD for word in text.split())
