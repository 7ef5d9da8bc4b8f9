"""What no draw may break: a column that follows from others agrees with them, and a final state is never left."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipbridge.formula.derived import Derived
from zipbridge.imputation.covariates.gaps import Codes, Covariate, read_covariate

_MOST_COMBINATIONS = 200_000  # of a derived column's sources, for which it is tabled
_MOST_STATES = 10
_LOG_CHANCE = math.log(1e-3)  # of a state's never being left, if each row were drawn by itself


class Rule(NamedTuple):
    """A derived column whose sources are drawn."""

    derived: Derived
    table: np.ndarray  # its code for each combination of its sources' codes; -1 where the data do not show it

    @classmethod
    def of(cls, derived: Derived, column: Covariate, sources: Sequence[Covariate]) -> tuple["Rule", Covariate]:
        """With the column coded anew, since it may now take values that it was not observed to have."""
        shape = [len(source.values) for source in sources]
        if math.prod(shape) > _MOST_COMBINATIONS or derived.known.duplicated(list(derived.sources)).any():
            raise derived.refusal("it cannot be drawn in step with them")
        places = np.indices(shape).reshape(len(shape), -1)
        every = pd.DataFrame({one.name: one.values.array.take(own) for one, own in zip(sources, places, strict=True)})
        both = read_covariate(pd.concat([column.values, derived.values(every)]), column.is_factor, {})
        recoded, table = np.split(both.codes, [len(column.values)])
        codes = np.append(recoded, -1)[column.codes]
        return cls(derived, table.reshape(shape)), replace(column, values=both.values, codes=codes)

    def at(self, codes: Codes) -> np.ndarray:
        return self.table[tuple(codes[name] for name in self.derived.sources)]


def followed(rules: Sequence[Rule], codes: Codes) -> Codes:
    """With the gaps of the derived columns filled from their sources."""
    codes = codes.copy()
    for rule in rules:
        own = codes[rule.derived.name]
        codes[rule.derived.name] = np.where(own < 0, rule.at(codes), own)
    return codes


def broken(rule: Rule, codes: Codes) -> np.ndarray:
    """The rows whose sources give another value than the `followed` codes have, or none."""
    own = codes[rule.derived.name]
    return (own < 0) | (own != rule.at(codes))


def with_final_states(covariate: Covariate, subjects: np.ndarray) -> Covariate:
    """Marks the states that no subject leaves, and fills the gaps that they decide. Rows are by subject and time."""
    codes, size = covariate.codes, len(covariate.values)
    if covariate.unit != "row" or not covariate.has_gaps or size > _MOST_STATES:
        return covariate
    known, owners = codes[codes >= 0], subjects[codes >= 0]
    before, after = (side[owners[1:] == owners[:-1]] for side in (known[:-1], known[1:]))
    stays, leaves = (np.bincount(before[chosen], minlength=size) for chosen in (before == after, before != after))
    shares = np.maximum(np.bincount(known, minlength=size), 1) / len(known)
    final = (leaves == 0) & (stays * np.log(shares) < _LOG_CHANCE)
    if not final.any():
        return covariate
    codes = absorbed(codes, final, subjects)
    if np.count_nonzero(~final) == 1:  # a subject who is later in the one other state was in it all along
        later = pd.Series(np.where(codes < 0, np.nan, codes)).groupby(subjects).bfill().to_numpy()
        codes = np.where(later == final.argmin(), final.argmin(), codes)
    return replace(covariate, codes=codes, final=final)


def absorbed(codes: np.ndarray, final: np.ndarray, subjects: np.ndarray) -> np.ndarray:
    """Each subject stays in the first `final` state that it reaches. The last axis of `codes` is the rows."""
    reached = np.append(final, False)[codes]
    count, starts = np.cumsum(reached, axis=-1), np.searchsorted(subjects, subjects)
    count = count - (count - reached)[..., starts]
    entry = np.maximum.accumulate(np.where(reached & (count == 1), np.arange(len(subjects)), 0), axis=-1)
    return np.where(count > 0, np.take_along_axis(codes, entry, axis=-1), codes)
