"""Regression splines, with the columns that R's ``splines::bs`` and ``splines::ns`` give.

Both start from the B-splines on the inner knots and two boundary knots (de Boor 1978). Without an intercept the
first B-spline is left out. Beyond a boundary ``bs`` continues its last polynomial. ``ns`` is cubic, has no curvature
at either boundary, and continues as a straight line (Hastie 1992, in Statistical Models in S, chapter 7).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zipbridge.errors import DataError, listing
from zipbridge.limits import MAX_DESIGN_COLUMNS

# Each function's arguments after the column, in R's order.
ARGUMENTS = {
    "ns": ("df", "knots", "intercept", "Boundary.knots"),
    "bs": ("df", "knots", "degree", "intercept", "Boundary.knots"),
}
_CUBIC = 3
_HIGHEST_DEGREE = 20  # beyond this the columns are too alike to fit


def spline_kind(function: str) -> str | None:
    """Which spline a function's name means, if any."""
    name = function.removeprefix("splines::")
    return name if name in ARGUMENTS else None


@dataclass(frozen=True)
class Spline:
    """A basis whose knots are settled, so that new data get the same one."""

    kind: str
    knots: tuple[float, ...]
    boundary: tuple[float, float]
    degree: int
    intercept: bool

    @classmethod
    def of(cls, kind: str, values: np.ndarray, given: dict[str, Any]) -> "Spline":
        """`given` holds R's arguments. With ``df``, the inner knots are quantiles of the values."""
        known = values[np.isfinite(values)]
        if values.ndim != 1 or not len(known):
            raise DataError(f"{kind}() takes one column, with some numbers in it.")
        degree, intercept = given.get("degree", _CUBIC), bool(given.get("intercept", False))
        if degree not in range(1, _HIGHEST_DEGREE + 1):
            raise DataError(f"The degree of bs() must be a whole number from 1 to {_HIGHEST_DEGREE}.")
        boundary = np.sort(np.atleast_1d(given.get("Boundary.knots", [known.min(), known.max()])))
        if len(boundary) != 2 or not 0 < boundary[1] - boundary[0] < np.inf:
            raise DataError(f"{kind}() needs a column that varies, or two different Boundary.knots.")
        low, high = map(float, boundary)
        if "knots" in given:
            knots = np.sort(np.atleast_1d(given["knots"]))
        else:
            fewest = intercept + (1 if kind == "ns" else int(degree))
            knots = _quantiles(kind, known[(known >= low) & (known <= high)], given.get("df", fewest), fewest)
        if not ((knots > low) & (knots < high)).all():
            remedy = "Move them" if "knots" in given else "Too many values are tied there: lower df, or give knots"
            raise DataError(
                f"The knots of {kind}() ({listing(f'{knot:g}' for knot in knots)}) must lie strictly between its "
                f"boundaries, {low:g} and {high:g}. {remedy}."
            )
        return cls(kind, tuple(map(float, knots)), (low, high), int(degree), intercept)

    def columns(self, values: np.ndarray) -> np.ndarray:
        """A row for each column of the model; NaN where a value is not finite."""
        from scipy.interpolate import BSpline

        low, high = self.boundary
        every_knot = [*[low] * (self.degree + 1), *self.knots, *[high] * (self.degree + 1)]
        kept = np.eye(len(self.knots) + self.degree + 1)[:, 0 if self.intercept else 1 :]
        basis = BSpline(every_knot, kept, self.degree)
        values = np.where(np.isfinite(values), values, np.nan)
        if self.kind == "bs":
            return basis(values).T
        nearest = np.clip(values, low, high)
        continued = basis(nearest) + basis(nearest, nu=1) * (values - nearest)[:, None]
        curvatures = basis([low, high], nu=2).T + 0.0  # a zero with a minus sign would turn a reflection round
        without_curvature = np.linalg.qr(curvatures, mode="complete").Q[:, 2:]
        return (continued @ without_curvature).T

    def arguments(self) -> dict[str, Any]:
        """With these, R's function gives this basis for any data."""
        settled = {"knots": np.array(self.knots), "Boundary.knots": np.array(self.boundary), "degree": self.degree}
        settled["intercept"] = self.intercept
        return {name: value for name, value in settled.items() if name in ARGUMENTS[self.kind]}


def _quantiles(kind: str, values: np.ndarray, df: float, fewest: int) -> np.ndarray:
    if df not in range(fewest, MAX_DESIGN_COLUMNS + 1):
        raise DataError(f"The df of this {kind}() must be a whole number from {fewest} to {MAX_DESIGN_COLUMNS}.")
    if not len(values):
        raise DataError(f"No value lies between the Boundary.knots of {kind}(). Widen them.")
    return np.quantile(values, np.linspace(0, 1, int(df) - fewest + 2)[1:-1])
