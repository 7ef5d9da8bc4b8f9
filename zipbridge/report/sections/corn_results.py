"""The corn report's comparisons with the published fit and loss study."""

import math
from collections.abc import Sequence

import pandas as pd
from scipy.special import ndtr

import zipbridge as zb
from zipbridge.analysis.wording import NOT_IDENTIFIED, span
from zipbridge.display import interval, number, p_value
from zipbridge.imputation.impute import Imputation
from zipbridge.imputation.methods import LABELS
from zipbridge.imputation.paper.history import summarise
from zipbridge.model.fitted import Fit, LikelihoodRatio
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.panel import Panel
from zipbridge.report.page import Page
from zipbridge.report.plots.style import legend, series
from zipbridge.report.sections import corn_example, corn_sorting
from zipbridge.report.sections.fills import overall, recovery_table
from zipbridge.studies.corn import HISTORY, UNTREATED, published
from zipbridge.studies.repeated_loss import RepeatedLoss


def _ratio(fit: Fit | PooledFit) -> str:
    row = fit.tidy().set_index("term").loc[UNTREATED]
    estimate, low, high = (math.exp(row[name]) for name in ("estimate", "conf_low", "conf_high"))
    return f"{estimate:.1f} (95% interval {low:.1f} to {high:.1f})" if row["identified"] else NOT_IDENTIFIED


def _recovered(loss: RepeatedLoss) -> list[str]:
    success, error = overall(loss, "success"), overall(loss, "mae")
    return [
        f"With {span(success.index, '.0%')} of the counts hidden, the paper's algorithm recovers "
        f"{span(success['em'], '.1%')} of them "
        f"(published: {span(published('success')['success'], '.1%')}). Always imputing 0 recovers "
        f"{span(success['zero'], '.1%')}, so the mean absolute error says more: {span(error['em'], '.2f')}, against "
        f"{span(error['mode'], '.2f')} for the plot's mode.",
        f"The joint model, which also uses later weeks, recovers {span(success['joint'], '.1%')} with an error of "
        f"{span(error['joint'], '.2f')}.",
    ]


def full_fit(page: Page, full: Fit, week_test: LikelihoodRatio, fit: PooledFit) -> None:
    own, printed = full.tidy(), published("fit")
    gap = (full.coef - printed.set_index("term")["estimate"])[full.identified].abs().max()
    page.text(
        f"The {full.identified.sum()} identified coefficients match the published ones to within {gap:.4f}. The data",
        f"do not determine the other {(~full.identified).sum()}, in the zero part. Where larvae could occur, this",
        f"model gives untreated maize {_ratio(full)} times the rate of the modified maize. Pooled over",
        f"{len(fit.fits)} imputations of the worked example, with errors by plot, it gives {_ratio(fit)}.",
    )
    page.save("full_fit", own.merge(printed.set_index("term").add_prefix("published_"), on="term"))
    shown = {("", "Term"): own["term"]}
    for source, table in (("Recomputed", own), ("Published", printed)):
        shown |= {(source, "Estimate"): table["estimate"], (source, "Std. error"): table["std_error"]}
        shown[source, "p"] = table["p_value"].map(p_value)
    shown["Recomputed", "Estimate"] = own["estimate"].map(number) + own["identified"].map({True: "", False: "†"})
    shown["Recomputed", "Std. error"] = own["std_error"].map(lambda value: number(value, blank="–"))
    caption = (
        f"{full.formula}, fitted to all {full.nobs} counts. Log-likelihood "
        f"{full.loglik:.4f}, AIC {full.aic:.1f}. † not identified."
    )
    page.table(pd.DataFrame(shown), caption, file="full_fit")
    page.text(
        "The zero part is separated: each treatment has only zeros up to some week and no excess zeros soon after, so",
        "the likelihood keeps rising as those coefficients grow, and their values show only where a solver stopped.",
        "The fitted values and the count part do not depend on that. A likelihood-ratio test still works, and for",
        f"week in the zero part gives χ² = {week_test.statistic:.1f} on {week_test.df} degree of freedom (p",
        f"{p_value(week_test.p_value)}).",
    )


def repeated_loss(
    page: Page, complete: Panel, loss: RepeatedLoss, shuffled: Sequence[RepeatedLoss] | None = None
) -> None:
    page.heading("Success rates")
    page.text(
        f"From the complete data, each share of the counts was hidden at random {page.options['replicates']} times.",
        "Every method filled the same cells, and the full-data model was refitted. No replicate was dropped.",
        "Here the history is every earlier week with at least two non-zero counts.",
        "The joint model is described in the next section.",
    )
    page.text(*_recovered(loss))
    corn_sorting.success_table(page, complete, loss, shuffled)
    _success_rates(page, loss)
    page.heading("Coefficients")
    _coefficient_intervals(page, loss)
    page.heading("Variance kept by the history")
    _variance_kept(page, loss)


def _success_rates(page: Page, loss: RepeatedLoss) -> None:
    printed = published("success").set_index("loss")["success"]
    figure = zb.plots.recovery(loss)
    figure.axes[0].plot(printed, **series("published"))
    legend(figure)
    page.figure(
        figure,
        "Success and error by share hidden, on the table as printed. Bars show ± two Monte Carlo errors. "
        "No error was published.",
    )
    recovery_table(page, loss)


def _coefficient_intervals(page: Page, loss: RepeatedLoss) -> None:
    page.save("loss_coefficients", loss.coefficients)
    printed = published("loss_coefficients").assign(method="published")
    both = pd.concat([loss.coefficients, printed], ignore_index=True)
    for part, digits in (("count", 2), ("zero", 1)):
        rows = both[both["term"].str.startswith(part)]
        text = [
            f"{number(mean, digits)} ({interval(low, high, digits)})"
            for mean, low, high in rows[["mean", "low", "high"]].to_numpy()
        ]
        order = pd.MultiIndex.from_product([rows["term"].unique(), rows["loss"].unique()])
        wide = rows.assign(text=text).pivot(index=["term", "loss"], columns="method", values="text").reindex(order)
        shown = wide[["published", "em", "joint", "mode"]].rename(columns=LABELS | {"published": "Published"})
        shown = shown.rename(index=lambda name: name.split("_")[1] if isinstance(name, str) else f"{name:.0%}")
        loose = rows.query("method == 'em'")["not_identified"].mean() / page.options["replicates"]
        caption = (
            f"The {part} part refitted after each imputation: mean (2.5 to 97.5 percentiles) over all refits. "
            f"After the paper's algorithm a term here is not identified in {loose:.0%} of them."
        )
        page.table(shown.reset_index(names=["Term", "Hidden"]), caption, file="loss_coefficients", style="grid")
    figure = zb.plots.loss_coefficients(RepeatedLoss(loss.accuracy, both, loss.variance, loss.replicates))
    page.figure(
        figure,
        "The same means and percentiles. The size of a zero-part coefficient mostly shows where the solver stopped.",
    )


def _variance_kept(page: Page, loss: RepeatedLoss) -> None:
    page.save("loss_variance", loss.variance)
    shares = 100 * loss.variance.pivot(index="time", columns="loss", values="share")
    shown = shares.set_axis([("Share hidden", f"{loss:.0%}") for loss in shares], axis=1)
    shown["Published"] = 100 * published("variance").set_index("week")["variance_share"]
    caption = (
        "The first component's mean share of the history's variance, in percent, over the replicates that needed a PCA."
    )
    page.table(shown.reset_index(names="Week"), caption, file="loss_variance", digits=1)


def differences(page: Page, em: Imputation, joint: Imputation, loss: RepeatedLoss) -> None:
    corn, cells = zb.datasets.corn(), corn_example.compare(em, joint)
    counts = corn.pivot(index="week", columns="plot", values="larvae").to_numpy(float)
    printed_shares = published("variance").set_index("week")["variance_share"]
    unscaled, scaled = (
        ", ".join(
            f"{summarise(counts, [week - 1 for week in HISTORY[now]], 1, scale).shares[0]:.0%}"
            for now in printed_shares.index
        )
        for scale in (False, True)
    )
    week_row = published("fit").set_index("term").loc["zero_week"]
    right = int((cells["published_imputed"] == cells["truth"]).sum())
    counted = cells[cells["published_pi"] < 0.5]
    nearest, floored = (
        int(((counted["published_lambda"] + half) // 1 == counted["published_imputed"]).sum()) for half in (0.5, 0)
    )
    week6 = published("stage_coefficients").query("week == 6").set_index("term")["estimate"]
    history = em.data.query("plot == 14 and week == 5")["larvae"].item()
    implied = math.exp(week6["count_(Intercept)"] + week6["count_treatment2"] + week6["count_history"] * history)
    gaps = 100 * (published("success").set_index("loss")["success"] - overall(loss, "success")["em"])
    rows = [
        ("The full-data model", "Described as a mixed-effects model.",
         ("Its estimates and errors are those of the model without "
         "random effects, which is therefore the one fitted here.")),
        ("Its zero part", "Finite estimates with very large errors.",
         ("The maximum lies at infinity. Any solver stops somewhere along the "
         "way, so likelihoods and fitted values are the things to compare.")),
        ("Week in the zero part", f"z = {week_row['statistic']}, p = {week_row['p_value']}.",
         (f"That z gives p = {2 * ndtr(-abs(week_row['statistic'])):.2f}. Under "
         "separation a Wald test says nothing; section 3 gives the likelihood-ratio test.")),
        ("The worked example", "20% missing, 36 matches, 79.5%.",
         (f"The printed table has {len(cells)} blanks ({len(cells) / len(corn):.1%}), "
         f"and {right} of the printed imputations are right ({right / len(cells):.1%}).")),
        ("Rounding", "The integer part of λ.",
         (f"Of the {len(counted)} printed imputations with π under 0.5, {nearest} equal λ rounded to the "
         f"nearest integer and {floored} its integer part. zipbridge rounds to the nearest by default.")),
        ("Weekly coefficients", "Printed for each week.",
         f"They do not give the printed λ: for plot 14 in week 6 they imply {implied:.1f}, where "
         f"the table has {cells.query('plot == 14 and week == 6')['published_lambda'].item()}. "
         "Many are not identified, so they cannot be expected to match."),
        ("Variance kept", f"{', '.join(f'{share:.0%}' for share in printed_shares)} at weeks 7, 8 and 9.",
         f"On the complete data: {unscaled} without scaling, and {scaled} with it. Neither gives the printed shares."),
        ("Success rates", f"{span(published('success')['success'], '.1%')}.",
         f"Published less recomputed: {span(gaps, '.1f')} points. The "
         "paper's masks are not available, and it leaves some cases open, "
         "such as a λ that extrapolates wildly, which is capped here. The cause of the gap is not known."),
        ("The order of the plots", "Not discussed.",
         "In {} of the {} treatment-weeks whose counts differ, they never fall as the plot number rises. The table "
         "may have been sorted; the section on repeated loss shows what that would change.".format(
             *corn_sorting.in_order(corn))),
    ]  # fmt: skip
    table = pd.DataFrame(rows, columns=["Item", "Published", "Recomputed"])
    page.save("differences", table)
    page.table(table, "Nothing was tuned to match the printed values.", style="prose")
