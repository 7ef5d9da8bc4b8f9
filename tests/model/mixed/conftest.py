import numpy as np
import pandas as pd
import pytest
from scipy.special import expit


@pytest.fixture(scope="session")
def farms():
    """8 farms × 4 plots × 8 times, seen by 7 observers, each of which moves the counts. Plots also move the zeros."""
    rng = np.random.default_rng(3)
    farm, plot, t = np.indices((8, 4, 8)).reshape(3, -1)
    unit, size = 4 * farm + plot, len(t)
    observer, x, days = rng.integers(7, size=size), rng.normal(size=size), rng.uniform(0.5, 2, size)
    eta = 1.3 + 0.4 * (plot % 2) + 0.2 * x + 0.05 * t + np.log(days)
    eta += rng.normal(0, 0.5, 8)[farm] + rng.normal(0, 0.4, 32)[unit] + rng.normal(0, 0.3, 7)[observer]
    eta += rng.normal(0, 0.1, 32)[unit] * t
    present = rng.random(size) > expit(-1.2 + 0.5 * x + rng.normal(0, 0.9, 32)[unit])
    counts = rng.poisson(np.exp(eta) * rng.gamma(6, 1 / 6, size))
    columns = {"farm": farm, "plot": plot, "unit": unit, "observer": observer, "t": t, "x": x, "days": days}
    return pd.DataFrame(columns).assign(
        y=counts * present,
        plain=counts,
        even=3 + (t + plot) % 3,  # no group differs from another
        arm=np.where(plot % 2, "b", "a"),
        season=np.array(["early", "late"])[t // 4],
        third=np.array(["u", "v", "w"])[t % 3],
        row=np.arange(size),
        w=rng.integers(1, 4, size),
    )
