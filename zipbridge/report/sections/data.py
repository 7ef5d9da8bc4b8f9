"""The section on the counts as they were observed."""

import numpy as np
import pandas as pd

from zipbridge.analysis.introduction import described_data
from zipbridge.analysis.roles import MOST_GROUPS
from zipbridge.analysis.study import Analysis
from zipbridge.analysis.wording import amount, capitalised, noun_of, share
from zipbridge.columns import fixed_by
from zipbridge.errors import plural
from zipbridge.formula.covariates import describe_covariates
from zipbridge.levels import distinct_values
from zipbridge.panel.overview import by_time, gap_patterns, subject_codes, time_axis
from zipbridge.panel.panel import Panel
from zipbridge.report import plots
from zipbridge.report.page import Page
from zipbridge.report.plots.data import MOST_LINES

_HEADINGS = {
    "zeros": "Zeros, %",
    "poisson_zeros": "Poisson zeros, %",
    "dispersion": "Variance / mean",
    "sd": "Std. deviation",
}


def the_data(page: Page, study: Analysis) -> None:
    panel, noun = study.panel, study.fits.noun
    model, seen = study.fits.formula, panel.y[~np.isnan(panel.y)]
    read_as = panel.describe()
    if not panel.subject_columns:  # the formula may yet group the rows
        read_as = f"{described_data(study.fits)}, with {plural(int(panel.missing.sum()), 'gap')}"
    page.text(
        f"{page.manifest['input']['name']} was read as {read_as}.",
        f"Of the observed {noun}s {share((seen == 0).mean()) if 0 in seen else 'none'} are 0,",
        f"and the largest is {amount(seen.max())}.",
        _units(study),
    )
    described = describe_covariates(model, panel.data, panel.time_columns, name_reference=False)
    page.items(dict.fromkeys([*page.options["reading"], *panel.notes, *described]), "notes")
    by = next((name for name in page.asked if _groups_subjects(panel, name)), None)
    caption = f"The observed {noun}s."
    if panel.places is None and len(panel.subjects) > MOST_LINES:
        caption += f" A panel draws at most {MOST_LINES} subjects, from the largest down; its mean is of all."
    page.figure(plots.counts(panel, by), caption)
    _gaps(page, panel)
    page.heading("Zeros and dispersion")
    if len(panel.times) > 1:
        caption = "Zeros and dispersion at each time, all groups together."
        caption += "" if panel.proportions else " Differences between groups raise both."
        page.figure(plots.zeros_and_dispersion(panel), caption)
    table = by_time(panel)
    page.save("by_time", table)
    shown = table.assign(**100 * table.filter(like="zeros")).rename(columns=_HEADINGS).rename(columns=capitalised)
    digits = {"Mean": 3 if panel.proportions else 2, "Zeros, %": 0, "Poisson zeros, %": 0, "Variance / mean": 1}
    caption = f"The observed {noun}s." if panel.visits == "none" else f"The observed {noun}s by {time_axis(panel)}."
    page.table(shown, caption, file="by_time", digits=digits, most=24, labels=1)


def _units(study: Analysis) -> str:
    whole = study.fits.request.out_of
    if not study.panel.proportions or whole is None:
        return ""
    return f"Here they are as the file has them. The answer and the model take them out of {whole}, from 0 to 1."


def _gaps(page: Page, panel: Panel) -> None:
    kinds, subjects = gap_patterns(panel), panel.cell_places.subjects
    missing = np.bincount(subjects[panel.missing], minlength=len(panel.subjects))
    table = pd.DataFrame({"subject": list(panel.subjects), "missing": missing, "pattern": kinds.to_numpy()})
    page.save("missing_by_subject", table)
    if missing.any() and panel.subject_columns:
        page.heading("What is missing")
        counted = "; ".join(f"{kind}, {count:,}" for kind, count in kinds.value_counts().items())
        page.text(f"Subjects by pattern: {counted}.")
        page.figure(plots.missingness(panel), f"The pattern of missing {noun_of(panel)}s.")


def _groups_subjects(panel: Panel, name: str) -> bool:
    if name not in panel.data:
        return False
    column = panel.data[name]
    few = len(distinct_values(column)[1]) <= MOST_GROUPS
    return few and column.notna().all() and (panel.visits == "none" or fixed_by(column, subject_codes(panel)))
