"""All that the user said of an analysis, checked, and as plain values that a manifest can hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import find_column, label_of
from zipbridge.errors import DataError, check_choice, check_whole
from zipbridge.formula.parse import Formula
from zipbridge.imputation.assumption import AT_RANDOM, check_assumption, checked_delta
from zipbridge.inference.multiplicity import ADJUSTMENTS
from zipbridge.levels import find_columns
from zipbridge.model.answers.contrasts import check_weights
from zipbridge.model.answers.estimand import LINKS, PARTS
from zipbridge.model.families import ALL_FAMILIES, BETA, BOUNDED
from zipbridge.panel.keys import key_columns

DRAWING = ("delta", "assume", "arm", "spacing")


@dataclass(frozen=True)
class Request:
    """The options of :func:`zipbridge.analyse` that are not about the table's layout."""

    formula: str
    cluster: Sequence[str] = ()
    baseline: Any = None
    out_of: float | str | None = None
    family: str | None = None
    hurdle: bool = False
    weights: str | None = None
    random: Sequence[str] = ()
    correlation: str | None = None
    errors: str | None = None
    m: int = 20
    seed: int = 1
    delta: Any = 0.0
    assume: str = AT_RANDOM
    arm: str | None = None
    spacing: int | None = None
    compare: Sequence[str] = ()
    reference: Any = None
    by: Sequence[str] = ()
    pairs: bool = False
    contrasts: Mapping[str, Mapping[Any, float]] | None = None
    adjust: str = "holm"
    at: Mapping[str, Any] = field(default_factory=dict)
    scale: str | None = None
    part: str = "both"
    per: float | None = None
    totals: Sequence[str] = ()

    def checked(self, data: pd.DataFrame) -> "Request":
        """With the table's own spelling of each column, lists for names, and text for levels."""
        check_whole("m", self.m, 2)
        check_whole("seed", self.seed, 0)
        check_assumption(self.assume)
        check_choice("adjust", self.adjust, ADJUSTMENTS)
        check_choice("part", self.part, PARTS)
        for name, choices in (("family", ALL_FAMILIES), ("scale", LINKS)):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if self.of_proportions and _listed(self.totals):
            raise DataError("Proportions have no totals. For their means, name the column in compare= (--compare).")
        if self.at is not None and not isinstance(self.at, Mapping):
            raise DataError("at must map columns to values, such as at={'week': 9}.")
        if self.contrasts is not None:
            check_weights(self.contrasts)
        delta = checked_delta(self.delta)
        return replace(
            self,
            cluster=_key("cluster", self.cluster, data),
            random=_key("random", self.random, data),
            weights=_column(self.weights, data),
            arm=_column(self.arm, data),
            out_of=_number_or_column(self.out_of, data),
            totals=find_columns(_listed(self.totals), data.columns),
            compare=_listed(self.compare),
            by=_listed(self.by),
            baseline=None if self.baseline is None else label_of(self.baseline),
            reference=None if self.reference is None else label_of(self.reference),
            delta=_by_label(delta) if isinstance(delta, Mapping) else delta,
            contrasts=self.contrasts and {str(name): _by_label(one) for name, one in self.contrasts.items()},
            at={name: _plain(values) for name, values in (self.at or {}).items()},
            per=_plain(self.per) if isinstance(self.per, Real) else self.per,
            m=int(self.m),
            seed=int(self.seed),
            pairs=bool(self.pairs),
        )

    def columns(self, formula: Formula) -> list[str]:
        """Those that the analysis needs, besides the response and the panel's own."""
        named = [*formula.columns, *self.cluster, *self.random, self.weights, self.arm, *self.totals]
        named += [self.out_of] if isinstance(self.out_of, str) else []
        return list(dict.fromkeys(filter(None, named)))

    @property
    def of_proportions(self) -> bool:
        """Whether the response itself holds proportions, and not counts."""
        return self.family == BETA.name

    @property
    def is_bounded(self) -> bool:
        """Whether the means are proportions of a ceiling. With a family of counts, a ceiling only bounds the draws."""
        return self.out_of is not None if self.family is None else self.family in BOUNDED

    @property
    def drawing(self) -> dict[str, Any]:
        """As `multiple_impute` takes them. Without an assumption, a reference is only for the comparison."""
        reference = None if self.assume == AT_RANDOM else self.reference
        return {name: getattr(self, name) for name in DRAWING} | {"reference": reference}


def _listed(names: Any) -> list[Any]:
    return [] if names is None else list(names) if pd.api.types.is_list_like(names) else [names]


def _key(role: str, names: Any, data: pd.DataFrame) -> list[str]:
    return list(key_columns(role, _listed(names), data)) if _listed(names) else []


def _column(name: Any, data: pd.DataFrame) -> str | None:
    if name is not None and not isinstance(name, str):
        raise DataError(f"A column must be given by its name, not as {type(name).__name__}.")
    return None if name is None else find_column(name, data.columns)


def _number_or_column(given: Any, data: pd.DataFrame) -> float | str | None:
    if isinstance(given, str) and given not in data and given.strip().isdigit():
        return int(given)
    return _plain(given) if isinstance(given, Real) else _column(given, data)


def _by_label(numbers: Mapping[Any, float]) -> dict[str, float]:
    return {label_of(level): float(number) for level, number in numbers.items()}


def _plain(value: Any) -> Any:
    if pd.api.types.is_list_like(value):
        return [_plain(one) for one in value]
    if isinstance(value, Real) and not isinstance(value, bool):
        return value.item() if isinstance(value, np.generic) else value
    return label_of(value)
