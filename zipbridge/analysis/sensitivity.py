"""The same analysis again, with the missing counts supposed to be higher or lower than they were drawn."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from zipbridge.analysis.wording import noun_of
from zipbridge.columns import label_of
from zipbridge.errors import DataError, listing
from zipbridge.imputation.assumption import Arms, Delta, checked_delta, checked_shift
from zipbridge.imputation.multiple import Imputations
from zipbridge.inference.tipping import with_tipping_points
from zipbridge.model.pooled import PooledFit

Drawn = TypeVar("Drawn", bound=Imputations)


class Moved(NamedTuple):
    """The missing counts that a delta applies to."""

    cells: np.ndarray  # shaped like the panel's counts
    column: str | None = None  # None if they are not chosen by their level
    levels: Sequence[Any] = ()
    noun: str = "count"

    def __str__(self) -> str:
        if self.column is None:
            return f"all the missing {self.noun}s"
        return f"the missing {self.noun}s of {self.column} {listing(map(label_of, self.levels))}"


def cells_at(draws: Imputations, column: str, levels: Iterable[Any]) -> Moved:
    arms, levels = Arms.of(draws.completions.prepared, column), list(dict.fromkeys(levels))
    cells = np.isin(arms.codes, [arms.place(level) for level in levels])[draws.panel.rows]
    return Moved(cells, arms.name, levels, noun_of(draws.panel))


def coefficients_by_delta(draws: Drawn, deltas: Sequence[Delta], fit: Callable[[Drawn], PooledFit]) -> pd.DataFrame:
    own, deltas = draws.completions, [checked_delta(delta) for delta in deltas]
    shifts = [own.assumption.shifts(own.prepared, delta) for delta in deltas]
    tables = [fit(shifted).tidy() for shifted in _under(draws, shifts)]
    for table, delta in zip(tables, deltas, strict=True):
        table.insert(0, "delta", [delta] * len(table))
    return pd.concat(tables, ignore_index=True)


def tipping_table(
    draws: Drawn,
    unshifted: pd.DataFrame,
    compared: Callable[[Drawn], pd.DataFrame],
    moved: Moved,
    deltas: Sequence[float],
    scale: str,
) -> pd.DataFrame:
    """`unshifted` is what `compared` gives for the draws themselves. Each delta comes on top of their own."""
    own = draws.completions
    others = [delta for delta in dict.fromkeys(map(checked_shift, deltas)) if delta]
    shifts = [own.assumption.shifts(own.prepared, draws.delta) + delta * moved.cells for delta in others]
    tables = [unshifted.copy(), *map(compared, _under(draws, shifts))]
    for table, delta in zip(tables, [0.0, *others], strict=True):
        table.insert(table.columns.get_loc("contrast") + 1, "delta", delta)
        table.attrs = {}
    table, sentences = with_tipping_points(pd.concat(tables, ignore_index=True), 0.0 if scale == "difference" else 1.0)
    table.attrs = {"notes": [*sentences, f"Delta moves {moved}."], "scale": scale}
    return table


def _under(draws: Drawn, shifts: list[Any]) -> Iterator[Drawn]:
    if not shifts:
        raise DataError("deltas must hold at least one number to try.")
    return (replace(draws, completions=completions) for completions in draws.completions.shifted(shifts))
