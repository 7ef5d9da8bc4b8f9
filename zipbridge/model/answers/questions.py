"""`means`, `compare` and `tests`, which a fit and a pooled fit share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import label_of
from zipbridge.errors import DataError, check_choice, plural
from zipbridge.inference.comparisons import comparisons_table, level_pairs, means_table
from zipbridge.inference.multiplicity import ADJUSTMENTS
from zipbridge.levels import find_level
from zipbridge.model.answers.evidence import Evidence
from zipbridge.model.answers.population import ReferenceGrid
from zipbridge.model.answers.term_tests import term_tests

_MOST_COMPARISONS = 20_000


class Answers:
    """The questions that a fit and a pooled fit both answer.

    Each method returns a plain table. Its ``attrs["notes"]`` says how it was made, and why any entry is blank.
    """

    @property
    def evidence(self) -> Evidence:
        raise NotImplementedError

    def means(
        self, by: str | Sequence[str] = (), *, at: Mapping[str, Any] | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The overall mean count at each level, which is (1 − π)λ in a zero-inflated model.

        Every row of the data is given the level, and the predictions are averaged.

        Args:
            by: A covariate, or a list of them for every combination of their levels.
            at: Covariates to hold at a value, such as ``{"days": 1}`` for a daily rate. For a column of `by`, a
                list chooses its levels.
            level: Of the intervals, which are symmetric on the log scale.

        Returns:
            The columns of `by`, then ``estimate``, ``std_error``, ``conf_low``, ``conf_high`` and ``identified``.
            A mean that the observed counts do not identify is NaN.

        Example:
            >>> fit = zb.fit("larvae ~ treatment + week", zb.datasets.corn(), cluster="plot", errors="auto")
            >>> print(fit.means(["treatment", "week"], at={"week": [7, 9]}))
        """
        evidence = self.evidence
        grid = ReferenceGrid.of(evidence.fits[0].specification, by, at)
        found = evidence.pool([(means.values, means.variances) for means in evidence.means(grid, False)])
        table = means_table(found, level)
        zeros = ["A mean of 0 comes from counts that are all 0, which give no upper limit."]
        return _answer(evidence, grid.levels, table, zeros * bool((found.estimate == 0).any()))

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
    ) -> pd.DataFrame:
        """Set the overall mean at each level against that at a reference level.

        Args:
            column: The covariate whose levels are compared.
            by: Compare within each level of this covariate, or of these.
            scale: ``"ratio"``, which is tested and pooled on the log scale, or ``"difference"``.
            reference: The level to compare with; by default the first.
            pairs: Compare every level with each earlier one instead.
            adjust: How p-values allow for their number within each level of `by`: ``"holm"``, ``"bonferroni"``,
                ``"fdr"``, ``"tukey"`` (with `pairs`) or ``"none"``. Intervals are not adjusted.
            at: As for `means`.
            level: Of the intervals.

        Returns:
            `column` and the columns of `by`, then ``contrast``, ``estimate``, ``std_error``, ``conf_low``,
            ``conf_high``, ``p_value`` and ``identified``, on the scale asked for: a ratio of 1 means no effect.
            Without `by`, ``attrs["joint_test"]`` has the test that all the means are equal, if there is one.

        Example:
            >>> fit = zb.fit("larvae ~ treatment + week", zb.datasets.corn(), cluster="plot", errors="auto")
            >>> print(fit.compare("treatment", pairs=True, adjust="tukey"))
        """
        check_choice("scale", scale, ("ratio", "difference"))
        check_choice("adjust", adjust, ADJUSTMENTS)
        if pairs and reference is not None:
            raise DataError("Give either a reference or pairs, not both.")
        if adjust == "tukey" and not pairs:
            raise DataError("Tukey's adjustment is for every pair of levels. Add pairs=True (--pairs), or use 'holm'.")
        evidence, within = self.evidence, [] if by is None else [by] if isinstance(by, str) else list(by)
        grid = ReferenceGrid.of(evidence.fits[0].specification, [*within, column], at)
        *within, column = grid.levels.columns
        levels = grid.levels[column].drop_duplicates()
        if len(levels) < 2:
            raise DataError(f"Column {column!r} has only the level {label_of(levels.iloc[0])}, so nothing to compare.")
        families = len(grid.levels) // len(levels)
        if pairs and families * len(levels) * (len(levels) - 1) > 2 * _MOST_COMPARISONS:
            raise DataError(f"The {len(levels):,} levels of {column!r} make too many pairs. Compare with a reference.")
        chosen = level_pairs(
            len(levels), None if pairs else 0 if reference is None else find_level(reference, levels, column)
        )
        first, second = (chosen + len(levels) * np.arange(families)[:, None, None]).reshape(-1, 2).T
        on_logs = scale == "ratio"
        each = list(evidence.means(grid, on_logs))
        found = evidence.pool([means.differences(first, second) for means in each])
        table = comparisons_table(found, on_logs, families, adjust, level)
        labels = grid.levels[column].astype(object).map(label_of).to_numpy(object)
        table.insert(0, "contrast", labels[first] + (" / " if on_logs else " - ") + labels[second])
        notes = []
        if adjust != "none" and len(chosen) > 1:
            where = f" at each {' and '.join(within)}" if within else ""
            notes.append(f"p-values are adjusted ({adjust}) for {len(chosen)} comparisons{where}; intervals are not.")
        if on_logs and not table["identified"].all():
            notes.append("A ratio also needs both means to be above 0; a difference does not.")
        table = _answer(evidence, grid.levels.iloc[first][[column, *within]], table, notes)
        test = (
            None if within or _is_thin(evidence, [column]) else evidence.test([means.against_first() for means in each])
        )
        if test is not None and not np.isnan(test.p_value):
            table.attrs["joint_test"] = test._asdict()
            table.attrs["notes"] += [f"Test that all {len(levels)} means are equal: {test}."] * (len(levels) > 2)
        return table

    def tests(self) -> pd.DataFrame:
        """A Wald test that all of a term's coefficients are 0: in the count part, in the zero part, and in both.

        Pooled fits are tested as by ``mice::D1``. A term that is also in an interaction is tested where the other
        covariate is at its reference level, or 0; `compare` averages over it instead.

        Returns:
            ``term``, ``part`` (``"count"``, ``"zero"``, and ``"both"`` for a term in each), ``statistic``, ``df``,
            ``df_denominator``, ``p_value``, ``identified`` and a ``note``. The statistic is χ² in a single fit whose
            ``df_denominator`` is infinite, and otherwise F.
        """
        evidence = self.evidence
        table = term_tests(evidence)
        table.attrs["notes"] = [_method(evidence)]
        return table


def _is_thin(evidence: Evidence, columns: list[str]) -> bool:
    spec = evidence.fits[0].specification
    return spec.has_thin_level(variable for variable in spec.coding.levels if variable.columns == columns)


def _method(evidence: Evidence) -> str:
    first = evidence.fits[0]
    errors = first.uncertainty.describe(first.specification.cluster)
    pooled = f"Pooled over {len(evidence.fits)} imputations, with" if len(evidence.fits) > 1 else "With"
    return f"{pooled} {errors}."


def _answer(evidence: Evidence, levels: pd.DataFrame, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    reasons = [_method(evidence)]
    if unknown := int((~table["identified"]).sum()):
        reasons.append(
            f"Not identified in {plural(unknown, 'row')}: the observed counts do not determine a mean there, "
            "as when the model needs a combination of levels that has none."
        )
    saturated = len(evidence.fits[0].uncertainty.full_leverage.clusters) > 0
    if saturated and (table["std_error"].isna() & table["identified"] & (table["estimate"] != 0)).any():
        reasons.append("A mean that rests on a single cluster has no clustered error.")
    if any(_is_thin(evidence, [name]) for name in levels):
        reasons.append(
            "Some levels have under three clusters, too few to show their spread. Do not rely on their intervals."
        )
    table = pd.concat([levels.reset_index(drop=True), table], axis=1)
    table.attrs["notes"] = reasons + notes
    return table
