"""An analysis that is wider than its imputation. The draws know nothing of a term that their formula lacked."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from zipbridge.columns import fixed_by
from zipbridge.errors import Caution, DataError, listing
from zipbridge.formula.design import build
from zipbridge.formula.parse import Formula, Part, Term, columns_of, label_of_term, parse, r_name
from zipbridge.imputation.groupings import nested
from zipbridge.imputation.prepared import Prepared
from zipbridge.panel.keys import group_key

_UNEXPLAINED = 1e-6  # share of a column's variance that rounding may leave outside the imputation's terms
_NO_PART = Part(False, (), (), ())


def wider_analysis(
    prepared: Prepared, analysis: Formula | Iterable[str], groupings: Sequence[Sequence[str]] = ()
) -> list[str]:
    """A caution that names the analysis's terms that the imputation lacked, or nothing if there are none.

    Args:
        prepared: The imputation's panel and formula.
        analysis: A formula; or the labels of another program's terms or coefficients, such as ``arm:sex``,
            ``armb:sexm`` or ``C(arm)[T.b]:sex[T.m]``. A label that names no column is passed over.
        groupings: The columns of each further grouping that the analysis has, such as its clusters.
    """
    if not prepared.panel.gaps.any() and not prepared.covariates:
        return []
    known = _Known(prepared)
    if isinstance(analysis, Formula):
        lacking, groupings = known.lacking_in(analysis), [*analysis.groupings, *groupings]
    else:
        lacking = [term for label in analysis for term in known.lacking_in_label(label)]
    cautions = []
    if terms := list(dict.fromkeys(lacking)):
        effects, them = ("that effect", "it") if len(terms) == 1 else ("those effects", "them")
        cautions.append(
            f"The imputation did not use {listing(terms)}, which pulls {effects} towards 0. "
            f"Add {them} to the formula of multiple_impute."
        )
    unknown = (":".join(map(r_name, names)) for names in groupings if not known.has_grouping(names))
    cautions += [
        f"The imputation did not draw the counts of one {name} alike, which can make errors too small. "
        f"Add (1 | {name}) to the formula of multiple_impute."
        for name in dict.fromkeys(unknown)
    ]
    return [Caution(caution) for caution in cautions]


class _Known:
    """What the joint model was told, or has unasked: an effect of each subject and of each time."""

    def __init__(self, prepared: Prepared) -> None:
        panel = prepared.panel
        self._panel, self._coding, self._groupings = panel, prepared.coding, prepared.groupings
        self._table = panel.keyed(prepared.table(np.zeros(panel.y.shape)))[panel.planned_rows]

    def lacking_in(self, model: Formula) -> list[str]:
        count = [*model.count.terms, *((offset,) for offset in model.count.offsets)]
        zero = [*model.zero.terms, *((offset,) for offset in model.zero.offsets)]
        own = self._coding.formula
        # The count part's terms move the share of zeros too, but not the other way round.
        lacking = self._outside(count, [own.count]) + self._outside(zero, [own.count, own.zero])
        return [label_of_term(term) for term in lacking]

    def lacking_in_label(self, label: str) -> list[str]:
        own, response = self._coding.formula, self._panel.response
        with suppress(DataError):
            model = parse(f"{r_name(response)} ~ {label} | 0", self._panel.data.columns)
            return [label_of_term(term) for term in self._outside(model.count.terms, [own.count, own.zero])]
        names = _columns_in(label, self._panel.data.columns.drop(response))
        together = [columns_of(term) for term in own.terms.values()] + [variable.columns for variable in own.variables]
        if not names or self._has_unasked(names) or any(set(names) <= set(columns) for columns in together):
            return []
        return [":".join(names)]

    def has_grouping(self, names: Sequence[str]) -> bool:
        """One that lies within a subject, or is the time, needs no more than the model has."""
        panel, codes = self._panel, self._codes(names)
        subjects = self._codes([panel.subject])
        if nested(codes, subjects) or not codes.any():
            return True
        others = [self._codes(grouping) for grouping in (*self._groupings, [panel.time])]
        return any(nested(codes, other) and nested(other, codes) for other in others)

    def _codes(self, names: Sequence[str]) -> np.ndarray:
        return pd.factorize(group_key(self._table, names))[0]

    def _has_unasked(self, names: Sequence[str]) -> bool:
        panel = self._panel
        if set(names) <= set(panel.time_columns) or set(names) == set(panel.subject_columns):
            return True
        return panel.visits == "shared" and all(
            fixed_by(self._table[name], self._codes([panel.time])) for name in names
        )

    def _outside(self, terms: Sequence[Term], parts: Sequence[Part]) -> list[Term]:
        """The terms whose columns are no sum of the parts' own, however either is written."""
        written = {frozenset(term) for part in parts for term in (*part.terms, *((one,) for one in part.offsets))}
        terms = [term for term in terms if frozenset(term) not in written and not self._has_unasked(columns_of(term))]
        if not terms:
            return []
        basis = np.vstack([self._columns(part) for part in parts])
        return [term for term in terms if not self._spans(basis, term)]

    def _spans(self, basis: np.ndarray, term: Term) -> bool:
        if self._table[columns_of(term)].isna().any(axis=None):
            return False
        as_offset = term[0].is_offset
        columns = self._columns(Part(True, () if as_offset else (term,), term if as_offset else (), ()))
        usable = np.isfinite(basis).all(axis=0) & np.isfinite(columns).all(axis=0)  # not so without exposure
        basis, columns = (self._net_of_time(block, usable) for block in (basis, columns))
        rest = columns - basis @ np.linalg.lstsq(basis, columns, rcond=1e-10)[0]
        return bool(((rest**2).mean(axis=0) < _UNEXPLAINED).all())

    def _columns(self, part: Part) -> np.ndarray:
        design = build(Formula(self._panel.response, replace(part.fixed, intercept=True), _NO_PART), self._table)[0]
        return np.vstack([design.count, design.count_offset])

    def _net_of_time(self, columns: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """A column for each, scaled to variance 1, less its mean at each shared time."""
        table, shared = pd.DataFrame(columns[:, usable].T), self._panel.visits == "shared"
        times = self._codes([self._panel.time])[usable] if shared else np.zeros(len(table))
        spread = table.std(ddof=0).where(table.max() > table.min(), np.inf)
        return ((table - table.groupby(times).transform("mean")) / spread).to_numpy()


def _columns_in(label: str, columns: Iterable[object]) -> list[str]:
    """Those that a coefficient's name holds. R joins a level to its column's name, and patsy puts it in brackets."""
    names = sorted((name for name in columns if isinstance(name, str) and name), key=len, reverse=True)
    label = re.sub(r"\[[^\]]*\]|^(count|zero|inflate|cond|zi)[_.~]", "", label)
    if label.strip("()").casefold() in ("intercept", "const"):
        return []
    found = []
    for piece in re.split(r"(?<!:):(?!:)", label):
        whole = [name for name in names if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.(])", piece)]
        joined = [name for name in names if piece.startswith(name) and "(" not in piece]
        found += whole or joined[:1]
    return list(dict.fromkeys(found))
