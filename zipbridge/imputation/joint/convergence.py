"""Whether a chain has settled, and whether its imputations are far enough apart."""

import numpy as np
import pandas as pd

from zipbridge.errors import Caution, listing
from zipbridge.imputation.joint.states import Draws

LEAST_SWEEPS = 60  # fewer cannot show whether a chain drifts
_MAX_RHAT = 1.2  # the halves' means then differ by less than one standard deviation
_MAX_AUTOCORRELATION = 0.5  # above this, m imputations are worth fewer than m/3
_LONGER = 4  # times the spacing that was not enough


def has_settled(draws: Draws) -> bool:
    return bool(_checks(draws)["settled"].all())


def diagnostics(draws: Draws) -> pd.DataFrame:
    """Split R-hat between the chain's halves, and the autocorrelation between successive imputations."""
    return pd.DataFrame({"quantity": draws.traced, **_checks(draws)})


def doubts(draws: Draws) -> list[str]:
    """What to say of a chain that is not seen to have settled."""
    checks, sweeps = diagnostics(draws), len(draws.trace)
    if checks["settled"].all():
        return []
    if sweeps < LEAST_SWEEPS:
        return [
            f"The chain behind the imputations has only {sweeps} sweeps, and is too short to judge whether it has "
            "settled. Leave out spacing= (--spacing), and it runs until it has."
        ]
    return [
        Caution(
            f"After {sweeps:,} sweeps, the chain behind the imputations has not settled in: "
            f"{listing(checks['quantity'][~checks['settled']])}. The intervals may be too narrow. "
            f"Run it for longer, with spacing={_LONGER * draws.spacing} (--spacing)."
        )
    ]


def _checks(draws: Draws) -> dict[str, np.ndarray]:
    half = len(draws.trace) // 2
    halves = draws.trace[: 2 * half].reshape(2, half, -1)
    within = np.maximum(halves.var(axis=1).mean(axis=0), 1e-300)
    rhat = np.sqrt(1 + halves.mean(axis=1).var(axis=0, ddof=1) / within)
    centred = draws.trace - draws.trace.mean(axis=0)
    lagged = (centred[draws.spacing :] * centred[: -draws.spacing]).sum(axis=0)
    autocorrelation = lagged / np.maximum((centred**2).sum(axis=0), 1e-300)
    long_enough = len(draws.trace) >= LEAST_SWEEPS or not draws.states
    settled = (rhat < _MAX_RHAT) & (autocorrelation < _MAX_AUTOCORRELATION) & long_enough
    return {"rhat": rhat, "autocorrelation": autocorrelation, "settled": settled}
