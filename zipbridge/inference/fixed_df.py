"""The conventions of the sandwich and the jackknife, under which all contrasts share the clusters' degrees of freedom.

Their thresholds were set by simulation. They are fixed, because programs rely on these errors' results.
``errors="design"`` needs none of them: see `degrees_of_freedom`.
"""

from zipbridge.inference.degrees_of_freedom import NO_TEST, Denominator

# The jackknife is cautious already. On fewer clusters, Barnard and Rubin's degrees of freedom would make its intervals
# much too wide.
FEW_CLUSTERS = 20


def fixed_denominator(k: int, df: float) -> Denominator:
    """The inverse of a clustered covariance is too large when k is near its degrees of freedom.

    Beyond a quarter of them the statistic gets Hotelling's factor. Beyond half that too rejects far too often.
    """
    if k > max(df / 2, 1):
        return NO_TEST
    return Denominator(df - k + 1, 1 - (k - 1) / df) if k > df / 4 else Denominator(df)
