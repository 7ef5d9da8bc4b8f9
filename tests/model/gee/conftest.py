import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def herds():
    """12 herds of 2 to 4 animals, counted up to 5 times, in shuffled rows."""
    rng = np.random.default_rng(11)
    herd = np.repeat(np.arange(12), np.resize([2, 3, 4], 12))
    animal, time = np.indices((len(herd), 5)).reshape(2, -1)
    table = pd.DataFrame({"herd": herd[animal], "animal": animal, "time": time, "x": rng.normal(size=len(time))})
    table["arm"] = np.array(["A", "B", "C"])[table["herd"] // 4]
    table["days"], table["w"] = rng.uniform(1, 3, (2, len(table)))
    effects = rng.normal(0, 0.4, 12)[table["herd"]] + rng.normal(0, 0.5, len(herd))[animal]
    means = table["days"] * np.exp(1 + 0.2 * table["x"] + effects) * rng.gamma(5, 0.2, len(table))
    table["y"] = rng.poisson(means) * (rng.random(len(table)) > 0.25)
    return table.sample(frac=0.85, random_state=1).reset_index(drop=True)


@pytest.fixture(scope="session")
def blocked():
    """4 arms in 4 blocks, counted 6 times."""
    rng = np.random.default_rng(12)
    arm, block, week = np.indices((4, 4, 6)).reshape(3, -1)
    plot = 4 * arm + block
    means = np.exp(1.5 + 0.3 * block - 0.3 * arm + rng.normal(0, 0.4, 16)[plot]) * rng.gamma(4, 0.25, len(plot))
    columns = {"arm": np.array(list("ABCD"))[arm], "block": np.array(list("pqrs"))[block], "week": week, "plot": plot}
    return pd.DataFrame(columns).assign(y=rng.poisson(means) * (rng.random(len(plot)) > 0.2))
