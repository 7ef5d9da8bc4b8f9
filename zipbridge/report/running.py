"""Where a notebook's report goes: to the run that zipbridge started, or else to Jupyter and the working folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from zipbridge.analysis.study import Analysis


@dataclass(frozen=True)
class Run:
    folder: Path
    study: Analysis | None = None
    outputs: list[dict[str, Any]] = field(default_factory=list)  # of the cell that is running, as Jupyter stores them


_run: ContextVar[Run | None] = ContextVar("run", default=None)


@contextmanager
def running(run: Run) -> Iterator[None]:
    token = _run.set(run)
    try:
        yield
    finally:
        _run.reset(token)


def current_run() -> Run:
    return _run.get() or Run(Path())


def display(data: dict[str, str], metadata: dict[str, str] | None = None) -> None:
    """`data` has the same content under each of its media types."""
    if (run := _run.get()) is not None:
        run.outputs.append({"output_type": "display_data", "data": data, "metadata": metadata or {}})
        return
    from IPython.display import display as in_jupyter

    in_jupyter(data, raw=True, metadata=metadata)
