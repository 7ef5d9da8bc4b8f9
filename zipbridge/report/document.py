"""`zb.Report`: all that a report's notebook needs besides the analysis itself."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from zipbridge.errors import DataError, DataWarning, check_choice
from zipbridge.files.folder import MANIFEST, read_manifest
from zipbridge.panel.panel import Panel
from zipbridge.progress import say
from zipbridge.report.failure import Failure
from zipbridge.report.page import Page
from zipbridge.report.sections import SECTIONS, STEPS


class Report:
    """Lays out results as the sections of a report, in a notebook whose working folder is the report's.

    A notebook computes each result with zipbridge's functions, hands it over with :meth:`add`, and then calls
    :meth:`show` for each section. The page "Reports" of the manual lists the results and the sections.

    Attributes:
        options: The options in the folder's ``manifest.json``; empty if there is none.

    Example:
        >>> report = zb.Report()
        >>> with report.step("observed"):
        ...     report.add(observed=zb.fit("larvae ~ treatment | 1", zb.datasets.corn()))
    """

    def __init__(self) -> None:
        self._page = Page(read_manifest(Path()) if Path(MANIFEST).exists() else {})
        self._results: dict[str, Any] = {}
        self.options: dict[str, Any] = self._page.options

    def add(self, **results: Any) -> None:
        """Hand results over to the sections.

        Args:
            **results: Each under the name by which the sections know it, such as ``draws`` or ``validation``.
        """
        self._results |= results
        if isinstance(panel := self._results.get("panel"), Panel):
            self._page.use_times(panel.times)
            self._page.sampled = len(self._results.get("sample", panel.data)) < len(panel.data)

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """A ``with`` block that the report can do without. If it fails, the sections that need it say why.

        Args:
            name: The result that the block adds.
        """
        if name in STEPS:
            say(STEPS[name])
        self._page.failures.pop(name, None)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)  # the sections print each result's notes
                yield
        except Exception as error:
            cause = self._page.failures.get(str(error.name)) if isinstance(error, NameError) else None
            self._page.fail(name, cause or Failure.of(error))

    def show(self, section: str) -> None:
        """Display a section, and write its tables to ``tables/``. One that fails leaves a short message instead.

        Args:
            section: Its name, such as ``"answer"``.
        """
        check_choice("section", section, SECTIONS)
        page, write = self._page, SECTIONS[section]
        _, *wanted = inspect.signature(write).parameters.values()
        for needed in (one.name for one in wanted if one.default is one.empty and one.name not in self._results):
            if needed not in page.failures:
                raise DataError(f"The section {section!r} needs a result: add it with report.add({needed}=...).")
            page.left_out(page.failures[needed])
            return
        with page.guard(section):
            write(page, **{one.name: self._results[one.name] for one in wanted if one.name in self._results})
