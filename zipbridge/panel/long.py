"""Arrays of results as a long table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def long_table(axes: Mapping[str, Any], columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A row for each combination of the axes' labels, the last axis running fastest."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()
