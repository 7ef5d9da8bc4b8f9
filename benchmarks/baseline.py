"""A trial with a baseline: how often `zb.analyse` rejects a true null, and how often it finds an effect.

python benchmarks/baseline.py [--replicates 1000] [--seed 21]
"""

import argparse
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import zipbridge as zb
from zipbridge.analysis.analyse import planned
from zipbridge.analysis.request import Request
from zipbridge.imputation import multiple

EFFECT, LOST, IMPUTATIONS = 0.6, 0.25, 5
TRIALS = [("lasting", 20, 4), ("fading", 20, 4), ("lasting", 15, 2), ("fading", 20, 2)]  # subjects an arm, and times


def rates(rng: np.random.Generator, kind: str, subjects: int, times: int) -> np.ndarray:
    """A subject's level lasts, with extra zeros; or it fades from visit to visit."""
    if kind == "lasting":
        level = 5 * rng.gamma(1.5, 1 / 1.5, (subjects, 1)) * rng.gamma(4, 1 / 4, (subjects, times))
        return level * (rng.random((subjects, times)) > 0.15)
    latent = rng.normal(size=(subjects, times))
    for time in range(1, times):
        latent[:, time] = 0.6 * latent[:, time - 1] + 0.8 * latent[:, time]
    return 3 * np.exp(0.9 * latent)


def ours(y: np.ndarray, arm: np.ndarray, seed: int, baseline: int | None = 0) -> float:
    subjects, times = np.indices(y.shape).reshape(2, -1)
    data = pd.DataFrame({"id": subjects, "visit": times, "arm": np.where(arm[subjects], "b", "a"), "y": y.ravel()})
    request = Request("y ~ arm * factor(visit) | 0", family="poisson", baseline=baseline, m=IMPUTATIONS, seed=seed)
    with mock.patch.object(multiple, "self_check"):  # it changes no draw
        study = planned(request, zb.make_panel(data, "y", subject="id", time="visit"))
        return study.answers[0].compared["p_value"].item()


def covariance(outcome: np.ndarray, arm: np.ndarray, before: np.ndarray) -> float:
    design = np.column_stack([np.ones(len(arm)), arm, np.log1p(before)])
    (_, effect, _), squares = np.linalg.lstsq(design, outcome)[:2]
    df = len(arm) - 3
    return 2 * stats.t.sf(abs(effect) / np.sqrt(squares[0] / df * np.linalg.inv(design.T @ design)[1, 1]), df)


def replicate(rng: np.random.Generator, kind: str, size: int, times: int, seed: int) -> dict[str, float]:
    arm, means = np.arange(2 * size) % 2, rates(rng, kind, 2 * size, times)
    null = rng.poisson(means)
    treated = rng.binomial(null, np.where(arm[:, None] * np.arange(times) > 0, EFFECT, 1.0))
    found = {"null": ours(null, arm, seed)}
    if times > 2:
        kept = (rng.random(null.shape) > LOST * times / (times - 1)) | (np.arange(times) == 0)
        found["null, 25% lost"] = ours(np.where(kept, null, np.nan), arm, seed)
    return found | {
        "effect": ours(treated, arm, seed),
        "effect, log of total": covariance(np.log1p(treated[:, 1:].sum(axis=1)), arm, treated[:, 0]),
        "effect, mean of logs": covariance(np.log1p(treated[:, 1:]).mean(axis=1), arm, treated[:, 0]),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=21)
    given = parser.parse_args()
    for place, trial in enumerate(TRIALS):
        streams = (np.random.default_rng([given.seed, place, number]) for number in range(given.replicates))
        p_values = pd.DataFrame(replicate(rng, *trial, number) for number, rng in enumerate(streams))
        shares = (p_values < 0.05).mean().map("{:.1%}".format).to_dict()
        print(trial, shares, f"{p_values.isna().sum().sum()} without a p-value", flush=True)
