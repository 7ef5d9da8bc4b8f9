"""Every mean, comparison, test and total, of which the first page shows a few."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from zipbridge.display import number
from zipbridge.formula.parse import names_in
from zipbridge.report.page import MOST_ROWS, Page
from zipbridge.report.question import MOST_GROUPS
from zipbridge.report.sections.comparisons import levels_table
from zipbridge.report.sections.totals import totals_table, whole
from zipbridge.report.wording import DASH, estimated, joined, p_cell

_ON_FIRST_PAGE = 10


def in_full(
    page: Page,
    means: Mapping[str, pd.DataFrame] | None = None,
    comparisons: Mapping[str, pd.DataFrame] | None = None,
    over_time: Mapping[str, pd.DataFrame] | None = None,
    tests: pd.DataFrame | None = None,
    totals: pd.DataFrame | None = None,
    index: pd.DataFrame | None = None,
) -> None:
    if means and comparisons:
        _comparisons(page, means, comparisons, over_time or {})
    if totals is not None:
        _totals(page, totals, index)
    if tests is not None and len(tests):
        _tests(page, tests)
    elif not comparisons and totals is None:
        page.text("The model has no term to test.")


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    named = [
        table.set_axis(["level", *table.columns[1:]], axis=1).astype({"level": object}) for table in tables.values()
    ]
    for table in named:
        table.attrs = {}
    return pd.concat(named, keys=list(tables), names=["column", None]).reset_index(level=0)


def _comparisons(
    page: Page,
    means: Mapping[str, pd.DataFrame],
    comparisons: Mapping[str, pd.DataFrame],
    over_time: Mapping[str, pd.DataFrame],
) -> None:
    page.save("means", _stacked(means))
    page.save("comparisons", _stacked(comparisons))
    for name, table in over_time.items():
        page.save(f"{name}_by_time" if name != "changes" else name, table)
    page.text(
        "A mean is that of the counts themselves, zeros included. Every row of the data is given the level, and the",
        "model's predictions are averaged, so the levels are compared on the same mix of the other covariates.",
    )
    time, by_time = page.options["question"]["time"], over_time.get("comparisons")
    for name, table in comparisons.items():
        on_first_page = len(comparisons) == 1 and len(table) < _ON_FIRST_PAGE and (by_time is None or len(table) > 1)
        if not on_first_page or name in page.options["question"]["compare"][name]:
            levels_table(page, name, means[name], table, "mean", MOST_ROWS)
    if by_time is not None and (len(by_time) > 6 or by_time["contrast"].nunique() > 1):
        kind = page.options["question"]["scale"].capitalize()
        columns = [
            by_time[time],
            by_time["contrast"],
            map(estimated, by_time.itertuples()),
            by_time["p_value"].map(p_cell),
        ]
        shown = pd.DataFrame(zip(*columns, strict=True)).set_axis(
            [time, "Compared", f"{kind} (95% interval)", "p"], axis=1
        )
        page.table(shown, f"The comparisons at each {time}.", file="comparisons_by_time", labels=2)
    tables = [*means.values(), *comparisons.values(), *over_time.values()]
    notes = (note for table in tables for note in table.attrs.get("notes", ()) if not note.startswith("Test that"))
    page.items(dict.fromkeys(notes), "notes")


def _totals(page: Page, totals: pd.DataFrame, index: pd.DataFrame | None) -> None:
    columns = page.options["question"]["totals"]
    page.save("totals", totals)
    page.text(
        "A total is the sum over these very subjects, observed and imputed, so its interval has no width where nothing",
        "is missing. The trend is a statement about subjects like these, and its interval is wider.",
    )
    if index is not None:
        page.save("index", index)
    if len(columns) == 2 and totals[columns[1]].nunique() <= MOST_GROUPS:
        _grid(page, totals, *columns)
    elif index is None:
        totals_table(page, totals, columns, f"Totals by {joined(columns)}.")
    else:
        shown = totals[columns].assign(**{"Total (95% interval)": list(map(whole, totals.itertuples()))})
        shown["Index (95% interval)"] = list(map(estimated, index.itertuples()))
        caption = f"Totals by {joined(columns)}, and each as a multiple of the first."
        page.table(shown, caption, file="index", labels=len(columns))
    page.items(totals.attrs.get("notes", ()), "notes")


def _grid(page: Page, totals: pd.DataFrame, down: str, across: str) -> None:
    texts = totals.assign(estimate=totals["estimate"].map(lambda total: DASH if np.isnan(total) else f"{total:,.0f}"))
    grid = texts.pivot(index=down, columns=across, values="estimate")
    grid = grid.reindex(index=totals[down].unique(), columns=totals[across].unique()).fillna(DASH)
    grid.columns = [(across, level) for level in grid]
    caption = f"Totals by {down} and {across}. The file has their intervals."
    page.table(grid.reset_index(), caption, file="totals", labels=1, style="grid")


def _tests(page: Page, tests: pd.DataFrame) -> None:
    page.save("tests", tests)
    for name in page.options["question"]["sparse"]:
        few = tests["term"].map(lambda term, name=name: name in names_in(f"y ~ {term}")[1:])
        tests = tests.assign(note=tests["note"].mask(few, "a level has too few subjects"))
        tests.loc[few, ["statistic", "df_denominator", "p_value"]] = np.nan
    df = [
        f"{own}" + f" and {number(rest, 0)}" * bool(np.isfinite(rest) and rest < 1e6)
        for own, rest in zip(tests["df"], tests["df_denominator"], strict=True)
    ]
    shown = {
        "Term": tests["term"],
        "Part": tests["part"],
        "Statistic": tests["statistic"].map(lambda value: number(value, 2, DASH) if not value > 1e6 else "very large"),
        "df": df,
        "p": tests["p_value"].map(p_cell),
    }
    caption = "A Wald test of each term: F where df has two numbers, and otherwise χ²."
    if page.options["question"]["interacts"]:
        caption += " These test coefficients. The first page's test of change is of the overall means, and may differ."
    page.table(pd.DataFrame(shown | ({"Note": tests["note"]} if tests["note"].any() else {})), caption, file="tests")
