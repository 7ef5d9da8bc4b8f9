"""Plain descriptions of a panel's rows, its observed counts and its gaps."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import label_of
from zipbridge.errors import plural
from zipbridge.panel.panel import Panel
from zipbridge.panel.times import order_times

_PERIODS = 6


def by_time(panel: Panel) -> pd.DataFrame:
    """A row for each time; for each visit number, where subjects have their own times."""
    seen = pd.DataFrame(panel.y.T)
    mean = seen.mean()
    columns = {
        "time": panel.times,
        "observed": seen.count(),
        "missing": panel.missing.sum(axis=1),
        "mean": mean,
        "largest": seen.max().astype("Int64"),
        "zeros": (seen == 0).sum() / seen.count(),
        "poisson_zeros": np.exp(-mean),
        "dispersion": seen.var() / mean,
    }
    return pd.DataFrame(columns)


def gap_patterns(panel: Panel) -> pd.Series:
    """Each subject's kind of missingness."""
    gaps = panel.missing
    one_switch = ((gaps[1:] != gaps[:-1]) & panel.planned[1:]).sum(axis=0) == 1
    kinds = {
        "complete": ~gaps.any(axis=0),
        "never observed": np.isnan(panel.y).all(axis=0),
        "dropped out": one_switch & ~gaps[0],
        "entered late": one_switch & gaps[0],
    }
    return pd.Series(np.select(list(kinds.values()), list(kinds), "gaps between visits"), panel.subjects)


def extent(panel: Panel) -> str:
    """As "24 subjects (plot) at 9 times (week 1 to 9)"."""
    own = panel.visits != "shared"
    first, *_, last = time_labels(order_times(panel.keys[panel.time], None)[1] if own else panel.times) * 2
    count = f"{len(panel.data):,} visits at their own times" if own else plural(len(panel.times), "time")
    span = " to ".join(dict.fromkeys([first, last]))
    who = " with ".join(panel.subject_columns)
    return f"{plural(len(panel.subjects), 'subject')} ({who}) {'with' if own else 'at'} {count} ({panel.time} {span})"


def added_rows(panel: Panel) -> int:
    """How many rows at the end of the table stand for subject–time pairs that had none."""
    return len(panel.absent.same_subject) if panel.absent is not None and panel.rows.size == len(panel.data) else 0


def subject_codes(panel: Panel) -> np.ndarray:
    """For each row of the table, the place of its subject."""
    return _by_row(panel, 1)


def time_codes(panel: Panel) -> np.ndarray:
    """For each row of the table, the place of its time among all that occur."""
    return _by_row(panel, 0) if panel.visits == "shared" else order_times(panel.keys[panel.time], None)[0]


def _by_row(panel: Panel, axis: int) -> np.ndarray:
    present = panel.rows < len(panel.data)
    return np.indices(panel.rows.shape)[axis][present][np.argsort(panel.rows[present])]


def periods(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Each row's period, and the periods' times. Own times are cut into a few runs, each named by its median."""
    codes = time_codes(panel)
    if panel.visits == "shared":
        return codes, np.array(panel.times, object)
    cuts = np.quantile(codes, np.arange(1, _PERIODS) / _PERIODS)
    runs = np.unique(np.searchsorted(cuts, codes), return_inverse=True)[1]
    middles = pd.Series(codes).groupby(runs).quantile(0.5, interpolation="lower")
    return runs, np.array(order_times(panel.keys[panel.time], None)[1], object)[middles]


def time_columns(panel: Panel) -> list[str]:
    """The slowest first, as the year before the month."""
    order = np.argsort(time_codes(panel), kind="stable")
    return sorted(
        panel.time_columns, key=lambda name: np.count_nonzero(np.diff(panel.data[name].factorize()[0][order]))
    )


def time_axis(panel: Panel) -> str:
    """What the panel's times are."""
    return panel.time if panel.visits == "shared" else "visit number"


def time_labels(times: Iterable[Any]) -> list[str]:
    """Times on different days are named by their dates alone."""
    times = list(times)
    days = [time.date() if isinstance(time, pd.Timestamp) else time for time in times]
    return [label_of(time) for time in (days if len(set(days)) == len(set(times)) else times)]
