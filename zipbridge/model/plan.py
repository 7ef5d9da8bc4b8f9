"""From the options of a fit to its estimator and errors, and to the model of the overall mean where that is apart."""

import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipbridge.columns import check_frame, fault, require_complete
from zipbridge.errors import DataError, DataWarning, check_choice
from zipbridge.formula.design import Design, MixedDesign
from zipbridge.formula.parse import Formula, label_of_term, parse, r_name
from zipbridge.model.families import ALL_FAMILIES, BOUNDED
from zipbridge.model.fitted import Fit
from zipbridge.model.gee.correlated import CorrelatedGee
from zipbridge.model.gee.correlation import CORRELATIONS, Autoregressive
from zipbridge.model.gee.nested import NestedGee
from zipbridge.model.specification import Specification, ceiling_column, specify
from zipbridge.model.uncertainty.containment import Grouping
from zipbridge.model.uncertainty.errors import ERRORS
from zipbridge.panel.keys import Names, group_key, key_columns, optional_columns, time_key
from zipbridge.panel.times import order_times


class Options(NamedTuple):
    """Those of `zb.fit`."""

    family: str = "poisson"
    weights: str | None = None
    cluster: Names | None = None
    random: Names | None = None
    hurdle: bool = False
    errors: str = "sandwich"
    subject: Names | None = None
    correlation: str | None = None
    time: Names | None = None
    out_of: float | str | None = None

    def checked(self) -> "Options":
        """With the subject as the cluster, if there is no other."""
        cluster = self.subject if self.cluster is None else self.cluster
        check_errors(self.errors, cluster)
        check_choice("family", self.family, ALL_FAMILIES)
        if self.correlation is not None:
            if self.family in BOUNDED:
                raise DataError(
                    "correlation= (--correlation) is for counts with no ceiling. Use a random term instead."
                )
            check_choice("correlation", self.correlation, CORRELATIONS)
            if cluster is None:
                raise DataError("A working correlation holds within subjects. Name them with subject= (--subject).")
            if self.correlation == Autoregressive.name and self.time is None:
                raise DataError("An 'ar1' correlation needs the order of the rows. Name it with time= (--time).")
        return self._replace(cluster=cluster)


def check_errors(errors: str, cluster: object) -> None:
    check_choice("errors", errors, ERRORS)
    if errors == "jackknife" and cluster is None:
        raise DataError("The jackknife leaves out one cluster at a time. Name their column with cluster= (--cluster).")


@dataclass(frozen=True)
class Plan:
    """A model that is ready to be fitted, to its own counts or to others on the same rows."""

    specification: Specification
    design: Design
    errors: str
    groupings: tuple[Grouping, ...] = ()  # that give a model with random effects its degrees of freedom
    overall: "Plan | None" = None

    @classmethod
    def of(cls, formula: str, data: pd.DataFrame, options: Options) -> "Plan":
        options = options.checked()
        check_frame(data)
        keys = [optional_columns(role, getattr(options, role), data) for role in ("cluster", "subject", "random")]
        model = parse(
            formula,
            data.columns,
            [
                *_reserved_weights(options),
                ceiling_column(options.out_of, data),
                *(name for key in keys for name in key),
            ],
        )
        by_design, has_random = options.errors == "design", bool(model.random) or options.random is not None
        if has_random and options.correlation is not None:
            raise DataError(
                "Give either random effects or correlation= (--correlation): each describes the dependence."
            )
        cluster = None if by_design and has_random else options.cluster
        spec, design = specify(
            model.text(), data, options.family, options.hurdle, options.weights, cluster, options.random, options.out_of
        )
        if has_random:
            groupings = _groupings(spec, design, data, options) if by_design else ()
            return cls(spec, design, "model" if by_design else options.errors, groupings)
        if by_design and spec.law.family.bounded:  # the design's estimating equations are those of a log-linear mean
            return cls(spec, design, "auto")
        if options.correlation is not None:
            spec = replace(spec, estimator=_correlated_gee(spec, data, options))
        if by_design and not model.zero.is_empty:
            overall = cls.of(_overall_formula(model), data, options._replace(family="poisson", hurdle=False))
            return cls(spec, design, "auto", overall=overall)
        if by_design and options.correlation is None:
            spec = replace(spec, estimator=_nested_gee(spec, data, options))
        return cls(spec, design, options.errors)

    def with_counts(self, column: pd.Series) -> "Plan":
        overall = None if self.overall is None else self.overall.with_counts(column)
        return replace(self, specification=self.specification.with_counts(column), overall=overall)

    def fit(self, like: Fit | None = None, overall: Fit | None = None) -> Fit:
        """`like` is the fit to another imputation, whose kind of errors this one follows. `overall` is the fit of this
        plan's own overall mean, if that has been made already.
        """
        errors, start = (self.errors, None) if like is None else (like.uncertainty.method, like.solved)
        found = Fit.of(self.specification, self.design, errors, start, self.groupings)
        if not found.converged:
            warnings.warn("The fit did not converge; see its summary.", DataWarning, stacklevel=3)
        return found if self.overall is None else replace(found, mean_model=overall or self.overall.fit())


def _reserved_weights(options: Options) -> list[str]:
    return [options.weights] if isinstance(options.weights, str) else []


def _overall_formula(model: Formula) -> str:
    """The terms of both parts in one, with the count part's offsets."""
    known = [set(term) for term in model.count.terms]
    pieces = [model.count.text(), *(label_of_term(term) for term in model.zero.terms if set(term) not in known)]
    if model.zero.intercept and not model.count.intercept:
        pieces.append("1")
    return f"{r_name(model.response)} ~ {' + '.join(pieces)} | 0"


def _codes(role: str, names: Names, data: pd.DataFrame, used: np.ndarray) -> np.ndarray:
    key = group_key(data, key_columns(role, names, data))
    require_complete(key, role, used)
    return pd.factorize(key[used])[0]


def _subjects(clusters: np.ndarray, data: pd.DataFrame, used: np.ndarray, options: Options) -> np.ndarray | None:
    """None unless some cluster holds several. Their labels may start afresh in each cluster."""
    if options.subject is None:
        return None
    labels = _codes("subject", options.subject, data, used)
    codes = pd.factorize(clusters * (labels.max() + 1) + labels)[0]
    return codes if codes.max() > clusters.max() else None


def _nested_gee(spec: Specification, data: pd.DataFrame, options: Options) -> NestedGee:
    if spec.cluster_codes is None:
        return NestedGee(np.arange(len(spec.y)))
    return NestedGee(spec.cluster_codes, _subjects(spec.cluster_codes, data, spec.used, options))


def _correlated_gee(spec: Specification, data: pd.DataFrame, options: Options) -> CorrelatedGee:
    clusters = spec.cluster_codes
    assert clusters is not None and options.correlation is not None
    if options.correlation != Autoregressive.name:
        return CorrelatedGee(clusters, CORRELATIONS[options.correlation](clusters))
    subjects = _subjects(clusters, data, spec.used, options)
    series = clusters if subjects is None else subjects
    times = time_key(data, key_columns("time", options.time, data), None)
    require_complete(times, "time", spec.used)
    waves = order_times(times[spec.used])[0]
    repeated = np.zeros(len(data), bool)
    repeated[spec.used] = pd.Series(series * (waves.max() + 1) + waves).duplicated()
    if repeated.any():
        remedy = "An 'ar1' correlation needs one row at each. Name the subjects (--subject), or use 'exchangeable'."
        raise fault(times, repeated, "a subject has the time {} twice", remedy)
    return CorrelatedGee(clusters, Autoregressive(series, waves))


def _groupings(spec: Specification, design: Design, data: pd.DataFrame, options: Options) -> tuple[Grouping, ...]:
    """Those of the random effects, then the clusters and subjects where no random intercept divides the rows alike."""
    found, coding = list[Grouping](), spec.coding
    if spec.random is not None:
        found.append(Grouping(spec.random, _codes("random", spec.random, spec.data, spec.used)))
    if isinstance(design, MixedDesign):
        for term, names, effects in zip(coding.formula.random, coding.effects, design.effects, strict=True):
            codes = _codes("group", term.groups, data, spec.used)
            for name, effect in zip(names, effects, strict=True):
                found.append(Grouping(term.label, codes, None if name == "(Intercept)" else effect))
    if options.cluster is not None:
        clusters = _codes("cluster", options.cluster, data, spec.used)
        subjects = _subjects(clusters, data, spec.used, options)
        for role, units in (("cluster", clusters), ("subject", subjects)):
            if units is not None and units.max() + 1 < len(units):
                label = ":".join(key_columns(role, getattr(options, role), data))
                found.append(Grouping(label, units, is_random=False))
    distinct = dict[tuple[bytes, bytes | None], Grouping]()
    for one in found:
        distinct.setdefault((one.codes.tobytes(), None if one.slope is None else one.slope.tobytes()), one)
    return tuple(distinct.values())
