"""Wald tests and intervals, and their tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from zipbridge.display import p_value, significant
from zipbridge.errors import DataError
from zipbridge.inference.pooling import Pooled


def half_width(std_error: np.ndarray, df: np.ndarray | float = np.inf, level: float = 0.95) -> np.ndarray:
    if isinstance(level, str) or not 0 < level < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return stdtrit(df, (1 + level) / 2) * std_error


def wald_table(terms: Sequence[str], found: Pooled, level: float, identified: np.ndarray | None = None) -> pd.DataFrame:
    """A term is `identified`, unless that is given, if it has an estimate."""
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = found.estimate / found.std_error
    margin = half_width(found.std_error, found.df, level)
    return pd.DataFrame(
        {
            "term": terms,
            "estimate": found.estimate,
            "std_error": found.std_error,
            "statistic": statistic,
            "p_value": 2 * stdtr(found.df, -np.abs(statistic)),
            "conf_low": found.estimate - margin,
            "conf_high": found.estimate + margin,
            "identified": ~np.isnan(found.estimate) if identified is None else identified,
        }
    )


def printed(table: pd.DataFrame) -> pd.DataFrame:
    """A Wald table as a summary shows it."""
    shown = pd.DataFrame(
        {
            "Estimate": table["estimate"].map(significant),
            "Std. error": table["std_error"].map(significant),
            "t" if "df" in table else "z": table["statistic"].map("{:.2f}".format).replace("nan", "-"),
            "p": table["p_value"].map(p_value),
        }
    )
    if "fmi" in table:
        shown["df"] = table["df"].map("{:.1f}".format).replace("nan", "-")
        shown["FMI"] = table["fmi"].map("{:.2f}".format).replace("nan", "-")
    shown[""] = np.select([~table["identified"], table["std_error"].isna()], ["not identified", "no error"], "")
    return shown.set_axis(table["term"].to_list())
