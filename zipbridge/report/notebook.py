"""Executes a notebook of reports/ in this process. A kernel would import everything again, and repeat the analysis.

The notebooks are kept as scripts in jupytext's percent format, and stored in Jupyter's format 4.5.
"""

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from zipbridge.analysis.study import Analysis
from zipbridge.errors import DataError, DataWarning, UnavailableError
from zipbridge.report.failure import FAULT, ReportFault
from zipbridge.report.running import Run, running
from zipbridge.resources import REPORTS

Cell = dict[str, Any]

_CELL_MARK = re.compile(r"^# %%( \[markdown\])?\n", re.MULTILINE)
_COMMENT_MARK = re.compile(r"^# ?", re.MULTILINE)
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}  # for whoever runs it again


def read_cells(name: str) -> list[Cell]:
    _, *pieces = _CELL_MARK.split((REPORTS / f"{name}.py").read_text("utf-8"))
    return [
        {
            "cell_type": "markdown" if is_prose else "code",
            "id": f"cell-{place}",
            "metadata": {},
            "source": (_COMMENT_MARK.sub("", text) if is_prose else text).strip(),
        }
        for place, (is_prose, text) in enumerate(zip(pieces[::2], pieces[1::2], strict=True), 1)
    ]


def execute(name: str, folder: Path, study: Analysis | None) -> list[Cell]:
    """Run reports/NAME.py for the report in `folder`."""
    import matplotlib

    cells, names = read_cells(name), dict[str, Any]()
    with matplotlib.rc_context():
        matplotlib.rc_file_defaults()  # not the look that the caller chose for other figures
        for count, cell in enumerate((cell for cell in cells if cell["cell_type"] == "code"), 1):
            run = Run(folder, study)
            with running(run), essential():
                exec(compile(cell["source"], f"<cell {count} of {name}>", "exec"), names)
            cell |= {"execution_count": count, "outputs": run.outputs}
    return cells


@contextmanager
def essential() -> Iterator[None]:
    """Work that the whole report needs."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the sections print each result's notes
            yield
    except (DataError, UnavailableError, MemoryError, OSError):
        raise
    except Exception as error:
        raise ReportFault(f"zipbridge met a fault in the analysis ({type(error).__name__}: {error}).") from error


def write_notebook(cells: list[Cell], path: Path) -> None:
    notebook = {"cells": cells, "metadata": {"kernelspec": _KERNEL}, "nbformat": 4, "nbformat_minor": 5}
    path.write_text(json.dumps(notebook, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def faults(cells: list[Cell]) -> list[str]:
    """The results and sections that failed unexpectedly."""
    marks = (output["metadata"] for cell in cells for output in cell.get("outputs", ()))
    return [mark[FAULT] for mark in marks if FAULT in mark]
