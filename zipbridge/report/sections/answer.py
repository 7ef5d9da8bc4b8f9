"""The first page: what was asked, any reason for doubt, what was found, and how far it can be trusted."""

from zipbridge.analysis.study import Analysis
from zipbridge.errors import plural
from zipbridge.r.validate import Validation
from zipbridge.report.page import Page
from zipbridge.report.plots.first_page import drawn
from zipbridge.report.sections.validation import disagreements, verdict


def first_page(page: Page, study: Analysis, validation: Validation | None = None) -> None:
    page.save("answer", study.answer)
    page.text(*study.introduction())
    with page.guard("warnings"):
        warnings = [tuple(doubt) for doubt in study.doubts]
        if wrong := disagreements(validation):
            warnings.append(("R disagrees", f"In {plural(wrong, 'check')} R and zipbridge differ. See the appendix."))
        page.items(warnings, "warnings")  # type: ignore[arg-type]
    for answer in study.answers:
        with page.guard("answer"):
            page.items(answer.findings(), "findings")
            if (chart := answer.chart()) is not None:
                page.figure(drawn(chart), chart.caption)
            page.shown(answer.shown())
    lines = study.trust(with_tipping_point="tipping" not in page.failures)
    page.items([*lines, ("R's verdict", verdict(validation))], "trust")
