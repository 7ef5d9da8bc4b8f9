"""Rows with no exposure: an offset of log 0. Their count can only be 0, so they say nothing."""

import numpy as np
import pandas as pd

from zipbridge.columns import fault


def require_exposure(column: pd.Series, counts: np.ndarray, offset: np.ndarray) -> None:
    """The three have the same rows."""
    if (bad := np.isneginf(offset) & (counts > 0)).any():
        raise fault(column, bad, "the count {} has no exposure: its offset is log(0)", "Correct one or the other.")
