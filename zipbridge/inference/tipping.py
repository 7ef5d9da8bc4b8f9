"""Where, along a grid of deltas, a comparison's conclusion changes."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

_CRITICAL = float(ndtri(0.975))


def with_tipping_points(table: pd.DataFrame, no_effect: float) -> tuple[pd.DataFrame, list[str]]:
    """`table` has each contrast at each delta, 0 among them. Gives it ``tipping_point``, and a sentence for each."""
    parts, sentences = [], []
    for contrast, rows in table.groupby("contrast", sort=False):
        rows = rows.sort_values("delta")
        z = np.sign(rows["estimate"] - no_effect) * -ndtri(np.maximum(rows["p_value"], 1e-300) / 2)
        deltas, z = rows["delta"].to_numpy(), z.to_numpy()
        at_zero = z[deltas == 0][0]
        point = _nearest_crossing(deltas, z, at_zero)
        parts.append(rows.assign(tipping_point=point))
        state = "significant" if abs(at_zero) > _CRITICAL else "not significant"
        if np.isnan(at_zero):
            sentences.append(f"{contrast} cannot be tested, so it has no tipping point.")
        elif np.isnan(point):
            tried = deltas[~np.isnan(z)]
            sentences.append(
                f"{contrast} stays {state} at the 5% level for every delta from {tried[0]:g} to {tried[-1]:g}."
            )
        else:
            sentences.append(
                f"{contrast} is {state} at the 5% level until delta reaches about {point:.2f}, "
                f"a factor of {np.exp(point):.2g}."
            )
    return pd.concat(parts, ignore_index=True), sentences


def _nearest_crossing(deltas: np.ndarray, z: np.ndarray, at_zero: float) -> float:
    """Interpolated between the deltas on either side."""
    limits = [np.copysign(_CRITICAL, at_zero)] if abs(at_zero) > _CRITICAL else [-_CRITICAL, _CRITICAL]
    crossings = []
    for limit in limits:
        left, right = z[:-1] - limit, z[1:] - limit
        crossed = (left * right <= 0) & (left != right)
        crossings += list(deltas[:-1][crossed] + np.diff(deltas)[crossed] * left[crossed] / (left - right)[crossed])
    return min(crossings, key=abs, default=np.nan)
