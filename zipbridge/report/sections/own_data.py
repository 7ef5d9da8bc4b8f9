"""The sections of the report on a user's data."""

import numpy as np
import pandas as pd

import zipbridge as zb
from zipbridge.columns import is_factor, label_of
from zipbridge.display import significant
from zipbridge.errors import listing, plural
from zipbridge.formula.covariates import describe_covariates
from zipbridge.imputation.impute import Imputation
from zipbridge.imputation.influence import influence
from zipbridge.imputation.methods import LABELS
from zipbridge.imputation.multiple import MultipleImputation
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.overview import by_time, gap_patterns
from zipbridge.r.validate import Validation
from zipbridge.report.page import Page
from zipbridge.report.sections import common
from zipbridge.report.sections import validation as in_r
from zipbridge.studies.repeated_loss import RepeatedLoss

_CLEARLY_LOWER_AIC = 10
_MOST_CELLS_SHOWN = 25


def findings(
    page: Page,
    draws: MultipleImputation,
    fits: dict[str, Fit],
    loss: RepeatedLoss,
    pooled: PooledFit,
    validation: Validation | None = None,
) -> None:
    panel, table, moves = draws.panel, pooled.tidy(), influence(draws, pooled)
    seen, shifts = panel.y[~np.isnan(panel.y)], moves.dropna(subset="shift")
    errors = common.overall(loss, "mae").iloc[0].sort_values()
    by_method = "; ".join(f"{LABELS[method].lower()}, {error:.2f}" for method, error in errors.items())
    hidden, loose = loss.accuracy["loss"].iloc[0], table["term"][~table["identified"]]
    simpler = "A simpler model, such as '| 1' for the zeros, may suit them."
    lines = [
        f"{panel.describe()}. {(seen == 0).mean():.0%} of the observed counts are 0; the largest is {seen.max():,.0f}.",
        f"With {hidden:.0%} of the observed counts hidden, the mean absolute errors of the fills were: {by_method}.",
        _clear_effects(table, "pooled analysis" if panel.gaps.any() else "analysis"),
        f"The data do not identify {listing(loose, 5)}. {simpler}" if len(loose) else "",
        _family_advice(fits, page.options["family"]),
        _largest_shift(shifts, panel.subject) if len(shifts) else "",
        in_r.finding(validation),
    ]
    page.items(lines, "findings")


def _clear_effects(table: pd.DataFrame, analysis: str) -> str:
    effects = table[table["identified"] & ~table["term"].str.endswith("(Intercept)")]
    clear = effects[(effects["conf_low"] > 0) | (effects["conf_high"] < 0)].sort_values("p_value")
    if clear.empty:
        return f"In the {analysis}, no term's 95% interval rules out a ratio of 1." if len(effects) else ""
    ratios = [_ratio(row.term, row.estimate, row.conf_low, row.conf_high) for row in clear.itertuples()]
    return f"Effects in the {analysis} whose 95% interval rules out a ratio of 1: {listing(ratios, 4)}."


def _ratio(term: str, estimate: float, low: float, high: float) -> str:
    """With enough digits to tell the interval's ends from each other and from 1."""
    digits = int(np.clip(2 - np.log10(min(abs(low), abs(high), high - low) + 1e-12), 3, 8))
    shown = [f"{value:#.{digits}g}".rstrip(".") for value in np.exp(np.minimum([estimate, low, high], 700))]
    return "{} ({} ratio {}, {} to {})".format(term, "rate" if term.startswith("count_") else "odds", *shown)


def _family_advice(fits: dict[str, Fit], family: str) -> str:
    gain = fits[family].aic - fits["negbin"].aic
    if gain < _CLEARLY_LOWER_AIC:
        return ""
    return (
        f"Consider --family negbin: the negative binomial fits the counts better than the family used here, {family} "
        f"(AIC lower by {gain:,.0f})."
    )


def _largest_shift(shifts: pd.DataFrame, subject: str) -> str:
    worst = shifts.loc[shifts["shift"].abs().idxmax()]
    return (
        f"Leaving out one extreme subject moves an estimate by at most {abs(worst['shift']):.2f} standard errors "
        f"({subject} {label_of(worst['subject'])}, {worst['term']})."
    )


def the_data(page: Page, draws: MultipleImputation, observed: Fit) -> None:
    result = draws
    panel, model = result.panel, observed.specification.coding.formula
    page.text(f"{page.manifest['input']['name']} was read as {panel.describe()}.")
    page.items([*page.options["reading"], *describe_covariates(model, panel.data, panel.time), *panel.notes], "notes")
    by = next((name for name in model.covariates if _groups_subjects(panel.data, name, panel.subject)), None)
    page.figure(
        zb.plots.counts(result, by),
        "The observed counts. Each panel draws at most 60 subjects; the mean is over all of them.",
    )
    page.heading("What is missing")
    kinds = gap_patterns(panel)
    page.save(
        "missing_by_subject",
        pd.DataFrame(
            {"subject": panel.subjects, "missing": np.isnan(panel.y).sum(axis=0), "pattern": kinds.to_numpy()}
        ),
    )
    page.text(
        "Subjects by pattern: " + "; ".join(f"{kind}, {count:,}" for kind, count in kinds.value_counts().items()) + "."
    )
    page.figure(zb.plots.missingness(result), "The pattern of missing counts.")
    page.heading("Zeros and dispersion")
    caption = "Zeros and dispersion at each time, all groups together. Differences between groups raise both."
    page.figure(zb.plots.zeros_and_dispersion(result), caption)
    table = by_time(panel)
    page.save("by_time", table)
    shown = table.assign(zeros=100 * table["zeros"], poisson_zeros=100 * table["poisson_zeros"])
    shown.columns = [
        "Time",
        "Observed",
        "Missing",
        "Mean",
        "Largest",
        "Zeros, %",
        "Poisson zeros, %",
        "Variance / mean",
    ]
    page.table(shown, "The observed counts at each time.", file="by_time", digits=2, most=25)


def _groups_subjects(data: pd.DataFrame, name: str, subject: str) -> bool:
    return (
        is_factor(data[name])
        and data[name].nunique() <= 8
        and data.groupby(subject, observed=True)[name].nunique().max() == 1
    )


def the_model(page: Page, fits: dict[str, Fit]) -> None:
    observed = fits[page.options["family"]]
    caption = (
        f"{observed.formula} ({observed.family}), fitted to the "
        f"{observed.nobs:,} observed counts, with errors clustered by subject."
    )
    common.fit_table(page, observed, caption, "observed_fit")
    caption = (
        "A hanging rootogram. A bar that ends below 0 is a count that the model expects too seldom; above 0, too often."
    )
    page.figure(zb.plots.rootogram(observed), caption)
    table = pd.DataFrame(
        [(name, fit.loglik, fit.df, fit.aic, fit.bic) for name, fit in fits.items()],
        columns=["family", "loglik", "df", "aic", "bic"],
    )
    page.save("families", table)
    caption = (
        "The same formula in each family. Lower AIC is better; it takes no account of the dependence within subjects."
    )
    page.table(
        table.set_axis(["Family", "Log-likelihood", "Parameters", "AIC", "BIC"], axis=1),
        caption,
        file="families",
        digits=1,
    )


def hide_and_recover(page: Page, loss: RepeatedLoss) -> None:
    page.text(
        f"A random {loss.accuracy['loss'].iloc[0]:.0%} of the observed counts were hidden,",
        f"{page.options['replicates']} times over, and every method filled the same cells. The counts that are really",
        "missing may be harder to recover than these.",
    )
    common.recovery_table(page, loss)


def imputations(page: Page, em: Imputation, joint: Imputation) -> None:
    result = em
    if not len(result.cells):
        page.text("No row has a missing count, so nothing was imputed.")
        return
    cells = joint.cells.drop(columns=["subject", "time"]).add_prefix("joint_")
    cells = pd.concat([result.cells[["subject", "time"]], result.cells.iloc[:, 2:].add_prefix("em_"), cells], axis=1)
    page.save("imputed_cells", cells)
    page.save("completed_em", result.data)
    page.save("completed_joint", joint.data)
    width = cells["joint_high"] - cells["joint_low"]
    page.text(
        "The paper's algorithm and the joint model give the same value in",
        f"{(cells['em_value'] == cells['joint_value']).sum():,} of the {plural(len(cells), 'missing cell')}. The joint",
        f"model's 95% intervals have a median width of {width.median():g}. The filled tables are",
        "tables/completed_em.csv and tables/completed_joint.csv. Either one, analysed as if it were complete, gives",
        "errors that are too small: draw conclusions from the pooled analysis.",
    )
    rows = cells.iloc[np.argsort(-width.to_numpy(), kind="stable")]
    shown = {("", "Subject"): rows["subject"], ("", "Time"): rows["time"]}
    shown |= {
        (LABELS["em"], name): rows[f"em_{column}"]
        for name, column in (("π", "pi"), ("λ", "lambda"), ("Value", "value"))
    }
    shown |= {
        (LABELS["joint"], name): rows[f"joint_{column}"]
        for name, column in (("Value", "value"), ("Mean", "mean"), ("P(0)", "p_zero"))
    }
    shown[LABELS["joint"], "95% interval"] = [
        f"{low:.0f} to {high:.0f}" for low, high in zip(rows["joint_low"], rows["joint_high"], strict=True)
    ]
    page.table(
        pd.DataFrame(shown),
        "The imputed cells, the least certain first.",
        file="imputed_cells",
        digits=2,
        most=_MOST_CELLS_SHOWN,
    )
    page.heading("Fallbacks")
    known = result.panel.notes
    notes = [f"{LABELS[one.method]}, {note}" for one in (result, joint) for note in one.notes if note not in known]
    page.items(notes or ["Neither method needed a fallback."])
    page.save(
        "stages",
        pd.DataFrame([(stage.time, "; ".join(stage.notes)) for stage in result.stages], columns=["time", "notes"]),
    )


def extreme_subjects(page: Page, draws: MultipleImputation, pooled: PooledFit) -> None:
    moves = influence(draws, pooled)
    page.save("influence", moves)
    page.text(
        "The three subjects with the largest mean counts and the three with the largest residuals were left out of",
        "the analysis in turn, with the imputations unchanged. A shift near one standard error or more deserves a",
        "look at that subject's records.",
    )
    worst = moves.sort_values("shift", key=np.abs, ascending=False).drop_duplicates("subject")
    shown = worst.assign(estimate=worst["estimate"].map(significant), without=worst["without"].map(significant))
    shown.columns = ["Subject", "Chosen for", "Mean count", "Term most moved", "With", "Without", "Shift, in errors"]
    page.table(shown, "The largest shift that each subject causes.", file="influence", digits=2)


def validation_section(page: Page, em: Imputation, validated: Imputation, validation: Validation | None = None) -> None:
    if validated is not em and validation is not None:
        page.text(
            f"To keep the report quick, R checked the algorithm on a random {len(validated.panel.subjects):,} of",
            "the subjects. The command 'zipbridge validate' checks all of them.",
        )
    in_r.section(page, validation, in_full=False)
