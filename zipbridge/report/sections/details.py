"""Every mean, comparison, test and total, of which the first page shows a few."""

import numpy as np
import pandas as pd

from zipbridge.analysis.answers.compared import Compared
from zipbridge.analysis.answers.several import stacked
from zipbridge.analysis.study import Analysis
from zipbridge.analysis.wording import DASH, p_cell
from zipbridge.display import number
from zipbridge.formula.parse import names_in
from zipbridge.report.page import Page

_AS_INFINITE = 1e6
_OF_MEANS = (
    "A mean is that of the {}s themselves, zeros included. Every row of the data is given the level, and the "
    "model's predictions are averaged, so the levels are compared on the same mix of the other covariates."
)
_OF_TOTALS = (
    "A total is the sum over these very subjects, observed and imputed, so its interval has no width where nothing "
    "is missing. The trend is a statement about subjects like these, and its interval is wider."
)


def in_full(page: Page, study: Analysis, tests: pd.DataFrame | None = None) -> None:
    for answer in study.answers:
        tables = answer.tables()
        if isinstance(answer, Compared):  # the files name the column, as they do where there are several
            name = ":".join(answer.comparison.columns)
            tables["comparisons"] = stacked({name: answer.compared})
            tables["means"] = stacked({name: answer.means}, [answer.column])
        for name, table in tables.items():
            page.save(name, table)
        page.text(_OF_TOTALS if answer is study.totals else _OF_MEANS.format(study.fits.noun))
        for shown in answer.details():
            page.shown(shown)
        notes = (note for table in tables.values() for note in table.attrs.get("notes", ()))
        page.items(dict.fromkeys(note for note in notes if not note.startswith("Test that")), "notes")
    if study.by_part:
        page.text("The overall mean has two parts, and each can be compared by itself; --part makes one the question.")
    for name, (table, shown) in study.by_part.items():
        page.save(name, table)
        page.shown(shown)
    if len(tests := study.fit.tests() if tests is None else tests):
        _tests(page, study, tests)


def _tests(page: Page, study: Analysis, tests: pd.DataFrame) -> None:
    page.save("tests", tests)
    for name in study.fits.question.sparse:
        few = tests["term"].map(lambda term, name=name: name in names_in(f"y ~ {term}")[1:])
        tests = tests.assign(note=tests["note"].mask(few, "a level has too few subjects"))
        tests.loc[few, ["statistic", "df_denominator", "p_value"]] = np.nan
    df = [
        f"{own} and {number(rest, 0)}" if rest < _AS_INFINITE else f"{own}"
        for own, rest in zip(tests["df"], tests["df_denominator"], strict=True)
    ]
    shown = {
        "Term": tests["term"],
        "Part": tests["part"],
        "Statistic": tests["statistic"].map(
            lambda value: number(value, 2, DASH) if not value > _AS_INFINITE else "very large"
        ),
        "df": df,
        "p": tests["p_value"].map(p_cell),
    }
    caption = "A Wald test of each term: F where df has two numbers, and otherwise χ²."
    if tests["term"].str.contains(":").any():
        caption += " These test coefficients. The first page's tests are of the means, and may differ."
    page.table(pd.DataFrame(shown | ({"Note": tests["note"]} if tests["note"].any() else {})), caption, file="tests")
