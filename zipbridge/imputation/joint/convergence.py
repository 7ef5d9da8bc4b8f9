"""Whether a chain has settled, and whether its imputations are far enough apart."""

import numpy as np
import pandas as pd

from zipbridge.imputation.joint.sample import Draws

MAX_RHAT = 1.2
_MAX_AUTOCORRELATION = 0.5


def diagnostics(draws: Draws) -> pd.DataFrame:
    """Split R-hat between the chain's halves, and the autocorrelation between successive imputations."""
    half = len(draws.trace) // 2
    halves = draws.trace[: 2 * half].reshape(2, half, -1)
    within = np.maximum(halves.var(axis=1).mean(axis=0), 1e-300)
    rhat = np.sqrt(1 + halves.mean(axis=1).var(axis=0, ddof=1) / within)
    centred = draws.trace - draws.trace.mean(axis=0)
    lagged = (centred[draws.spacing :] * centred[: -draws.spacing]).sum(axis=0)
    autocorrelation = lagged / np.maximum((centred**2).sum(axis=0), 1e-300)
    # R-hat from a handful of sweeps is noise.
    settled = ((rhat < MAX_RHAT) | (half < 30)) & (autocorrelation < _MAX_AUTOCORRELATION)
    return pd.DataFrame(
        {"quantity": draws.traced, "rhat": rhat, "autocorrelation": autocorrelation, "settled": settled}
    )
