"""Whether a chain has settled, and whether its imputations are far enough apart."""

import numpy as np
import pandas as pd

from zipbridge.errors import Caution, listing
from zipbridge.imputation.joint.sample import Draws

_MAX_RHAT = 1.2
_MAX_AUTOCORRELATION = 0.5
_LEAST_SWEEPS = 60  # in fewer, a sound chain often has a high R-hat by chance
_LONGER = 4  # times the spacing that was not enough


def diagnostics(draws: Draws) -> pd.DataFrame:
    """Split R-hat between the chain's halves, and the autocorrelation between successive imputations."""
    half = len(draws.trace) // 2
    halves = draws.trace[: 2 * half].reshape(2, half, -1)
    within = np.maximum(halves.var(axis=1).mean(axis=0), 1e-300)
    rhat = np.sqrt(1 + halves.mean(axis=1).var(axis=0, ddof=1) / within)
    centred = draws.trace - draws.trace.mean(axis=0)
    lagged = (centred[draws.spacing :] * centred[: -draws.spacing]).sum(axis=0)
    autocorrelation = lagged / np.maximum((centred**2).sum(axis=0), 1e-300)
    settled = (rhat < _MAX_RHAT) & (autocorrelation < _MAX_AUTOCORRELATION)
    return pd.DataFrame(
        {"quantity": draws.traced, "rhat": rhat, "autocorrelation": autocorrelation, "settled": settled}
    )


def doubts(draws: Draws) -> list[str]:
    """What to say of a chain that is not seen to have settled."""
    checks = diagnostics(draws)
    if checks["settled"].all():
        return []
    advice = f"Try spacing={_LONGER * draws.spacing} (--spacing)."
    if len(draws.trace) < _LEAST_SWEEPS and (checks["autocorrelation"] < _MAX_AUTOCORRELATION).all():
        return [f"The chain behind the imputations is too short to judge whether it has settled. {advice}"]
    slow = listing(checks["quantity"][~checks["settled"]])
    return [Caution(f"The chain behind the imputations has not settled in: {slow}. {advice}")]
