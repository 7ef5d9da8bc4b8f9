"""The stages of the paper's algorithm as long tables, for reports and exports."""

from collections.abc import Sequence

import pandas as pd

from zipbridge.columns import label_of
from zipbridge.imputation.paper.stages import Stage
from zipbridge.panel.long import long_table


def stage_tables(stages: Sequence[Stage]) -> dict[str, pd.DataFrame]:
    """``summary``, ``loadings``, ``coefficients`` and ``weights``, each beginning with a column ``time``."""
    parts: dict[str, list[pd.DataFrame]] = {"summary": [], "loadings": [], "coefficients": [], "weights": []}
    for stage in stages:
        summary = {
            "missing": len(stage.imputed),
            "history": " ".join(map(label_of, stage.history)),
            "variance_share": float("nan") if stage.variance_share is None else stage.variance_share,
            "bound": stage.bound,
            "cap": stage.cap,
            "step1_iterations": stage.step1.iterations if stage.step1 else 0,
            "step2_refits": stage.step2.iterations if stage.step2 else 0,
            "notes": "; ".join(stage.notes),
        }
        found = [
            ("summary", pd.DataFrame([summary])),
            ("loadings", _long(stage.loadings, "earlier_time", "component", "loading")),
            ("weights", _long(stage.weights, "subject", "candidate", "weight")),
        ]
        for step, fit in enumerate((stage.step1, stage.step2), 1):
            if fit is not None:
                columns = {"step": step, "term": fit.coef.index, "estimate": fit.coef, "identified": fit.identified}
                more = {"step": step, "term": fit.dependence.index, "estimate": fit.dependence, "identified": True}
                found += [("coefficients", pd.DataFrame(columns)), ("coefficients", pd.DataFrame(more))]
        for name, table in found:
            if len(table):
                table.insert(0, "time", stage.time)
                parts[name].append(table)
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items() if tables}


def _long(table: pd.DataFrame, rows: str, columns: str, values: str) -> pd.DataFrame:
    return long_table({rows: table.index, columns: table.columns}, {values: table.to_numpy()})
