"""Whether mixed and GEE steps recover the corn counts better than the paper's own steps and the joint model."""

from collections.abc import Mapping, Sequence

import pandas as pd
from scipy.special import stdtrit

from zipbridge.analysis.wording import with_error
from zipbridge.imputation.methods import LABELS, STEP_LABELS
from zipbridge.report.page import Page
from zipbridge.studies.repeated_loss import RepeatedLoss

Kinds = Mapping[str, RepeatedLoss]  # by the kind of step

_PAPER, _JOINT = LABELS["em"], LABELS["joint"]
_PRINTED, _SHUFFLED = "As printed", "Shuffled"
_WHERE = {_PRINTED: "On the table as printed", _SHUFFLED: "On the shuffled tables"}
_NO_DIFFERENCE = "not clearly different"


def compared(
    page: Page,
    loss: RepeatedLoss,
    steps: Kinds,
    shuffled: Sequence[RepeatedLoss] | None = None,
    shuffled_steps: Sequence[Kinds] | None = None,
) -> None:
    scores = _scores(loss, steps, shuffled or (), shuffled_steps or ())
    page.save("steps", scores)
    errors = {source: _by_run(rows, "mae") for source, rows in scores.groupby("table", sort=False)}
    kinds = [STEP_LABELS[kind] for kind in steps]
    masks = f"the first {len(errors[_PRINTED])} masks of each share"
    if _SHUFFLED in errors:
        masks += f", and every mask of the {len(errors[_SHUFFLED])} shuffled tables"
    page.text(f"All four methods filled the same cells: {masks}.")
    page.text(*(_sentence(source, table, kinds) for source, table in errors.items()))
    page.text(*(_conclusion(kind, errors) for kind in kinds), _exact_matches(scores, kinds))
    caption = (
        "Recovery of the hidden cells. The last three columns average over the shares. A difference below 0 is better "
        "than the paper's algorithm, and its Monte Carlo error is in brackets."
    )
    page.table(_table(scores, [_PAPER, *kinds, _JOINT]), caption, file="steps", style="grid")


def _scores(
    loss: RepeatedLoss, steps: Kinds, shuffled: Sequence[RepeatedLoss], shuffled_steps: Sequence[Kinds]
) -> pd.DataFrame:
    """A row for each mask and method. The masks of one `run` are independent of all other runs'."""
    tables = [_on_the_same_masks(loss, steps).assign(table=_PRINTED, run=lambda rows: rows["replicate"])]
    for run, studies in enumerate(zip(shuffled, shuffled_steps, strict=False), 1):
        tables.append(_on_the_same_masks(*studies).assign(table=_SHUFFLED, run=run))
    return pd.concat(tables)[["table", "run", "loss", "replicate", "method", "success", "mae"]]


def _on_the_same_masks(usual: RepeatedLoss, kinds: Kinds) -> pd.DataFrame:
    sources = {_PAPER: (usual, "em"), _JOINT: (usual, "joint")}
    sources |= {STEP_LABELS[kind]: (study, "em") for kind, study in kinds.items()}
    last = min(study.replicates["replicate"].max() for study, _ in sources.values())
    return pd.concat(
        study.replicates.query(f"truth == 'all' and method == '{method}' and replicate <= {last}").assign(method=label)
        for label, (study, method) in sources.items()
    )


def _by_run(scores: pd.DataFrame, measure: str) -> pd.DataFrame:
    return scores.pivot_table(measure, index="run", columns="method")


def _verdict(errors: pd.DataFrame, method: str, rival: str) -> str:
    """By a paired t test at 5%."""
    differences = errors[method] - errors[rival]
    if not abs(differences.mean()) > stdtrit(len(differences) - 1, 0.975) * differences.sem():
        return _NO_DIFFERENCE
    return "better" if differences.mean() < 0 else "worse"


def _named(kind: str) -> str:
    return kind if kind.split()[0].isupper() else kind.lower()


def _sentence(source: str, errors: pd.DataFrame, kinds: Sequence[str]) -> str:
    means = errors.mean()
    own = " and ".join(f"{means[kind]:.2f} ({_verdict(errors, kind, _PAPER)}) with {_named(kind)}" for kind in kinds)
    return (
        f"{_WHERE[source]}, the paper's algorithm has a mean absolute error of {means[_PAPER]:.2f}. That becomes "
        f"{own}. The joint model has {means[_JOINT]:.2f}."
    )


def _conclusion(kind: str, errors: Mapping[str, pd.DataFrame]) -> str:
    better = [source for source, table in errors.items() if _verdict(table, kind, _PAPER) == "better"]
    if not better:
        is_lower = any(table[kind].mean() < table[_PAPER].mean() for table in errors.values())
        against_paper = "are no better than the paper's own"
        if is_lower:
            against_paper += ", as far as these masks can tell"
    elif len(better) == len(errors):
        against_paper = "improve on the paper's own"
    else:
        against_paper = f"improve on the paper's own only {_WHERE[better[0]].lower()}"
    beaten = [source for source, table in errors.items() if _verdict(table, kind, _JOINT) == "better"]
    against_joint = f"beat the joint model {' and '.join(map(_WHERE.__getitem__, beaten)).lower()}"
    return f"{kind} {against_paper}, and they {against_joint if beaten else 'do not beat the joint model'}."


def _exact_matches(scores: pd.DataFrame, kinds: Sequence[str]) -> str:
    rates = scores.pivot_table("success", index="table", columns="method")
    fewer = [_named(kind) for kind in kinds if (rates[kind] < rates[_PAPER]).all()]
    if not fewer:
        return ""
    return f"That is judged by the error: {' and '.join(fewer)} match fewer counts exactly than the paper's own."


def _table(scores: pd.DataFrame, methods: list[str]) -> pd.DataFrame:
    parts = []
    for source, rows in scores.groupby("table", sort=False):
        errors, by_loss = _by_run(rows, "mae")[methods], rows.pivot_table("mae", index="method", columns="loss")
        differences = errors.sub(errors[_PAPER], axis=0)
        shown = {("", "Table"): [source] * len(methods), ("", "Method"): methods}
        for share, column in by_loss.loc[methods].items():
            shown["Mean absolute error", f"{share:.0%} hidden"] = column.map("{:.2f}".format).tolist()
        shown["Mean absolute error", "All"] = errors.mean().map("{:.2f}".format).tolist()
        shown["Mean absolute error", "Difference"] = ["–", *with_error(differences.mean(), differences.sem(), 3)[1:]]
        shown["", "Exact, %"] = (100 * _by_run(rows, "success")[methods].mean()).map("{:.1f}".format).tolist()
        parts.append(pd.DataFrame(shown))
    return pd.concat(parts)
