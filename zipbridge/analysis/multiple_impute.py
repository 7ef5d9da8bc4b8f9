"""`zb.multiple_impute`: several plausible completions, to be analysed alike and pooled."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from zipbridge.analysis.draws import MultipleImputation
from zipbridge.errors import check_choice, check_whole
from zipbridge.imputation.assumption import Assumption, Delta, check_assumption, checked_delta
from zipbridge.imputation.prepared import prepare
from zipbridge.model.families import ALL_FAMILIES
from zipbridge.panel.keys import Names
from zipbridge.panel.panel import Panel


def multiple_impute(
    formula: str,
    data: pd.DataFrame | Panel,
    *,
    subject: Names | None = None,
    time: Names | None = None,
    m: int = 20,
    seed: int = 1,
    delta: Delta = 0.0,
    assume: str = "at-random",
    arm: str | None = None,
    reference: Any = None,
    spacing: int | None = None,
    time_order: Sequence[Any] | None = None,
    complete_grid: bool = False,
    visits: str | None = None,
    until: str | None = None,
    out_of: int | str | None = None,
    cluster: Names | None = None,
    family: str | None = None,
) -> MultipleImputation:
    """Draw m completed tables that carry the uncertainty of the parameters and the dependence within subjects.

    Args:
        formula: Every covariate and interaction that the analysis will use. Gaps in them are drawn too.
        data: A row for each subject and time; or a panel from :func:`zipbridge.make_panel`, which needs no
            `subject` or `time`.
        subject: The column that names the subject, or a list of them.
        time: The column of times, or a list of them. Without it a subject's rows are subsamples, and with no `subject`
            either each row stands alone.
        m: The number of tables.
        seed: Fixes the draws.
        delta: Added to log(λ) of the missing cells, to suppose that they are not missing at random. With `arm`,
            a mapping such as ``{"drug": 0.3}`` gives each arm its own, and 0 to those that it leaves out.
        assume: For the counts after a subject's last observed one: ``"at-random"``, ``"jump-to-reference"`` or
            ``"copy-reference"``.
        arm: The column of arms, for `assume` and `delta`.
        reference: The arm that dropouts come to resemble.
        spacing: Sweeps of the chain between tables. By default the chain runs until it has settled.
        time_order: As for :func:`zipbridge.impute`.
        complete_grid: As for :func:`zipbridge.impute`.
        visits: As for :func:`zipbridge.make_panel`.
        until: As for :func:`zipbridge.make_panel`.
        out_of: No count can exceed this number, or its row's value in this column. `delta` is then added to the
            log odds.
        cluster: The column, or columns, of units that hold several subjects. Those of one unit are drawn alike, as
            with ``(1 | herd)`` in the formula.
        family: ``"beta"`` reads the response as proportions, of `out_of` if that is given. Counts need none: their
            imputations are wide enough for any of their families.

    Example:
        >>> gaps = zb.datasets.corn_missing()
        >>> draws = zb.multiple_impute("larvae ~ treatment + week | 1", gaps, subject="plot", time="week")
        >>> print(draws.fit().compare("treatment"))
    """
    check_whole("m", m, 2)
    check_whole("seed", seed, 0)
    if spacing is not None:
        check_whole("spacing", spacing, 1)
    check_assumption(assume)
    if family is not None:
        check_choice("family", family, ALL_FAMILIES)
    delta = checked_delta(delta)
    layout: dict[str, Any] = {
        "time_order": time_order,
        "complete_grid": complete_grid,
        "visits": visits,
        "until": until,
    }
    prepared = prepare(
        formula, data, subject, time, m=m, seed=seed, cluster=cluster, out_of=out_of, family=family, **layout
    )
    return MultipleImputation.drawn(prepared, Assumption.of(prepared, assume, arm, reference), m, seed, delta, spacing)
