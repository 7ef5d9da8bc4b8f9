"""The result of `zb.analyse`."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from zipbridge.analysis import trust
from zipbridge.analysis.answers.answer import Answer, Shown
from zipbridge.analysis.answers.kinds import answers_to
from zipbridge.analysis.answers.parts import part_comparisons
from zipbridge.analysis.answers.totals import Totals
from zipbridge.analysis.cautions import Doubt, doubts
from zipbridge.analysis.draws import MultipleImputation
from zipbridge.analysis.fits import Fits
from zipbridge.analysis.introduction import how, introduction
from zipbridge.analysis.sensitivity import coefficients_by_delta
from zipbridge.analysis.tipping import Tipping
from zipbridge.display import Summarised, Summary
from zipbridge.errors import DataError
from zipbridge.imputation.impute import Imputation
from zipbridge.imputation.methods import STEP_LABELS
from zipbridge.model.answers.estimand import Estimated
from zipbridge.model.fitted import Fit
from zipbridge.model.pooled import PooledFit
from zipbridge.panel.panel import Panel

_SENSITIVITY_DELTAS = (-1.0, -0.5, 0.0, 0.5, 1.0)


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Summarised):
    """A study's question answered, made by :func:`zipbridge.analyse`. Printed, it is a report's first page."""

    fits: Fits

    @property
    def answer(self) -> pd.DataFrame:
        """The first page's numbers, with the columns of ``fit.compare`` or ``draws.totals``.

        After a baseline, the later times together come first, and then the last. If several columns were compared,
        ``column`` and ``level`` say which. Totals under changing effort also have ``rate``, ``rate_low`` and
        ``rate_high``.
        """
        return self.answers[0].table

    @property
    def means(self) -> pd.DataFrame | None:
        """The means that were compared; None for totals."""
        return self.answers[0].means

    @property
    def test(self) -> Mapping[str, float] | None:
        """The joint test of the answer: ``statistic``, ``df``, ``df_denominator`` and ``p_value``; or None."""
        test = self.answers[0].test
        return None if test is None else test._asdict()

    @cached_property
    def findings(self) -> list[str]:
        """The conclusions, in sentences."""
        return [line for answer in self.answers for line in answer.findings()]

    @property
    def warnings(self) -> list[str]:
        """What must be read before them."""
        return list(map(str, self.doubts))

    @property
    def fit(self) -> Fit | PooledFit:
        """The formula's fit, pooled if anything in it was imputed."""
        return self.fits.answering

    @property
    def draws(self) -> MultipleImputation | None:
        """The imputations; None if nothing was imputed."""
        return self.fits.draws

    @property
    def panel(self) -> Panel:
        """The table as it was analysed, with any rows that were added for missing counts."""
        return self.fits.panel

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table behind the findings, by name: ``comparisons``, ``means``, ``totals``, ``trend`` and so on."""
        return {name: table for answer in self.answers for name, table in answer.tables().items()}

    @cached_property
    def tipping_point(self) -> pd.DataFrame | None:
        """The table of ``draws.tipping_point`` for the main comparison or the trend; None if none is sought."""
        return None if self.tipping is None else self.tipping.table()

    @cached_property
    def answers(self) -> list[Answer]:
        return answers_to(self.fits)

    @property
    def totals(self) -> Totals | None:
        return next((answer for answer in self.answers if isinstance(answer, Totals)), None)

    @property
    def estimated(self) -> dict[str, Estimated]:
        return {name: found for answer in self.answers for name, found in answer.estimated.items()}

    @cached_property
    def doubts(self) -> list[Doubt]:
        return doubts(self.fits, self.answers[0].first_comparison, self.means)

    @cached_property
    def tipping(self) -> Tipping | None:
        return Tipping.of(self.fits, self.answers[0])

    @cached_property
    def by_part(self) -> dict[str, tuple[pd.DataFrame, Shown]]:
        return part_comparisons(self.answers[0])

    @cached_property
    def sensitivity(self) -> pd.DataFrame | None:
        """The coefficients with every missing count scaled alike. Where no tipping point is sought, nor are they."""
        if self.draws is None or not self.fits.question.comparisons or self.tipping_point is None:
            return None
        return coefficients_by_delta(self.draws, _SENSITIVITY_DELTAS, lambda draws: self.fits.pooled(draws).overall)

    def other_analyses(self, em: Imputation | None) -> dict[str, Fit]:
        """The same model without multiple imputation, to set beside it."""
        if not self.fits.has_gaps:
            return {}
        found = {"Observed cells only": self.fits.observed}
        if em is not None and len(em.data) == len(self.panel.data):
            with suppress(DataError):  # that table may still lack a covariate of the analysis
                steps = em.completion.options.steps
                name = "paper's algorithm" if steps == "history" else STEP_LABELS[steps]
                found[f"One table, {name}"] = self.fits.refitted(em.data)
        return found

    def introduction(self) -> list[str]:
        return introduction(self.fits, self.answers)

    def trust(self, with_tipping_point: bool = True) -> list[tuple[str, str]]:
        lines = [("Imputed", trust.imputed(self.fits))]
        if self.answers[0] is not self.totals:
            lines.insert(0, ("Method", how(self.fits)))
        if self.draws is not None and trust.Imputed.of(self.fits).missing:
            lines.append(("Self-check", trust.self_check(self.draws)))
        if with_tipping_point and self.tipping is not None:
            table = self.tipping_point
            said = "Not sought among so many comparisons." if table is None else self.tipping.sentence(table)
            lines.append(("Tipping point", said))
        return lines

    def summary(self) -> Summary:
        shown = [answer.shown() for answer in self.answers]
        blocks: list[str | tuple[str, pd.DataFrame]] = [
            " ".join(self.introduction()),
            *(f"Warning. {doubt}" for doubt in self.doubts),
            "",
            *(f"- {line}" for line in self.findings),
            *((one.caption, _indexed(one)) for one in shown),
            *(f"{label}: {text}" for label, text in self.trust()),
        ]
        return Summary(title(self.fits), blocks)


def title(fits: Fits) -> str:
    question = fits.question
    what = "Proportion of" if fits.request.is_bounded else "Mean"
    what = "Total" if question.totals and not question.comparisons else what
    names = question.compared or question.totals
    return f"{what} {fits.panel.response}" + (f" by {' and '.join(names)}" if names else "")


def _indexed(shown: Shown) -> pd.DataFrame:
    table = shown.table.set_axis(
        [" ".join(name).strip() if isinstance(name, tuple) else name for name in shown.table], axis=1
    )
    keys = table.iloc[:, : shown.labels]
    index = pd.MultiIndex.from_frame(keys) if shown.labels else [""] * len(table)
    return table.iloc[:, shown.labels :].set_axis(index)
