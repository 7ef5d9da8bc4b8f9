"""The sections on filling each gap with one value: which method does it best, and what each gave."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zipbridge.analysis.wording import amount, noun_of, with_error
from zipbridge.errors import plural
from zipbridge.imputation.impute import Imputation
from zipbridge.imputation.methods import LABELS, label
from zipbridge.imputation.paper.em import Options
from zipbridge.model.families import BETA
from zipbridge.panel.panel import Panel
from zipbridge.report.page import Page
from zipbridge.studies.repeated_loss import RepeatedLoss

_MOST_CELLS_SHOWN = 15


def overall(study: RepeatedLoss, measure: str) -> pd.DataFrame:
    """A row for each loss and a column for each method."""
    return study.accuracy.query("truth == 'all'").pivot(index="loss", columns="method", values=measure)


def recovery_table(page: Page, study: RepeatedLoss, proportions: bool = False) -> None:
    """A proportion is never matched exactly unless it is 0, so those have only their errors."""
    page.save("loss_accuracy", study.accuracy)
    page.save("loss_replicates", study.replicates)
    parts = {truth: rows.reset_index() for truth, rows in study.accuracy.groupby("truth")}
    shown = {
        ("", "Hidden"): parts["all"]["loss"].map("{:.0%}".format),
        ("", "Method"): parts["all"]["method"].map(_labels(page, proportions)),
    }
    measures = [("Exact matches, %", "success", 100, 1), ("Mean absolute error", "mae", 1, 2)]
    for group, measure, scale, digits in [("Mean absolute error", "mae", 1, 3)] if proportions else measures:
        for truth, name in (("all", "All"), ("zero", "Zeros"), ("non-zero", "Non-zero")):
            rows = parts[truth]
            shown[group, name] = with_error(scale * rows[measure], scale * rows[f"{measure}_mcse"], digits)
    caption = (
        "Recovery of all the hidden cells, and of those whose true "
        "value is zero or not. Monte Carlo errors are in brackets."
    )
    page.table(pd.DataFrame(shown), caption, file="loss_accuracy", style="grid")


def _labels(page: Page, proportions: bool) -> dict[str, str]:
    options = Options(steps=page.options.get("em", {}).get("steps", Options.steps))
    options = replace(options, family=BETA.name) if proportions else options
    return {method: label(method, options) for method in LABELS}


def hide_and_recover(page: Page, loss: RepeatedLoss, panel: Panel | None = None) -> None:
    errors, proportions = overall(loss, "mae").iloc[0].sort_values(), panel is not None and panel.proportions
    noun = "count" if panel is None else noun_of(panel)
    page.text(
        f"A random {loss.accuracy['loss'].iloc[0]:.0%} of the observed {noun}s were hidden,",
        f"{loss.accuracy['replicates'].max()} times over, and every method filled the same cells. The mean absolute",
        f"error was smallest for: {_labels(page, proportions)[errors.index[0]]} ({amount(errors.iloc[0])}).",
        f"{noun.capitalize()}s that are really missing may be harder to recover than these.",
    )
    recovery_table(page, loss, proportions)


def filled_tables(page: Page, panel: Panel, em: Imputation | None = None, joint: Imputation | None = None) -> None:
    labels = _labels(page, panel.proportions)
    for name in ("em", "joint"):
        if name in page.failures:
            page.items([f"{labels[name]}: left out. {page.failures[name].reason}"], "notes")
    if not page.options["paper"]["run"]:
        why = f"it is slow on so many large {noun_of(panel)}s. 'zipbridge impute' runs it"
        if panel.places is not None:
            why = f"it needs one {noun_of(panel)} for each subject and time"
        page.items([f"{labels['em']}: left out, since {why}."], "notes")
    fills = {one.method: one for one in (em, joint) if one is not None}
    if not panel.gaps.any() or not fills:
        return
    page.heading("The filled tables")
    parts = [one.cells.iloc[:, 2:].add_prefix(f"{name}_") for name, one in fills.items()]
    cells = pd.concat([next(iter(fills.values())).cells[["subject", "time"]], *parts], axis=1)
    page.save("imputed_cells", cells)
    for name, one in fills.items():
        page.save(f"completed_{name}", one.data)
    same = (cells["em_value"] == cells["joint_value"]).sum() if len(fills) == 2 and not panel.proportions else None
    page.text(
        "" if same is None else f"The two methods give the same value in {same:,} of the {plural(len(cells), 'gap')}.",
        f"See {' and '.join(f'tables/completed_{name}.csv' for name in fills)}. A filled table that is analysed as if",
        "it were complete gives errors that are too small, so the first page's answer does not use one.",
    )
    if joint is not None:
        _least_certain(page, cells, labels, 3 if panel.proportions else 0)
    notes = [
        f"{labels[name]}. {note}"
        for name, one in fills.items()
        for note in one.notes
        if note not in (*panel.notes, *(one.check.notes if one.check else ()))
    ]
    page.items(notes, "notes")
    if em is not None:
        stages = [(stage.time, "; ".join(stage.notes)) for stage in em.stages]
        page.save("stages", pd.DataFrame(stages, columns=["time", "notes"]))


def _least_certain(page: Page, cells: pd.DataFrame, labels: dict[str, str], digits: int) -> None:
    rows = cells.iloc[np.argsort((cells["joint_low"] - cells["joint_high"]).to_numpy(), kind="stable")]
    shown = {("", "Subject"): rows["subject"], ("", "Time"): rows["time"]}
    if "em_value" in rows:
        shown[labels["em"], "Value"] = rows["em_value"]
    for name, column in (("Value", "value"), ("Mean", "mean"), ("P(0)", "p_zero")):
        shown[labels["joint"], name] = rows[f"joint_{column}"]
    ends = zip(rows["joint_low"], rows["joint_high"], strict=True)
    shown[labels["joint"], "95% interval"] = [f"{low:.{digits}f} to {high:.{digits}f}" for low, high in ends]
    caption = "The gaps, the least certain first."
    page.table(
        pd.DataFrame(shown), caption, file="imputed_cells", digits=max(digits, 2), most=_MOST_CELLS_SHOWN, labels=2
    )
