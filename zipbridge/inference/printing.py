"""Tables of answers as a terminal shows them."""

import pandas as pd

from zipbridge.columns import label_of
from zipbridge.display import number, p_value, significant

_AS_INFINITE = 1e6  # degrees of freedom
_COLUMNS = {
    "estimate": ("Estimate", significant),
    "std_error": ("Std. error", significant),
    "conf_low": ("From", significant),
    "conf_high": ("To", significant),
    "statistic": ("Statistic", lambda value: number(value, 2, "-")),
    "df": ("df", lambda value: "∞" if value > _AS_INFINITE else number(float(value), 1, "-").removesuffix(".0")),
    "df_denominator": ("and", lambda value: "(χ²)" if value == float("inf") else number(float(value), 1, "-")),
    "p_value": ("p", p_value),
    "share_imputed": ("Imputed", "{:.0%}".format),
}


def printed_answer(table: pd.DataFrame) -> pd.DataFrame:
    """From a table of means, comparisons, tests or totals. Its leading columns become the index."""
    first = max(place for place, name in enumerate(table) if name in ("estimate", "statistic"))
    keys, values = table.iloc[:, :first].astype(object).map(label_of), table.iloc[:, first:]
    shown = pd.DataFrame({title: values[name].map(show) for name, (title, show) in _COLUMNS.items() if name in values})
    if "identified" in values:
        shown[""] = (
            values["note"] if "note" in values else values["identified"].map({True: "", False: "not identified"})
        )
    if "contrast" in keys:
        keys = keys.iloc[:, 1:]
    return shown.set_axis(pd.MultiIndex.from_frame(keys)) if keys.shape[1] else shown
