"""`zb.validate(study)`: R recomputes the first page. The verdicts are made in code/analysis.R."""

import pandas as pd

from zipbridge.analysis.study import Analysis
from zipbridge.analysis.wording import joined
from zipbridge.errors import plural
from zipbridge.model.pooled import PooledFit
from zipbridge.r import session
from zipbridge.r.analysis_record import analysis_record

_SECONDS = 3  # for refitting, so that every report can afford it


def analysis_checks(study: Analysis) -> pd.DataFrame:
    record = analysis_record(study, _SECONDS)
    with session.uncompiled():
        return session.run("zb_check(x)", record)


def conclusion(study: Analysis, checks: pd.DataFrame) -> str:
    """What R did and found, and what it could not check, for a first page."""
    wrong, unchecked = (checks[checks["verdict"] == verdict] for verdict in ("disagrees", "not checkable"))
    compared = checks.drop(unchecked.index)
    if len(wrong):
        said = f"R disagrees in {len(wrong):,} of {plural(len(compared), 'check')}, on {_named(wrong)}."
    elif compared["stage"].isin(study.tables).any():
        source = "the data" if study.draws is None else "the completed tables"
        source = source if _has_own_means(compared) or study.totals is not None else "zipbridge's means"
        said = f"R agrees in all {len(compared):,} checks. From {source} it recomputed {_recomputed(study, compared)}."
    else:
        said = "R could check none of this page's tables."
    return f"{said} It did not check {_named(unchecked)}." if len(unchecked) else said


def _has_own_means(compared: pd.DataFrame) -> bool:
    """Where R cannot fit the model, it starts from zipbridge's."""
    return bool((compared["quantity"] == "each fit's means").any())


def _recomputed(study: Analysis, compared: pd.DataFrame) -> str:
    stages, quantities = compared["stage"], compared["quantity"]
    estimated = [found.estimand for name, found in study.estimated.items() if (stages == name).any()]
    done = {
        "the totals": (stages == "totals").any(),
        "the fit": stages.str.startswith("model").any(),
        "the pooling": isinstance(study.fit, PooledFit) and bool(estimated),
        "the means": _has_own_means(compared) and any(estimand.weights is None for estimand in estimated),
        "the comparisons": any(estimand.weights is not None for estimand in estimated),
        "their intervals": (quantities == "intervals").any(),
        "the joint test": (quantities == "joint test: p-value").any(),
    }
    return joined([name for name, is_done in done.items() if is_done], len(done))


def _named(checks: pd.DataFrame) -> str:
    """Each quantity once, with its table or model where there is only one."""
    names = []
    for quantity, stages in checks.groupby("quantity", sort=False)["stage"].unique().items():
        what = "the first fit" if quantity == "all" else str(quantity)
        names.append(what if len(stages) > 1 or stages[0] in ("first page", "model") else f"{what} ({stages[0]})")
    return joined(name for name in names if name != "the first fit" or "the fit" not in names)
