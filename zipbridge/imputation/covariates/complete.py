"""From a table with gaps in its covariates to completed columns."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
import pandas as pd

from zipbridge.columns import fault, label_of
from zipbridge.errors import DataError, listing
from zipbridge.formula.derived import derived_columns
from zipbridge.formula.parse import Formula
from zipbridge.imputation.covariates.chain import CovariateChain
from zipbridge.imputation.covariates.gaps import Codes, Covariate, Unit, read_covariate
from zipbridge.imputation.covariates.rules import Rule, followed, with_final_states
from zipbridge.imputation.groupings import group_codes

_SWEEPS_FOR_A_FILL = 41


def draw_covariates(
    formula: Formula,
    frame: pd.DataFrame,
    y: np.ndarray,
    subjects: np.ndarray,
    times: np.ndarray,
    m: int,
    rng: np.random.Generator,
    groupings: Sequence[Sequence[str]] = (),
    time: str | None = None,
) -> list[pd.DataFrame]:
    """Draw the missing covariates given the observed counts and covariates.

    Args:
        formula: The count model.
        frame: A row for each planned cell, with the formula's covariates.
        y: Each row's count, NaN where it is missing.
        subjects: Each row's subject, as an integer.
        times: Each row's time, as an integer that rises with it.
        m: The number of draws.
        rng: The source of randomness.
        groupings: The columns of each grouping, such as the farm. Their gaps are drawn too, in rows without a count.
        time: The frame's column of times, from which a covariate may follow.

    Returns:
        m tables with the rows and index of `frame`, and its covariates that had gaps, completed. Each drawn value
        is one that was observed, unless it follows from others, and each column keeps its type. Their ``notes``
        attribute says which rules the draws kept.
    """
    table = _Table(formula, frame, y, subjects, times, groupings, time)
    if not table.unknown:
        return [table.completed({}) for _ in range(m)]
    # The more is missing, the longer the parameters remember the last draw.
    share = max(float(np.mean(covariate.codes < 0)) for covariate in table.unknown)
    gap = int(np.clip(np.round(3 / (1 - share)), 3, 20))
    return [table.completed(codes) for codes in islice(table.chain(rng).sweeps(), gap - 1, gap * m, gap)]


def fill_covariates(
    formula: Formula,
    frame: pd.DataFrame,
    y: np.ndarray,
    subjects: np.ndarray,
    times: np.ndarray,
    rng: np.random.Generator,
    groupings: Sequence[Sequence[str]] = (),
    time: str | None = None,
) -> pd.DataFrame:
    """One typical value for each missing covariate: the median of its draws, or their commonest level.

    The arguments are those of :func:`draw_covariates`, and the result is like one of its tables.
    """
    table = _Table(formula, frame, y, subjects, times, groupings, time)
    if not table.unknown:
        return table.completed({})
    chain = table.chain(rng)
    draws = list(islice(chain.sweeps(), _SWEEPS_FOR_A_FILL))
    typical = {one.name: _typical(one, np.array([draw[one.name] for draw in draws])) for one in table.unknown}
    # Values that are each typical may together make a term such as log(a − b) undefined. A draw never does.
    return table.completed(typical if chain.possible(typical) else draws[-1])


def _typical(covariate: Covariate, draws: np.ndarray) -> np.ndarray:
    if covariate.is_ordered:
        return np.sort(draws, axis=0)[len(draws) // 2]
    votes = np.array([(draws == draw).sum(axis=0) for draw in draws])
    return draws[votes.argmax(axis=0), np.arange(draws.shape[1])]


def _read_labels(column: pd.Series, y: np.ndarray, units: dict[Unit, np.ndarray]) -> Covariate:
    """A grouping's column. Who would have made a lost count may be drawn, but not where a real one belongs."""
    labels = read_covariate(column, True, units)
    if (unknown := (labels.codes < 0) & ~np.isnan(y)).any():
        raise fault(column, unknown, "the group of an observed count is missing", "Fill it in.")
    return labels


class _Table:
    """The caller's rows, put in an order that depends only on what they hold."""

    def __init__(
        self,
        formula: Formula,
        frame: pd.DataFrame,
        y: np.ndarray,
        subjects: np.ndarray,
        times: np.ndarray,
        groupings: Sequence[Sequence[str]],
        time: str | None,
    ) -> None:
        subjects, times = (np.unique(codes, return_inverse=True)[1] for codes in (subjects, times))
        y = np.asarray(y, dtype=float)
        units = {"subject": subjects, "time": times}
        labels = {name: _read_labels(frame[name], y, units) for names in groupings for name in names}
        for names in groupings:
            if not any(labels[name].has_gaps for name in names):
                units[f"({', '.join(names)})"] = group_codes(pd.DataFrame({n: labels[n].codes for n in names}), names)
        covariates = [read_covariate(frame[n], formula.reads_as_groups(frame[n]), units) for n in formula.covariates]
        self._notes, self._rules = list[str](), list[Rule]()
        covariates = self._with_derived(formula, frame, {one.name: one for one in covariates}, units, time)
        covariates += [label for name, label in labels.items() if name not in {one.name for one in covariates}]

        contents = [times, np.nan_to_num(y, nan=-1), *(one.codes for one in covariates if not one.names(subjects))]
        hashes = pd.util.hash_pandas_object(pd.DataFrame(np.column_stack(contents)), index=False).to_numpy()
        fingerprints = np.zeros(subjects.max() + 1, dtype=np.uint64)
        np.add.at(fingerprints, subjects, hashes)
        units["subject"] = subjects = np.argsort(np.argsort(fingerprints, kind="stable"))[subjects]
        order = np.lexsort((hashes, times, subjects))  # the hashes put subsamples in order

        self._formula, self._frame, self._back = formula, frame, np.argsort(order)
        self._rows = y[order], {unit: codes[order] for unit, codes in units.items()}, frame.index[order]
        self._covariates = [covariate.take(order) for covariate in covariates]
        if not pd.MultiIndex.from_arrays([subjects, times]).has_duplicates:
            self._covariates = [self._with_final_states(one, subjects[order]) for one in self._covariates]
        derived = {rule.derived.name for rule in self._rules}
        self.unknown = [one for one in self._covariates if one.has_gaps and one.name not in derived]

    def _with_derived(
        self,
        formula: Formula,
        frame: pd.DataFrame,
        covariates: dict[str, Covariate],
        units: dict[Unit, np.ndarray],
        time: str | None,
    ) -> list[Covariate]:
        """A derived column is filled from its sources now if they are known, and by a rule if they are drawn."""
        unknown = [name for name, one in covariates.items() if one.has_gaps]
        if not unknown:
            return list(covariates.values())
        columns = {name: one.column for name, one in covariates.items()}
        known = pd.DataFrame(columns if time is None else {time: frame[time].array} | columns)
        groups = [codes for unit, codes in units.items() if unit != "time"]
        for derived in derived_columns(formula, known, unknown, groups, time):
            name, factor = derived.name, covariates[derived.name].is_factor
            if known[list(derived.sources)].notna().all(axis=None):
                filled = known[name].fillna(derived.values(known))
                units[f"({', '.join(derived.sources)})"] = group_codes(known, derived.sources)
                covariates[name] = read_covariate(filled, factor, units)
                known[name] = covariates[name].column
            else:
                if time in derived.sources and time not in covariates:
                    covariates[time] = read_covariate(known[time], True, units)
                rule, covariates[name] = Rule.of(
                    derived, covariates[name], [covariates[one] for one in derived.sources]
                )
                self._rules.append(rule)
            if derived.sources != (time,) or derived.expression:  # what is shared by a time needs no word
                self._notes.append(f"In the data {derived}, and so it does where a value was filled in.")
        return list(covariates.values())

    def _with_final_states(self, covariate: Covariate, subjects: np.ndarray) -> Covariate:
        if any(rule.derived.name == covariate.name for rule in self._rules):
            return covariate
        covariate = with_final_states(covariate, subjects)
        if covariate.final is not None:
            states = listing(map(label_of, covariate.values[covariate.final]))
            self._notes.append(f"No subject was seen to leave {covariate.name} {states}, so none does when filled in.")
        return covariate

    def chain(self, rng: np.random.Generator) -> CovariateChain:
        if np.isnan(self._rows[0]).all():
            raise DataError(f"Column {self._formula.response!r} has no observed count.")
        return CovariateChain(self._formula.fixed, self._covariates, self._rules, *self._rows, rng)

    def completed(self, drawn: Codes) -> pd.DataFrame:
        codes = followed(self._rules, {one.name: one.codes for one in self._covariates} | drawn)
        columns = {
            one.name: one.completed(self._frame[one.name], codes[one.name][self._back])
            for one in self._covariates
            if self._frame[one.name].hasnans
        }
        table = pd.DataFrame(columns, self._frame.index)
        table.attrs["notes"] = self._notes
        return table
