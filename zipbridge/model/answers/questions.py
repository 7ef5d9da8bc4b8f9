"""`means`, `compare` and `tests`, which a fit and a pooled fit share."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from zipbridge.model.answers.contrasts import Weights
from zipbridge.model.answers.estimand import Comparison, Estimated, Means
from zipbridge.model.answers.evidence import Evidence
from zipbridge.model.answers.remarks import method
from zipbridge.model.answers.term_tests import term_tests
from zipbridge.model.answers.tests_of_means import with_tests_of_means
from zipbridge.model.law import Part


class Answers:
    """The questions that a fit and a pooled fit both answer.

    Each method returns a plain table. Its ``attrs["notes"]`` says how it was made, and why any entry is blank.
    """

    @property
    def evidence(self) -> Evidence:
        raise NotImplementedError

    def means(
        self,
        by: str | Sequence[str] = (),
        *,
        at: Mapping[str, Any] | None = None,
        level: float = 0.95,
        part: Part = "both",
        per: float | None = None,
    ) -> pd.DataFrame:
        """The overall mean count at each level, which is (1 − π)λ in a zero-inflated model.

        Every row of the data is given the level, and the predictions are averaged. If a factor such as the site
        is nested within the levels, each level is averaged over its own sites.

        Args:
            by: A covariate, or a list of them for every combination of their levels. A term such as
                ``"I(dose > 0)"`` may stand for a covariate.
            at: Covariates to hold at a value, such as ``{"week": 9}``. A list chooses the levels of a column of `by`;
                for another column, the means are averaged over the listed values.
            level: Of the intervals, which are symmetric on the log scale.
            part: ``"both"`` for the overall mean, ``"count"`` for λ, or ``"zero"`` for the chance of a structural
                zero, which under a hurdle is any zero.
            per: Give a rate for so much exposure: the expected counts over the exposure in the formula's offset.

        Returns:
            The columns of `by`, then ``estimate``, ``std_error``, ``conf_low``, ``conf_high``, ``identified`` and
            ``df``. A mean that the observed counts do not identify is NaN.

        Example:
            >>> fit = zb.fit("larvae ~ treatment + week", zb.datasets.corn(), cluster="plot", errors="auto")
            >>> print(fit.means(["treatment", "week"], at={"week": [7, 9]}))
        """
        return Estimated.of(Means(by, at, part, per), self.evidence, level).table

    def compare(
        self,
        column: str,
        by: str | Sequence[str] | None = None,
        *,
        scale: str = "ratio",
        reference: Any = None,
        pairs: bool = False,
        adjust: str = "holm",
        at: Mapping[str, Any] | None = None,
        level: float = 0.95,
        contrasts: Weights | None = None,
        part: Part = "both",
        per: float | None = None,
    ) -> pd.DataFrame:
        """Set the overall mean at each level against that at a reference level.

        Args:
            column: The covariate whose levels are compared. Two, as in ``"zone:year"``, give ratios of ratios: how
                the comparisons of the first change from the second's first level to each of its others.
            by: Compare within each level of this covariate, or of these.
            scale: ``"ratio"``, which is tested and pooled on the log scale; ``"difference"``; or, for a chance,
                ``"odds"``.
            reference: The level to compare with; by default the first. Of two columns, it is the first's.
            pairs: Compare every level with each earlier one instead.
            adjust: How p-values allow for their number within each level of `by`: ``"holm"``, ``"bonferroni"``,
                ``"fdr"``, ``"tukey"`` (with `pairs`) or ``"none"``. Intervals are not adjusted.
            at: As for `means`.
            level: Of the intervals.
            contrasts: Comparisons of your own, each with a name and with weights that add up to 0:
                ``{"drugs": {"A": 0.5, "B": 0.5, "C": -1}}``. For ratios they weigh the logs of the means.
            part: As for `means`.
            per: As for `means`.

        Returns:
            `column` and the columns of `by`, then ``contrast``, ``estimate``, ``std_error``, ``conf_low``,
            ``conf_high``, ``p_value``, ``identified`` and ``df``, on the scale asked for: a ratio of 1 means no
            effect. Without `by`, ``attrs["joint_test"]`` has the test that no row shows an effect, if there is one.

        Example:
            >>> fit = zb.fit("larvae ~ treatment + week", zb.datasets.corn(), cluster="plot", errors="auto")
            >>> print(fit.compare("treatment", pairs=True, adjust="tukey"))
        """
        evidence = self.evidence
        options = {"scale": scale, "reference": reference, "pairs": bool(pairs), "contrasts": contrasts}
        options |= {"adjust": adjust, "at": at, "part": part, "per": per}
        wanted = Comparison.of(column, by, evidence.fits[0], **options)
        found = Estimated.of(wanted, evidence, level)
        if not wanted.by and found.test is not None:
            found.table.attrs["joint_test"] = found.test._asdict()
            if len(found.table) > 1:
                found.table.attrs["notes"].append(f"Test that none of these differs: {found.test}.")
        return found.table

    def tests(self) -> pd.DataFrame:
        """A Wald test that all of a term's coefficients are 0: in the count part, in the zero part, and in both.

        Pooled fits are tested as by ``mice::D1``. A term that is also in an interaction is tested where the other
        covariate is at its reference level, or 0; `compare` averages over it instead. A factor with
        another nested in it, or with a level whose counts are all 0, is tested by its means.

        Returns:
            ``term``, ``part`` (``"count"``, ``"zero"``, and ``"both"`` for a term in each; with ``errors="design"``
            and a zero part, first ``"mean"`` for the overall mean), ``statistic``, ``df``,
            ``df_denominator``, ``p_value``, ``identified`` and a ``note``. The statistic is χ² in a single fit whose
            ``df_denominator`` is infinite, and otherwise F.
        """
        evidence = self.evidence
        table = with_tests_of_means(term_tests(evidence), evidence)
        notes = [method(evidence)]
        if evidence.parts is not None:
            parts = evidence.parts()
            of_parts = with_tests_of_means(term_tests(parts), parts)
            table = pd.concat([table.assign(part="mean"), of_parts], ignore_index=True) if len(table) else of_parts
            notes = [f"The overall mean: {notes[0]}", f"Its parts: {method(parts)}"]
        table.attrs["notes"] = notes
        return table
