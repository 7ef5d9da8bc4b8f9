"""Plain descriptions of a panel's rows, its observed counts and its gaps."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import label_of
from zipbridge.errors import plural
from zipbridge.panel.panel import Panel
from zipbridge.panel.times import order_times

_PERIODS = 6  # enough to show a course over time, with many rows in each
_MOST_SUBSAMPLED_TIMES = 12  # with more, few subjects are likely to share each


def by_time(panel: Panel) -> pd.DataFrame:
    """A row for each time; for each visit number, where subjects have their own times; and one where there are none."""
    when = panel.cell_places.times.ravel()
    cells = pd.DataFrame({"y": panel.y.ravel(), "zero": panel.y.ravel() == 0, "missing": panel.missing.ravel()})
    seen, sums = cells["y"].groupby(when), cells.groupby(when).sum()
    mean = seen.mean()
    columns = {"time": panel.times, "observed": seen.count(), "missing": sums["missing"], "mean": mean}
    zeros = sums["zero"] / seen.count()
    if panel.proportions:
        return pd.DataFrame(columns | {"largest": seen.max(), "zeros": zeros, "sd": seen.std()})
    of_counts = {"poisson_zeros": np.exp(-mean), "dispersion": seen.var() / mean}
    return pd.DataFrame(columns | {"largest": seen.max().astype("Int64"), "zeros": zeros} | of_counts)


def gap_patterns(panel: Panel) -> pd.Series:
    """Each subject's kind of missingness."""
    if panel.places is not None:
        return _subsample_patterns(panel, panel.places.subjects)
    gaps = panel.missing
    one_switch = ((gaps[1:] != gaps[:-1]) & panel.planned[1:]).sum(axis=0) == 1
    kinds = {
        "complete": ~gaps.any(axis=0),
        "never observed": np.isnan(panel.y).all(axis=0),
        "dropped out": one_switch & ~gaps[0],
        "entered late": one_switch & gaps[0],
    }
    return pd.Series(np.select(list(kinds.values()), list(kinds), "gaps between visits"), panel.subjects)


def _subsample_patterns(panel: Panel, subjects: np.ndarray) -> pd.Series:
    gaps, observed = (np.bincount(subjects[panel.rows[0]], cells[0]) for cells in (panel.missing, ~np.isnan(panel.y)))
    kinds = np.select([gaps == 0, observed == 0], ["complete", "never observed"], "some rows missing")
    return pd.Series(kinds, panel.subjects)


def extent(panel: Panel) -> str:
    """As "24 subjects (plot) at 9 times (week 1 to 9)"."""
    rows = plural(len(panel.data), "row")
    if not panel.subject_columns:
        return f"{rows}, each taken to be independent"
    who = f"{plural(len(panel.subjects), 'subject')} ({' with '.join(panel.subject_columns)})"
    if panel.visits == "none":
        return f"{who} with {rows} in all"
    labels = time_labels(order_times(panel.keys[panel.time], None)[1] if _by_visit_number(panel) else panel.times)
    span = f"({panel.time} {' to '.join(dict.fromkeys([labels[0], labels[-1]]))})"
    if _by_visit_number(panel):
        return f"{who} with {len(panel.data):,} visits at their own times {span}"
    times = f"at {plural(len(panel.times), 'time')} {span}"
    return f"{who} {times}" if panel.visits == "shared" else f"{who} with {rows} {times}"


def added_rows(panel: Panel) -> int:
    """How many rows at the end of the table stand for subject–time pairs that had none."""
    return 0 if panel.absent is None or panel.lacks_rows else len(panel.absent.same_subject)


def subject_codes(panel: Panel) -> np.ndarray:
    """For each row of the table, the place of its subject."""
    return _by_row(panel, panel.cell_places.subjects)


def time_codes(panel: Panel) -> np.ndarray:
    """For each row of the table, the place of its time among all that occur."""
    if _by_visit_number(panel):
        return order_times(panel.keys[panel.time], None)[0]
    return _by_row(panel, panel.cell_places.times)


def clock(panel: Panel) -> np.ndarray:
    """For each cell, a number that rises with its time, and that is equal only for the same time."""
    if not _by_visit_number(panel):
        return panel.cell_places.times
    return np.append(time_codes(panel), 0)[np.minimum(panel.rows, len(panel.data))]


def _by_visit_number(panel: Panel) -> bool:
    return panel.visits in ("own", "number")


def _by_row(panel: Panel, by_cell: np.ndarray) -> np.ndarray:
    present = panel.rows < len(panel.data)
    return by_cell[present][np.argsort(panel.rows[present])]


def periods(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Each row's period, and the periods' times. Own times are cut into a few runs, each named by its median."""
    codes = time_codes(panel)
    if panel.visits == "shared" or (panel.places is not None and len(panel.times) <= _MOST_SUBSAMPLED_TIMES):
        return codes, np.array(panel.times, object)
    cuts = np.quantile(codes, np.arange(1, _PERIODS) / _PERIODS)
    runs = np.unique(np.searchsorted(cuts, codes), return_inverse=True)[1]
    middles = pd.Series(codes).groupby(runs).quantile(0.5, interpolation="lower")
    times = order_times(panel.keys[panel.time], None)[1] if _by_visit_number(panel) else panel.times
    return runs, np.array(times, object)[middles]


def time_columns(panel: Panel) -> list[str]:
    """The slowest first, as the year before the month."""
    order = np.argsort(time_codes(panel), kind="stable")
    return sorted(
        panel.time_columns, key=lambda name: np.count_nonzero(np.diff(panel.data[name].factorize()[0][order]))
    )


def time_axis(panel: Panel) -> str:
    """What the panel's times are."""
    if panel.visits == "none":
        return "rows"
    return "visit number" if _by_visit_number(panel) else panel.time


def time_labels(times: Iterable[Any]) -> list[str]:
    """Times on different days are named by their dates alone."""
    times = list(times)
    days = [time.date() if isinstance(time, pd.Timestamp) else time for time in times]
    return [label_of(time) for time in (days if len(set(days)) == len(set(times)) else times)]
