"""The corn experiment of Costa (2003), as printed by Martinez-Lobo, Melo and Cruz."""

import pandas as pd

from zipbridge.resources import DATA

__all__ = ["corn", "corn_missing"]


def corn() -> pd.DataFrame:
    """Large *Spodoptera frugiperda* larvae on 24 plots over 9 weeks: plot, treatment, week, larvae.

    Example:
        >>> print(zb.datasets.corn().head())
    """
    return _long("corn.csv", "int64")


def corn_missing() -> pd.DataFrame:
    """The paper's worked example: :func:`corn` with ``larvae`` missing in 36 rows.

    Example:
        >>> print(zb.datasets.corn_missing()["larvae"].isna().sum())
    """
    return _long("corn_20pct_missing.csv", "Int64")


def _long(file: str, count_type: str) -> pd.DataFrame:
    wide = pd.read_csv(DATA / file, dtype={"treatment": str})
    long = wide.melt(["plot", "treatment"], var_name="week", value_name="larvae")
    long["week"] = long["week"].str.removeprefix("week").astype("int64")
    return long.astype({"treatment": "category", "larvae": count_type}).sort_values(["plot", "week"], ignore_index=True)
