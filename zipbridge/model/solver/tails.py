"""A family's upper tail at many rows. The loop is compiled once for each family that is used."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from zipbridge.compiled import leaf, specialise

family_tails: Any = None  # put in by `_loop_of`


def _upper_tails(y: float, lam: np.ndarray, theta: float, ceilings: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(lam)):
        out[i] = family_tails(y, lam[i], theta, ceilings[i])[1]


@cache
def _loop_of(tails: Callable[..., Any]) -> Callable[..., None]:
    return leaf(specialise(_upper_tails, family_tails=tails))


def upper_tails(tails: Callable[..., Any], y: float, lam: np.ndarray, theta: float, ceilings: Any) -> np.ndarray:
    """P(Y > y), from a family's `tails`. `ceilings` is one number, or one for each row."""
    out = np.empty(len(lam))
    _loop_of(tails)(float(y), np.array(lam, float), float(theta), np.full(len(lam), ceilings, float), out)
    return out
