"""What R's ``terms`` and ``model.frame`` would have made of a fit's formula and table (?terms.object)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import as_factor, is_factor
from zipbridge.files.r_objects.stream import Node
from zipbridge.formula.expressions import evaluate, evaluate_typed, spline_of, with_labels_as_numbers
from zipbridge.formula.parse import Part, Token, Variable
from zipbridge.formula.splines import ARGUMENTS, spline_kind
from zipbridge.model.specification import Specification
from zipbridge.r.objects.language import as_deparsed, expression, side
from zipbridge.r.objects.nodes import call, environment, function, matrix, named, node, symbol, texts


class ModelFrame:
    """The parts of a fitted R model that describe its data.

    The table itself travels in the formula's environment, where emmeans, sandwich and ``update`` look for it.
    """

    def __init__(self, spec: Specification) -> None:
        self.spec, self.parts = spec, (spec.coding.formula.count, spec.coding.formula.zero)
        self.response = Variable((Token("column", spec.coding.formula.response),))
        self.variables = _mentioned(self.parts)
        self.row_numbers = np.flatnonzero(spec.used) + 1
        self.values = {variable: self._evaluated(variable) for variable in self.variables}
        table = _plain(with_labels_as_numbers(spec.coding.formula, spec.data))
        table[spec.coding.formula.response] = self._counts()
        self.home = environment(data=table, **_splines_called(self.variables))

    @property
    def data(self) -> Node:
        """The table, as a call's argument that finds it from anywhere."""
        return call("$", self.home, symbol("data"))

    @property
    def omitted(self) -> Node | None:
        rows = np.flatnonzero(~self.spec.used) + 1
        return node(named(rows, rows), {"class": "omit"}) if len(rows) else None

    def by_row(self, values: np.ndarray) -> Node:
        return named(values, self.row_numbers)

    def formula(self, right: Node, with_response: bool = True) -> Node:
        sides = [expression(self.response), right] if with_response else [right]
        return node(call("~", *sides), {"class": "formula", ".Environment": self.home})

    def terms(self, *parts: Part, with_response: bool = True) -> Node:
        """Of one part, or of both as one sum."""
        variables = [self.response, *_mentioned(parts)] if with_response else _mentioned(parts)
        distinct = {frozenset(term): None for part in parts for term in part.terms}
        terms = sorted(distinct, key=len)
        labels = [":".join(one.text(as_deparsed) for one in variables if one in term) for term in terms]
        codes = np.zeros((len(variables), len(terms)), dtype=int)
        for place, term in enumerate(terms):
            for variable in term:  # 1 for contrasts, where the rest of the term came earlier; else 2 for all levels
                covered = len(term) == 1 or any(term - {variable} <= earlier for earlier in terms[:place])
                codes[variables.index(variable), place] = 2 - covered
        offsets = np.flatnonzero([variable.is_offset for variable in variables]) + 1
        right = side(parts[0]) if len(parts) == 1 else call("+", *map(side, parts))
        attributes = {
            "variables": call("list", *map(expression, variables)),
            "offset": offsets if len(offsets) else None,
            "factors": matrix(codes, (one.text(as_deparsed) for one in variables), labels) if terms else codes.ravel(),
            "term.labels": texts(labels),
            "order": np.array([len(term) for term in terms], dtype=int),
            "intercept": int(any(part.intercept for part in parts)),
            "response": int(with_response),
            "class": texts(["terms", "formula"]),
            "predvars": call("list", *(expression(variable, self._for_new_data) for variable in variables)),
            "dataClasses": named(texts(map(self._class, variables)), map(_name, variables)),
        }
        return node(self.formula(right, with_response), attributes)

    def frame(self, terms: Node) -> Node:
        columns = {_name(self.response): self.spec.y.astype(int)} | {_name(v): self._column(v) for v in self.variables}
        if self.spec.weights is not None:
            columns["(weights)"] = self.spec.case_weights
        attributes = {"terms": terms, "row.names": self.row_numbers, "class": "data.frame", "na.action": self.omitted}
        return node(columns, attributes)

    def levels(self) -> dict[str, Node]:
        known = self.spec.coding.levels
        return {_name(one): texts(known[one]) for one in self.variables if self._class(one) == "factor"}

    def contrasts(self, part: Part) -> dict[str, str] | None:
        factors = [one for one in _mentioned([part]) if self._class(one) in ("factor", "logical")]
        return dict.fromkeys(map(_name, factors), "contr.treatment") or None

    def _counts(self) -> Any:
        return pd.to_numeric(self.spec.data[self.spec.coding.formula.response]).round().astype("Int64").array

    def _evaluated(self, variable: Variable) -> pd.Categorical | np.ndarray:
        value, is_logical = evaluate_typed(variable, self.spec.data, self.spec.coding.memory)
        if isinstance(value, np.ndarray):
            return value[..., self.spec.used].T
        value = value[self.spec.used]
        return value.codes == 1 if is_logical else value.remove_unused_categories()

    def _column(self, variable: Variable) -> Any:
        value = self.values[variable]
        if isinstance(value, pd.Categorical):
            return node(value.codes.astype(int) + 1, {"levels": texts(value.categories), "class": "factor"})
        return matrix(value, None, range(1, value.shape[1] + 1)) if value.ndim == 2 else value

    def _class(self, variable: Variable) -> str:
        value = self.values.get(variable, self.spec.y)
        if isinstance(value, pd.Categorical):
            return "factor"
        return "logical" if value.dtype == bool else f"nmatrix.{value.shape[1]}" if value.ndim == 2 else "numeric"

    def _for_new_data(self, found: Node, tokens: tuple[Token, ...], within: str | None) -> Node:
        """New data get the fitted data's scaling and knots, and their dates count days."""
        kind, name = tokens[0]
        data = self.spec.data
        if kind == "column":
            types = pd.api.types
            if within in ("factor", "as.factor"):
                return found
            if within == "relevel":  # R's takes only an unordered factor
                return call("factor", found, levels=texts(as_factor(data[name]).categories), ordered=False)
            if types.is_timedelta64_dtype(data[name]):
                return call("as.numeric", found, units="days")
            if types.is_datetime64_any_dtype(data[name]) or types.infer_dtype(data[name]) == "date":
                return call("/", call("as.numeric", call("as.POSIXct", found)), 86_400.0)
        if kind == "function" and spline_kind(name):
            spline = spline_of(Variable(tokens), data)
            return call(f"splines::{spline.kind}", found.value[1][1], **spline.arguments())
        if kind != "function" or name not in ("scale", "poly"):
            return found
        x, made = evaluate(_first_argument(tokens), data, {}), evaluate(Variable(tokens), data, {})
        known = np.isfinite(x)
        x, made, argument = x[known], made[..., known], found.value[1][1]
        if name == "scale":
            spread = np.ptp(x) / np.ptp(made) if np.ptp(made) else 1.0
            return call("/", call("-", call("as.vector", argument), np.mean(x - made * spread)), spread)
        if not np.array_equal(made[0], x):  # else the powers are raw
            found.value.append(("coefs", node(_recurrence(x, len(made)))))
        return found


def _splines_called(variables: Sequence[Variable]) -> dict[str, Node]:
    """``ns`` and ``bs``, so that the formula works without ``library(splines)``."""
    called = {token.value for variable in variables for token in variable.tokens if token.kind == "function"}
    return {
        name: function(["..."], call(f"splines::{name}", symbol("...")), "splines")
        for name in ARGUMENTS
        if name in called
    }


def _name(variable: Variable) -> str:
    """A model frame's name for the variable, which for a bare column has no backticks."""
    first, *rest = variable.tokens
    return variable.text(as_deparsed) if rest else first.value


def _mentioned(parts: Sequence[Part]) -> list[Variable]:
    return list(dict.fromkeys(piece for part in parts for piece in part.written if isinstance(piece, Variable)))


def _plain(data: pd.DataFrame) -> pd.DataFrame:
    """Text as factors with zipbridge's order of levels; no factor ordered, since all have treatment contrasts."""
    table = data.reset_index(drop=True)
    for name, column in table.items():
        if is_factor(column) and not pd.api.types.is_bool_dtype(column):
            table[name] = as_factor(column).as_unordered()
    return table


def _first_argument(tokens: tuple[Token, ...]) -> Variable:
    """The first argument of a call, within ``offset()`` so that it comes out as numbers."""
    depths = np.cumsum([(token == ("operator", "(")) - (token == ("operator", ")")) for token in tokens])
    commas = [place for place, token in enumerate(tokens) if token == ("operator", ",") and depths[place] == 1]
    return Variable((Token("function", "offset"), *tokens[1 : min(commas, default=-1)], tokens[-1]))


def _recurrence(x: np.ndarray, degree: int) -> dict[str, np.ndarray]:
    """The ``coefs`` of R's poly: p[k+1] = (x − alpha[k]) p[k] − norm2[k+1] / norm2[k] p[k−1]."""
    earlier, last, alpha, norm2 = np.zeros(len(x)), np.ones(len(x)), [], [1.0, float(len(x))]
    for _ in range(degree):
        alpha.append(x @ last**2 / norm2[-1])
        earlier, last = last, (x - alpha[-1]) * last - norm2[-1] / norm2[-2] * earlier
        norm2.append(last @ last)
    return {"alpha": np.array(alpha), "norm2": np.array(norm2)}
