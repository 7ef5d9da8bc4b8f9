"""Plain descriptions of a panel's observed counts and of its gaps."""

import numpy as np
import pandas as pd

from zipbridge.panel.panel import Panel


def by_time(panel: Panel) -> pd.DataFrame:
    seen = pd.DataFrame(panel.y.T)
    mean = seen.mean()
    columns = {
        "time": panel.times,
        "observed": seen.count(),
        "missing": seen.isna().sum(),
        "mean": mean,
        "largest": seen.max().astype("Int64"),
        "zeros": (seen == 0).sum() / seen.count(),
        "poisson_zeros": np.exp(-mean),
        "dispersion": seen.var() / mean,
    }
    return pd.DataFrame(columns)


def gap_patterns(panel: Panel) -> pd.Series:
    """Each subject's kind of missingness."""
    gaps = np.isnan(panel.y)
    one_switch = (gaps[1:] != gaps[:-1]).sum(axis=0) == 1
    kinds = {
        "complete": ~gaps.any(axis=0),
        "never observed": gaps.all(axis=0),
        "dropped out": one_switch & gaps[-1],
        "entered late": one_switch & gaps[0],
    }
    return pd.Series(np.select(list(kinds.values()), list(kinds), "gaps between visits"), panel.subjects)
