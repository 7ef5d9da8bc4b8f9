"""What a report's sections write with: text, tables and figures as escaped HTML, and the files in tables/."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from zipbridge.columns import label_of
from zipbridge.display import number
from zipbridge.errors import DataWarning
from zipbridge.files.write import write_csv
from zipbridge.progress import say
from zipbridge.report.failure import FAULT, Failure
from zipbridge.report.layout import templates

MOST_ROWS = 40
_LONGEST_WORD = 26  # a longer one may break anywhere, so that it cannot push a table off the page


class Page:
    """The report in the working directory."""

    def __init__(self, manifest: dict[str, Any]) -> None:
        self.manifest = manifest
        self.options: dict[str, Any] = manifest.get("options", {})
        self.failures: dict[str, Failure] = {}  # by the name of the result or section
        self._tables = self._figures = 0

    def fail(self, name: str, failure: Failure) -> None:
        """Tell the user, and mark a fault in the notebook's output, where the pipeline finds it."""
        if not any(failure is known for known in self.failures.values()):
            say(f"The report goes on without '{name}'. {failure.reason}")
            if not failure.expected:
                display({"text/plain": failure.reason}, raw=True, metadata={FAULT: name})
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

    def items(self, lines: Iterable[str], style: str = "") -> None:
        if shown := [line for line in lines if line]:
            self._show("items", shown, style)

    def code(self, text: str) -> None:
        self._show("code", text)

    def save(self, name: str, table: pd.DataFrame) -> None:
        Path("tables").mkdir(exist_ok=True)
        write_csv(table, Path("tables") / f"{name}.csv", digits=10)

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
    ) -> None:
        """Show a table without its index. Columns named by pairs get two header rows.

        `file` names the table in tables/ that holds its full contents, and `marks` has a style for each cell.
        """
        self._tables += 1
        if len(table) > most:
            caption += f" The first {most} of {len(table):,} rows."
        table = table.head(most)
        places = [digits if isinstance(digits, int) else digits.get(name, 3) for name in table]
        columns = [
            [
                number(value, place) if isinstance(value, float) or pd.isna(value) else label_of(value)
                for value in column
            ]
            for (_, column), place in zip(table.astype(object).items(), places, strict=True)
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
            (label_of(name), kind + " long" * _is_long(str(name))) for (_, name), kind in zip(names, kinds, strict=True)
        ]
        style += " short" * (len(table) <= 26)
        self._show("table", self._tables, caption, file, groups if len(groups) > 1 else [], header, rows, style)

    def figure(self, figure: Figure, caption: str) -> None:
        self._figures += 1
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            picture = _svg(figure, "path")
            if any("missing from" in str(warning.message) for warning in caught):
                picture = _svg(figure, "none")  # the reader's own fonts may have the script
        self._show("figure", self._figures, caption, base64.b64encode(picture).decode())

    def _show(self, component: str, *arguments: Any) -> None:
        html = getattr(templates().get_template("components.html.j2").module, component)(*arguments)
        display({"text/html": str(html)}, raw=True)


def _kind(texts: list[str]) -> str:
    if all(len(text) <= 26 and text.lstrip("-<(")[:1] in "0123456789–" for text in texts):
        return "num"
    return "long" if any(map(_is_long, texts)) else "text"


def _is_long(text: str) -> bool:
    return any(len(word) > _LONGEST_WORD for word in text.split())


def _svg(figure: Figure, fonts: str) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": fonts, "svg.hashsalt": "zipbridge"}):
        figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return buffer.getvalue()
