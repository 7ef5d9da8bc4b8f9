import numpy as np
import pytest

from zipbridge.model.gee.strata import GroupSums
from zipbridge.model.uncertainty.moderated import _crossed_by_rows


def test_the_sum_over_rows_is_the_sum_over_pairs_of_clusters():
    rng = np.random.default_rng(0)
    codes = rng.permutation(np.repeat(np.arange(5), [1, 2, 3, 2, 4]))
    probes, shared = rng.normal(size=(12, 6)), rng.normal(size=(12, 7))
    fitted = [probes[codes == cluster].T @ shared[codes == cluster] for cluster in range(5)]
    expected = sum(np.trace(one @ other.T @ one @ other.T) for one in fitted for other in fitted)
    assert _crossed_by_rows(GroupSums(codes), probes, shared) == pytest.approx(expected)
