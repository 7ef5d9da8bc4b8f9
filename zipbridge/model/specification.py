"""From a formula, a table and the options of a fit to the checked rows and their design."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zipbridge.columns import (
    as_ceilings,
    as_counts,
    as_numbers,
    check_frame,
    fault,
    find_ceiling,
    find_column,
    require_complete,
    with_columns,
)
from zipbridge.errors import DataError, check_choice, plural
from zipbridge.formula.design import Coding, Design, MixedDesign, build
from zipbridge.formula.expressions import evaluate
from zipbridge.formula.parse import Formula, Token, Variable, parse
from zipbridge.model.estimators.estimator import Estimator
from zipbridge.model.estimators.likelihood import BOUNDED_LIKELIHOOD, LIKELIHOOD
from zipbridge.model.estimators.quadrature import Quadrature
from zipbridge.model.exposure import require_exposure
from zipbridge.model.families import ALL_FAMILIES, BETA
from zipbridge.model.law import Law, law_of
from zipbridge.model.mixed.estimator import Laplace
from zipbridge.model.mixed.structure import Structure
from zipbridge.model.response import Response, as_proportions
from zipbridge.panel.keys import Names, group_key, key_columns

_FEWEST_CLUSTERS = 3  # in a level; two leave a single degree of freedom for their spread


@dataclass(frozen=True)
class Specification:
    """What was fitted, and to which rows."""

    coding: Coding
    law: Law
    weights: str | None
    cluster: str | None
    random: str | None
    data: pd.DataFrame  # the model's columns, for every row of the caller's table
    used: np.ndarray
    y: np.ndarray  # of the used rows
    cluster_codes: np.ndarray | None  # 0, 1, ... for the used rows, in the order of their first appearance
    estimator: Estimator
    dropped: int = 0  # rows with no response
    unexposed: int = 0  # rows with no exposure, or no trials
    out_of: int | str | None = None

    @property
    def ceilings(self) -> np.ndarray | None:
        """Of the used rows, in a bounded family."""
        ceiling = self.coding.ceiling
        if ceiling is None:
            return None
        return as_counts(self.data[ceiling][self.used]) if isinstance(ceiling, str) else np.full(len(self.y), ceiling)

    @property
    def observed(self) -> np.ndarray:
        """The used rows' responses on the scale of their means, which in a bounded family are proportions."""
        return self.y if self.law.family is BETA or (ceilings := self.ceilings) is None else self.y / ceilings

    @property
    def case_weights(self) -> np.ndarray:
        return np.ones(len(self.y)) if self.weights is None else as_numbers(self.data[self.weights][self.used])

    @property
    def clusters(self) -> int:
        return 0 if self.cluster_codes is None else int(self.cluster_codes.max()) + 1

    @property
    def notes(self) -> list[str]:
        notes = [f"Dropped {plural(self.dropped, 'row')} with a missing response."] if self.dropped else []
        if self.unexposed:
            lacking = "trials" if self.law.family.bounded else "exposure"
            notes.append(f"Left out {plural(self.unexposed, 'row')} with no {lacking}, where the count can only be 0.")
        if self.law.family is BETA and (ones := int((self.y == 1).sum())):
            notes.append(
                f"A beta distribution never reaches 100%. In the {plural(ones, 'row')} at that value, the fit takes "
                f"the response to be anywhere above {100 * float(self.coding.ceiling or 1):.10g}%: it is censored."
            )
        return notes

    def has_thin_level(self, variables: Iterable[Variable]) -> bool:
        """Whether some combination of these factors' levels has too few clusters."""
        factors = [variable for variable in variables if variable in self.coding.levels]
        if self.cluster_codes is None or not factors:
            return False
        rows = self.data[self.used]
        levels = [np.asarray(evaluate(variable, rows, self.coding.memory)) for variable in factors]
        return not thick_levels(self.cluster_codes, levels).all()

    def with_counts(self, column: pd.Series) -> "Specification":
        """The same rows and covariates with other counts."""
        data = with_columns(self.data, {str(column.name): column})
        if self.law.family is BETA:
            return replace(self, data=data, y=as_proportions(data, str(column.name), self.out_of)[self.used])
        y = column.to_numpy(float, na_value=np.nan)
        if self.out_of is not None:  # an imputation that did not know the ceiling may pass it
            as_ceilings(self.out_of, data, str(column.name), y)
        return replace(self, data=data, y=y[self.used])


def thick_levels(clusters: np.ndarray, factors: list[np.ndarray]) -> pd.Series:
    """For each combination of levels that occurs, whether it has enough clusters to show their spread."""
    return pd.Series(clusters).groupby(factors).nunique() >= _FEWEST_CLUSTERS


def lies_within(groups: np.ndarray, clusters: np.ndarray) -> bool:
    """Whether all the rows of each group are in one cluster. Both are codes 0, 1, ..."""
    holder = np.zeros(groups.max() + 1, clusters.dtype)
    holder[groups] = clusters
    return bool((holder[groups] == clusters).all())


def specify(
    formula: str,
    data: pd.DataFrame,
    family: str,
    hurdle: bool,
    weights: str | None,
    cluster: Names | None,
    random: Names | None,
    out_of: object = None,
) -> tuple[Specification, Design]:
    check_frame(data)
    weights, keys = _column("weights", weights, data), dict[str, pd.Series]()
    reserved = [weights, ceiling_column(out_of, data)]
    for role, given in (("cluster", cluster), ("random", random)):
        if given is not None:
            reserved += (names := key_columns(role, given, data))
            keys[role] = group_key(data, names)
    cluster, random = (str(keys[role].name) if role in keys else None for role in ("cluster", "random"))
    parsed = parse(formula, data.columns, reserved)
    if parsed.random and random is not None:
        raise DataError(f"Give random terms in the formula or random= (--random), not both. Add (1 | {random}) to it.")
    law = _law(parsed, family, hurdle)
    if law.family.bounded and random is not None:
        raise DataError(f"random= (--random) is for the families of counts. Add (1 | {random}) to the formula instead.")
    y, out_of, ceiling, without_trials = Response.of(data, parsed.response, law, out_of)
    if hurdle and isinstance(ceiling, str):
        parsed = replace(parsed, hidden=(_log_of(ceiling),))
    used = ~np.isnan(y)
    dropped = int(len(y) - used.sum())
    if weights is not None:
        used &= _weights(data[weights], used) > 0
    no_trials = int((used & without_trials).sum())
    used &= np.logical_not(without_trials)
    design, coding = _design(parsed, data, used, ceiling)
    if (unexposed := np.isneginf(design.count_offset)).any():
        require_exposure(data[parsed.response][used], y[used], design.count_offset)
        used[used] = ~unexposed
        design, coding = _design(parsed, data, used, ceiling)
    # The copy keeps the fit true to its data, whatever the caller does to the table afterwards.
    kept = data[list(dict.fromkeys([parsed.response, *parsed.columns, *filter(None, reserved)]))]
    kept = with_columns(kept, {str(key.name): key for key in keys.values()})
    clusters, groups = (None if name is None else _codes(kept[name], used) for name in (cluster, random))
    estimator: Estimator = BOUNDED_LIKELIHOOD if law.family.bounded else LIKELIHOOD
    if isinstance(design, MixedDesign):
        estimator = Laplace(Structure.of(coding, design, kept, used))
    elif groups is not None:
        estimator = Quadrature(groups, pd.Index(kept[random][used].unique(), name=random))
    for label, codes in estimator.groupings.items():
        if clusters is not None and not lies_within(codes, clusters):
            raise DataError(
                f"Each group of {label!r} must lie within one cluster of {cluster!r}. Cluster by a column that holds "
                "every random term's groups, or leave the clusters out for the model's own errors."
            )
    left_out = dropped, int(unexposed.sum()) + no_trials
    return Specification(
        coding, law, weights, cluster, random, kept, used, y[used], clusters, estimator, *left_out, out_of
    ), design


def ceiling_column(out_of: object, data: pd.DataFrame) -> str | None:
    found = None if out_of is None else find_ceiling(out_of, data)
    return found if isinstance(found, str) else None


def _log_of(column: str) -> Variable:
    """Like an exposure, it is undefined in a row that can have no count."""
    return Variable((Token("function", "log"), Token("operator", "("), Token("column", column), Token("operator", ")")))


def _law(formula: Formula, family: str, hurdle: bool) -> Law:
    check_choice("family", family, ALL_FAMILIES)
    if hurdle not in (True, False):
        raise DataError(f"hurdle must be True or False, not {hurdle!r}.")
    if hurdle and formula.zero.is_empty:
        raise DataError("A hurdle needs a zero part, and '| 0' leaves it out. Write '| 1', or leave out the hurdle.")
    return law_of(family, "none" if formula.zero.is_empty else "hurdle" if hurdle else "inflated")


def _design(
    formula: Formula, data: pd.DataFrame, used: np.ndarray, ceiling: float | str | None
) -> tuple[Design, Coding]:
    if not used.any():
        raise DataError(
            f"Column {formula.response!r} has no observed count with a weight and an exposure above 0, "
            "so there is nothing to fit."
        )
    design, coding = build(formula, data, used, ceiling)
    for part, columns in (("count", design.count), ("zero", design.zero)):
        if len(columns) and not columns.any():
            raise DataError(f"Every column of the {part} part is 0 throughout. Give it an intercept.")
    return design, coding


def _column(role: str, name: object, data: pd.DataFrame) -> str | None:
    if name is not None and not isinstance(name, str):
        raise DataError(f"{role} must be the name of a column, not {type(name).__name__}.")
    return None if name is None else find_column(name, data.columns)


def _codes(column: pd.Series, used: np.ndarray) -> np.ndarray:
    require_complete(column, "group", used)
    codes, groups = pd.factorize(column[used])
    if len(groups) < 2:
        raise DataError(f"Column {column.name!r} has one group. Clustered errors and random intercepts need several.")
    return codes


def _weights(column: pd.Series, used: np.ndarray) -> np.ndarray:
    require_complete(column, "weight", used)
    values = as_numbers(column)
    if (bad := used & ((values < 0) | np.isinf(values))).any():
        raise fault(column, bad, "the weight {} is negative or infinite", "Weights must be 0 or more.")
    return values
