"""`zb.Report`: all that a report's notebook needs besides the analysis itself."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from zipbridge.analysis.study import Analysis
from zipbridge.errors import Caution, DataError, DataWarning, check_choice
from zipbridge.files.folder import MANIFEST, read_manifest
from zipbridge.panel.panel import Panel
from zipbridge.progress import say
from zipbridge.r.validate import Validation
from zipbridge.report.earlier import assembled
from zipbridge.report.failure import Failure
from zipbridge.report.page import Page
from zipbridge.report.running import current_run
from zipbridge.report.sections import SECTIONS, STEPS
from zipbridge.report.sections.validation import disagreements, verdict


class Report:
    """Lays out results as the sections of a report, in a notebook.

    A notebook computes each result with zipbridge's functions, hands it over with :meth:`add`, and then calls
    :meth:`show` for each section. The page "Reports" of the manual lists the results and the sections.

    Attributes:
        options: The options in the folder's ``manifest.json``; empty if there is none.
        folder: The report's folder. In a notebook that you run yourself, it is the working folder.
        study: The analysis that zipbridge made before it ran the notebook; None if you run it yourself.

    Example:
        >>> report = zb.Report()
        >>> with report.step("observed"):
        ...     report.add(observed=zb.fit("larvae ~ treatment | 1", zb.datasets.corn()))
    """

    def __init__(self) -> None:
        run = current_run()
        self.folder: Path = run.folder
        self.study: Analysis | None = run.study
        self._page = Page(read_manifest(run.folder) if (run.folder / MANIFEST).exists() else {}, run.folder)
        self._results: dict[str, Any] = {}
        self._assembled: Analysis | None = None
        self.options: dict[str, Any] = self._page.options

    def add(self, **results: Any) -> None:
        """Hand results over to the sections.

        Args:
            **results: Each under the name by which the sections know it, such as ``study`` or ``validation``.
        """
        if (study := results.get("study")) is not None:
            if not isinstance(study, Analysis):
                raise DataError(f"study must be the result of analyse, not {type(study).__name__}.")
            results = {"panel": study.panel, "draws": study.draws} | results
        if isinstance(check := results.get("validation"), Validation) and disagreements(check):
            say(Caution(verdict(check)))
        self._results |= results
        self._assembled = None
        if isinstance(panel := self._results.get("panel"), Panel):
            self._page.use_times(panel.times)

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
        results = self._results
        if any(one.name == "study" for one in wanted):
            results = results | self._study()
        if "study" in results:
            page.asked = results["study"].fits.question.compared
        for needed in (one.name for one in wanted if one.default is one.empty and one.name not in results):
            if needed not in page.failures:
                raise DataError(f"The section {section!r} needs a result: add it with report.add({needed}=...).")
            page.left_out(page.failures[needed])
            return
        with page.guard(section):
            write(page, **{one.name: results[one.name] for one in wanted if one.name in results})

    def _study(self) -> dict[str, Analysis]:
        """A notebook that has none hands over the parts of one."""
        if "study" in self._results or not {"panel", "observed"} <= set(self._results):
            return {}
        self._assembled = self._assembled or assembled(self.options, self._results)
        return {"study": self._assembled}
