"""The corn report's tables of the data and of the worked example."""

import numpy as np
import pandas as pd

import zipbridge as zb
from zipbridge.display import number
from zipbridge.errors import listing, plural
from zipbridge.imputation.impute import Imputation
from zipbridge.imputation.paper.stage_tables import stage_tables
from zipbridge.imputation.paper.stages import Stage
from zipbridge.panel.panel import Panel
from zipbridge.report.page import Page
from zipbridge.studies.corn import published

_CELL = ["plot", "week"]


def the_data(page: Page, complete: Panel) -> None:
    page.figure(zb.plots.counts(complete, "treatment"), "Larvae on each plot, by treatment and week.")
    data_table(page, complete.data, "Larvae by plot, treatment (Trt) and week.", "corn")


def worked_example(page: Page, em: Imputation, joint: Imputation) -> None:
    cells = compare(em, joint)
    page.heading("The incomplete data")
    data_table(page, em.panel.data, "The paper's incomplete table. A dash is a missing count.", "incomplete")
    week_by_week(page, em, cells)
    page.heading("All weeks together")
    final_tables(page, em, cells)


def compare(example: Imputation, joint: Imputation) -> pd.DataFrame:
    """The blank cells: the truth, both methods' imputations and the paper's."""
    own = example.cells.rename(columns={"subject": "plot", "time": "week"})
    own = own.assign(
        truth=zb.datasets.corn()["larvae"], **joint.cells[["value", "low", "high"]].astype(int).add_prefix("joint_")
    )
    printed = published("imputations").drop(columns="truth").set_index(_CELL).add_prefix("published_")
    return own.join(printed, on=_CELL).sort_values(["week", "plot"])


def grid(
    page: Page, data: pd.DataFrame, texts: pd.Series, caption: str, file: str, marks: pd.Series | None = None
) -> None:
    """A plot × week table of `texts`, which like `marks` shares the index of the long `data`."""
    long = data.assign(text=texts, mark=marks).fillna({"mark": ""})
    shown, styles = (long.pivot(index=["plot", "treatment"], columns="week", values=name) for name in ("text", "mark"))
    shown.columns = [("Week", week) for week in shown]
    shown = shown.reset_index(names=["Plot", "Trt"])
    styles = styles.reset_index().assign(plot="", treatment="")
    page.table(shown, caption, file=file, marks=styles, style="grid even")


def data_table(page: Page, data: pd.DataFrame, caption: str, file: str) -> None:
    page.save(file, data)
    blank = data["larvae"].isna()
    grid(
        page,
        data,
        data["larvae"].astype(object).map(str).mask(blank, "–"),
        caption,
        file,
        blank.map({True: "imputed", False: ""}),
    )


def week_by_week(page: Page, example: Imputation, cells: pd.DataFrame) -> None:
    for name, table in stage_tables(example.stages).items():
        page.save(f"stage_{name}", table)
    for stage in example.stages:
        page.heading(f"Week {stage.time}")
        _week(page, stage, cells[cells["week"] == stage.time].set_index("plot"))


def _week(page: Page, stage: Stage, cells: pd.DataFrame) -> None:
    history = f"History: week {listing(stage.history)}, as it stands." if stage.history else "History: none."
    if stage.variance_share is not None:
        loadings = listing(number(loading, 2) for loading in stage.loadings.iloc[:, 0])
        history = (
            f"History: the first principal component of weeks {listing(stage.history)}, with loadings {loadings}. "
            f"It keeps {stage.variance_share:.1%} of their variance."
        )
    blanks = (
        f"{plural(len(cells), 'cell')} missing (plot {listing(cells.index)})." if len(cells) else "No cell is missing."
    )
    if stage.step1 is None or stage.step2 is None:
        page.text(
            blanks,
            history,
            "Every observed count is 0, so neither step needs a fit: the one candidate, 0, has weight 1 and is",
            f"imputed. That is right in {(cells['value'] == cells['truth']).sum()} of {len(cells)}.",
        )
        return
    page.text(
        blanks,
        history,
        f"Step 1 weighs the candidates 0 to {stage.bound} and settles in",
        f"{plural(stage.step1.iterations, 'iteration')}; step 2 takes {plural(stage.step2.iterations, 'refit')}, with",
        f"imputations capped at {stage.cap}.",
    )
    if len(cells):
        shown = {("", "Plot"): pd.Series(cells.index, cells.index)}
        shown |= {
            ("Step 1: weight of the candidate", candidate): weights for candidate, weights in stage.weights.items()
        }
        shown |= {
            ("Step 2", "π"): cells["pi"],
            ("Step 2", "λ"): cells["lambda"],
            ("Step 2", "Imputed"): _ticked(cells, "value"),
        }
        table = pd.DataFrame(shown | {("", "Truth"): cells["truth"]})
        marks = pd.DataFrame("", table.index, range(table.shape[1]))
        marks.iloc[:, -2] = _marks(cells, "value")
        page.table(table, f"Week {stage.time}: the missing cells.", file="stage_weights", marks=marks)
    steps = pd.DataFrame(
        {
            name: _coefficients(fit.coef, fit.identified)
            for name, fit in (("Step 1", stage.step1), ("Step 2", stage.step2))
        }
    )
    shown = steps.T.set_axis([_heading(term) for term in steps.index], axis=1)
    caption = f"Week {stage.time}: the coefficients."
    if steps.map(lambda text: "†" in text).any(axis=None):
        caption += " A dagger marks one that is not identified."
    page.table(shown.reset_index(names=" "), caption, file="stage_coefficients")


def _heading(term: str) -> tuple[str, str]:
    part, name = term.split("_", 1)
    return f"{part.capitalize()} part", name.replace("treatment", "trt ").strip("()")


def _coefficients(values: pd.Series, identified: pd.Series) -> pd.Series:
    return values.map(lambda value: number(value, 2)) + identified.map({True: "", False: "†"})


def _ticked(cells: pd.DataFrame, column: str) -> pd.Series:
    return cells[column].astype(str) + np.where(cells[column] == cells["truth"], " ✓", " ✗")


def _marks(cells: pd.DataFrame, column: str) -> pd.Series:
    return (cells[column] == cells["truth"]).map({True: "right", False: "wrong"})


def final_tables(page: Page, example: Imputation, cells: pd.DataFrame) -> None:
    data = example.data
    fits = {stage.time: stage.step2.fitted for stage in example.stages if stage.step2 is not None}
    fitted = data.join(pd.concat(fits, names=["week", "plot"]), on=["week", "plot"]).fillna({"pi": 1.0, "lambda": 0.0})
    page.save("fitted", fitted)
    page.save("worked_example", cells)
    legend = (
        "Imputed cells are shaded and marked ✓ where the imputation is "
        "right and ✗ where it is wrong, with the published value in brackets."
    )
    tick = _ticked(cells, "value").str[-1]
    for name, what in (("pi", "π, the probability of a structural zero,"), ("lambda", "λ, the Poisson mean,")):
        texts = fitted[name].map(_rate)
        texts[cells.index] += tick + "\n(" + cells[f"published_{name}"].map(_rate) + ")"
        grid(page, data, texts, f"{what} after step 2. {legend}", "fitted", _marks(cells, "value"))
    _coefficient_table(page, example)
    texts = data["larvae"].astype(str)
    texts[cells.index] = _ticked(cells, "value") + " (" + cells["published_imputed"].astype(str) + ")"
    page.save("completed", data)
    grid(page, data, texts, f"The completed table. {legend}", "completed", _marks(cells, "value"))


def _rate(value: float) -> str:
    return f"{value:.2f}" if value < 1000 else f"{value:.0e}"


def _coefficient_table(page: Page, example: Imputation) -> None:
    printed = published("stage_coefficients").pivot(index="week", columns="term", values="estimate")
    terms = list(max((stage.step2.coef.index for stage in example.stages if stage.step2), key=len))
    rows = []
    for stage in example.stages:
        own = (
            _coefficients(stage.step2.coef, stage.step2.identified).reindex(terms).fillna("")
            if stage.step2
            else ["–"] * len(terms)
        )
        rows.append([stage.time, "zipbridge", *own])
        rows.append(["", "published", *(number(value, 2) for value in printed.loc[stage.time, terms])])
    names = ["Week", "Source", *map(_heading, terms)]
    caption = "Each week's coefficients after step 2, above the published ones. † not identified; – no fit."
    page.table(pd.DataFrame(rows).set_axis(names, axis=1), caption, file="stage_coefficients", style="grid")


def blank_cells(page: Page, em: Imputation, joint: Imputation) -> None:
    """Where every method imputes a true 0 there is nothing to compare."""
    cells = compare(em, joint)
    methods = {"Published": "published_imputed", "Paper's algorithm": "value", "Joint model": "joint_value"}
    rows = cells[cells[["truth", *methods.values()]].any(axis=1)]
    shown = rows[["week", "plot", "truth"]].rename(columns=str.capitalize)
    marks = shown.map(lambda _: "")
    for name, column in methods.items():
        shown[name], marks[name] = _ticked(rows, column), _marks(rows, column)
    shown["Its 95% interval"], marks["interval"] = (
        rows["joint_low"].astype(str) + " to " + rows["joint_high"].astype(str),
        "",
    )
    scores = "; ".join(
        f"{name.lower()} {(cells[column] == cells['truth']).sum()} "
        f"and {(cells[column] - cells['truth']).abs().mean():.2f}"
        for name, column in methods.items()
    )
    caption = (
        f"The blank cells, less the {len(cells) - len(rows)} where the truth and every imputation are 0. "
        f"Exact matches and mean absolute error over all {len(cells)}: {scores}."
    )
    page.table(shown, caption, file="worked_example", marks=marks)
