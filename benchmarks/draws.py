"""The draws of `zb.multiple_impute`, without the self-check, which a simulation has no use for."""

from typing import Any
from unittest import mock

import pandas as pd

import zipbridge as zb
from zipbridge.analysis.draws import MultipleImputation
from zipbridge.imputation import multiple


def unchecked_draws(formula: str, table: pd.DataFrame, seed: int, **options: Any) -> MultipleImputation:
    with mock.patch.object(multiple, "self_check"):
        return zb.multiple_impute(formula, table, subject="subject", time="time", seed=seed, **options)
