"""The variance components of a fit, or of several pooled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd


class VarianceComponent(NamedTuple):
    """One random term's effects, and their covariance."""

    part: str
    group: str
    terms: list[str]
    covariance: np.ndarray
    correlated: bool = False

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    @property
    def correlations(self) -> np.ndarray:
        """NaN for an effect that does not vary."""
        sd = np.where(self.sd > 0, self.sd, np.nan)
        return np.clip(self.covariance / sd / sd[:, None], -1.0, 1.0)


def components_table(fits: Sequence[list[VarianceComponent]]) -> pd.DataFrame:
    """A row for each effect. Several fits' covariances are averaged, which is Rubin's rule for the estimate."""
    rows = []
    for each in zip(*fits, strict=True):
        mean = each[0]._replace(covariance=np.mean([component.covariance for component in each], axis=0))
        for place, term in enumerate(mean.terms):
            earlier = range(place) if mean.correlated else ()
            correlations = {f"corr_{mean.terms[other]}": mean.correlations[place, other] for other in earlier}
            rows.append({"part": mean.part, "group": mean.group, "term": term, "sd": mean.sd[place], **correlations})
    return pd.DataFrame(rows, columns=None if rows else ["part", "group", "term", "sd"])


def printed_components(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """As a captioned block of a summary, if there are any."""
    shown = table.set_index(["part", "group", "term"]).map(lambda value: "" if np.isnan(value) else f"{value:.4f}")
    return [("Random effects:", shown)] if len(table) else []
