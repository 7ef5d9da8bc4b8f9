import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def trial():
    """Overdispersed counts with extra zeros: 12 subjects in each of three arms, at five times."""
    rng = np.random.default_rng(3)
    subject = np.arange(36).repeat(5)
    data = pd.DataFrame(
        {"id": subject, "arm": np.array(["ctl", "low", "High"])[subject % 3], "t": np.tile(range(5), 36)}
    )
    data = data.assign(x=rng.normal(size=180), days=rng.uniform(1, 3, 180), w=rng.integers(1, 4, 180))
    rate = data["days"] * np.exp(0.6 + 0.3 * (subject % 3) + 0.3 * data["x"] + rng.normal(0, 0.3, 36)[subject])
    y = rng.poisson(rate * rng.gamma(4, 1 / 4, 180)) * (rng.random(180) > 0.3)
    return data.assign(y=np.where(rng.random(180) < 0.15, np.nan, y))
