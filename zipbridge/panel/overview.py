"""Plain descriptions of a panel's observed counts and of its gaps."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import label_of
from zipbridge.errors import plural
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


def subject_codes(panel: Panel) -> np.ndarray:
    """For each row of the table, the place of its subject."""
    return _by_row(panel, np.indices(panel.rows.shape)[1])


def time_codes(panel: Panel) -> np.ndarray:
    """For each row of the table, the place of its time."""
    return _by_row(panel, np.indices(panel.rows.shape)[0])


def _by_row(panel: Panel, grid: np.ndarray) -> np.ndarray:
    present = panel.rows < len(panel.data)
    return grid[present][np.argsort(panel.rows[present])]


def time_columns(panel: Panel) -> list[str]:
    return [panel.time]


def has_own_times(panel: Panel) -> bool:
    return False


def fixed_by(column: pd.Series, codes: np.ndarray) -> bool:
    """Whether rows with the same code have the same value, where they have one."""
    return bool((column.groupby(codes).nunique() <= 1).all())


def periods(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the times at which subjects can be set side by side, and those times."""
    return time_codes(panel), np.array(panel.times, object)


def time_labels(times: Iterable[Any]) -> list[str]:
    """Times on different days are named by their dates alone."""
    times = list(times)
    days = [time.date() if isinstance(time, pd.Timestamp) else time for time in times]
    return [label_of(time) for time in (days if len(set(days)) == len(set(times)) else times)]


def extent(panel: Panel) -> str:
    """As "24 subjects (plot) at 9 times (week 1 to 9)"."""
    first, *_, last = time_labels(panel.times) * 2
    times = f"{plural(len(panel.times), 'time')} ({panel.time} {' to '.join(dict.fromkeys([first, last]))})"
    return f"{plural(len(panel.subjects), 'subject')} ({panel.subject}) at {times}"
