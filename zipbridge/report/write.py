"""`zb.write_report`: an analysis as a folder that can be sent on."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from zipbridge.analysis.study import Analysis
from zipbridge.errors import DataError, check_whole
from zipbridge.report import contents
from zipbridge.report.failure import ReportFault
from zipbridge.report.pipeline import checked_formats, render


def write_report(
    study: Analysis,
    folder: str | os.PathLike[str],
    *,
    formats: str | Sequence[str] = ("html", "pdf"),
    replicates: int | None = None,
    jobs: int | None = None,
) -> Path:
    """Write the report of ``zipbridge report``, with its tables, its data and its notebook.

    Args:
        study: From :func:`zipbridge.analyse`.
        folder: Created if need be. An earlier report there is replaced; other files are left alone.
        formats: ``"html"``, ``"pdf"`` or both.
        replicates: How often a fifth of the counts are hidden, to try the methods that fill them. The default, 5,
            hides each count once; a large table gets 4.
        jobs: Worker processes for that; by default every core.

    Returns:
        The folder.

    Example:
        >>> trial = zb.read_table("trial.csv")
        >>> study = zb.analyse("larvae ~ treatment", trial, subject="plot", time="week", compare="treatment", m=3)
        >>> folder = zb.write_report(study, "trial-report", formats="html", replicates=2, jobs=1)
    """
    if not isinstance(study, Analysis):
        raise DataError(f"write_report takes the result of analyse, not {type(study).__name__}.")
    wanted = checked_formats([formats] if isinstance(formats, str) else formats)
    for name, value, least in (("replicates", replicates, 2), ("jobs", jobs, 1)):
        check_whole(name, least if value is None else value, least)
    options: dict[str, Any] = {
        "replicates": replicates,
        "jobs": jobs,
        "scheduler": None,
        "em": {},
        "command": [],
        "call": None,
    }
    options |= {"formula": study.fits.formula.text(), "reading": list(study.panel.notes)}
    content = contents.own_data({"name": contents.FROM_PYTHON, "sha256": None}, study, options)
    if not render(content, Path(folder), wanted):
        raise ReportFault(f"The report in {folder} is incomplete. The sections that failed say why.")
    return Path(folder)
