"""Mixed models: speed beside glmmTMB, and how time and memory grow. Times are processor times.

Run: python benchmarks/mixed_models.py [speed] [scaling] [memory]
"""

import resource
import sys
import time

import numpy as np
import pandas as pd
from scipy.special import expit

import zipbridge as zb
from zipbridge.r import session

MODELS = {
    "nested": "y ~ arm + t + x + (1 | farm/plot)",
    "slope": "y ~ arm + t + x + (1 + t | plot)",
    "crossed": "y ~ arm + t + x + (1 | plot) + (1 | observer)",
}
_TIMES, _PLOTS_A_FARM, _OBSERVERS = 10, 10, 100
_GLMMTMB = """
loadNamespace("glmmTMB")
for (name in c("farm", "plot", "observer")) x$data[[name]] <- factor(x$data[[name]])
spent <- system.time(fit <- glmmTMB::glmmTMB(as.formula(x$model), x$data, poisson, ziformula = ~ x))
c(sum(spent[1:2]), -fit$fit$objective)
"""


def table(model: str, rows: int) -> pd.DataFrame:
    """Zero-inflated Poisson counts from that model."""
    rng = np.random.default_rng(2026)
    plot, t = np.divmod(np.arange(rows), _TIMES)
    farm, observer, x = plot // _PLOTS_A_FARM, rng.integers(_OBSERVERS, size=rows), rng.normal(size=rows)

    def effects(groups: np.ndarray, sd: float) -> np.ndarray:
        return rng.normal(0, sd, groups.max() + 1)[groups]

    own = {"nested": effects(farm, 0.5), "slope": effects(plot, 0.06) * t, "crossed": effects(observer, 0.3)}[model]
    rate = np.exp(0.8 + 0.3 * (plot % 2) + 0.04 * t + 0.2 * x + effects(plot, 0.4) + own)
    y = rng.poisson(rate) * (rng.random(rows) > expit(-1 + 0.5 * x))
    return pd.DataFrame({"y": y, "arm": plot % 2, "t": t, "x": x, "farm": farm, "plot": plot, "observer": observer})


def timed(model: str, data: pd.DataFrame) -> tuple[float, float]:
    start = time.process_time()
    fit = zb.fit(f"{MODELS[model]} | x", data)
    return time.process_time() - start, fit.loglik


def speed() -> None:
    session.start()
    for model, formula in MODELS.items():
        data = table(model, 20_000)
        ours, loglik = timed(model, data)
        theirs, their_loglik = session.run(_GLMMTMB, {"data": data, "model": formula})
        print(
            f"{model}, 20,000 rows: {ours:.2f} s, glmmTMB {theirs:.1f} s, {theirs / ours:.0f} times as fast; "
            f"log-likelihood {loglik - their_loglik:+.1e} from glmmTMB's"
        )


def scaling() -> None:
    for model in MODELS:
        small, large = (timed(model, table(model, rows))[0] for rows in (20_000, 200_000))
        print(f"{model}: 2,000 plots {small:.2f} s, 20,000 plots {large:.2f} s, {large / small:.1f} times as long")


def memory() -> None:
    seconds = timed("nested", table("nested", 1_000_000))[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"nested, 1,000,000 rows: {seconds:.1f} s; the process peaked at {peak:.2f} GB")


if __name__ == "__main__":
    timed("nested", table("nested", 1_000))  # compiles, or loads what was compiled
    for part in (memory, scaling, speed):  # memory first, before R has taken any
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
