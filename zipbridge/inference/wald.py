"""The table of Wald tests and intervals that single and pooled fits share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from zipbridge.display import p_value, significant
from zipbridge.errors import DataError


def half_width(std_error: np.ndarray, df: np.ndarray | float = np.inf, level: float = 0.95) -> np.ndarray:
    return stdtrit(df, (1 + level) / 2) * std_error


def wald_table(
    terms: Sequence[str],
    estimate: np.ndarray,
    std_error: np.ndarray,
    identified: np.ndarray,
    level: float,
    df: np.ndarray | float = np.inf,
) -> pd.DataFrame:
    if not 0 < level < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = estimate / std_error
    margin = half_width(std_error, df, level)
    return pd.DataFrame(
        {
            "term": terms,
            "estimate": estimate,
            "std_error": std_error,
            "statistic": statistic,
            "p_value": 2 * stdtr(df, -np.abs(statistic)),
            "conf_low": estimate - margin,
            "conf_high": estimate + margin,
            "identified": identified,
        }
    )


def printed_parts(table: pd.DataFrame, family: str) -> list[tuple[str, pd.DataFrame]]:
    """A Wald table as the two captioned blocks of a summary."""
    pooled = "fmi" in table
    printed = pd.DataFrame(
        {
            "Estimate": table["estimate"].map(significant),
            "Std. error": table["std_error"].map(significant),
            "t" if pooled else "z": table["statistic"].map("{:.2f}".format).replace("nan", "-"),
            "p": table["p_value"].map(p_value),
        }
    )
    if pooled:
        printed["df"] = table["df"].map("{:.1f}".format).replace("nan", "-")
        printed["FMI"] = table["fmi"].map("{:.2f}".format).replace("nan", "-")
    printed[""] = np.where(table["identified"], "", "not identified")
    printed.index = pd.Index([term.split("_", 1)[1] for term in table["term"]])
    in_count = table["term"].str.startswith("count_").to_numpy()
    return [
        (f"Count part ({family}, log link):", printed[in_count]),
        ("Zero part (binomial, logit link):", printed[~in_count]),
    ]
