"""The settings of the paper's corn application, and the figures that the paper prints."""

import pandas as pd

from zipbridge.resources import DATA

FORMULA = "larvae ~ treatment"
ANALYSIS = "larvae ~ treatment + week | treatment + week"
UNTREATED = "count_treatment3"  # the coefficient of untreated against modified maize
HISTORY = {6: [5], 7: [4, 5, 6], 8: [4, 5, 6, 7], 9: [4, 5, 6, 7, 8]}  # of the worked example


def published(name: str) -> pd.DataFrame:
    """One of the tables that data/README.md lists."""
    return pd.read_csv(DATA / f"published_{name}.csv")
